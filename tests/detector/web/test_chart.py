"""The chart under a real mouse and real fingers, in a report and on the page of `watch`."""

import msgspec
import pytest

from jumpwatch.scanning.html_report import write_report
from jumpwatch.scanning.scan import Scan
from tests.support.browser import expect, figure
from tests.support.gestures import (
    a_swipe_scrolls_and_zooms_nothing,
    a_zoom_outlasts_a_new_bar,
    bars_in_view,
    double_tap,
    drag_to_zoom,
    other_bars_than,
    point,
    slide,
    until,
    until_in_view,
)
from tests.support.incidents import ended, opened
from tests.support.markets import candles, engine, noise, prices
from tests.support.tools import module
from tests.support.vendors import BinanceServer, recent_bars
from tests.support.watching import Watching

BARS = 1500
TRACES = "Object.fromEntries($('chart').data.map((trace) => [trace.name, trace]))"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A fall that goes on after it is seen, as a swing, and a smaller rise."""
    returns = noise(BARS)
    returns[1000:1004], returns[1004:1008], returns[600] = -0.004, -0.002, 0.015
    scan = Scan(engine(), keep_scores=True, keep_sessions=True)
    events = [
        msgspec.structs.replace(event, kind="swing") if event.kind == "move" else event
        for event in scan.push(candles(prices(returns))) + scan.finish()
    ]
    with (path := tmp_path_factory.mktemp("chart") / "report.html").open("wb") as file:
        write_report(file, "bars", [scan], events)
    return path.as_uri(), [event for event in events if event.kind == "swing"][-1]


def test_a_zoom_outlasts_a_theme_and_ends_with_a_double_click_or_another_episode(report, page):
    page.goto(report[0])
    opening = bars_in_view(page)
    zoomed = drag_to_zoom(page)
    assert set(zoomed) < set(opening)
    ink = page.evaluate("$('chart').layout.font.color")
    page.locator("#theme").click()
    until(page, "(ink) => $('chart').layout.font.color !== ink", ink)
    assert bars_in_view(page) == zoomed

    page.mouse.dblclick(*point(page, 0.5))
    until_in_view(page, opening)
    page.mouse.dblclick(*point(page, 0.5))
    assert len(everything := other_bars_than(page, opening)) == BARS
    page.locator("#events td.change").nth(1).click()
    assert len(other_bars_than(page, everything)) < 60
    page.locator("#events td.change").first.click()
    until_in_view(page, opening)


def test_a_zoom_holds_its_bars_while_old_ones_leave_and_in_another_zone(report, page):
    page.goto(report[0])
    bars_in_view(page)
    page.evaluate("""async () => {
      const [{ settings }, { bars }] = [report.charts[0], await unpack(report.charts[0])];
      const upTo = (last) => Object.entries(bars).map(([n, v]) => [n, v.slice(last - 300, last)]);
      window.live = (last) => drawSymbol($("chart"), {
        symbol: "LIVE", bars: Object.fromEntries(upTo(last)), rows: [], settings, zoom: true,
      });
      await live(400);
    }""")
    opening = bars_in_view(page)
    zoomed = drag_to_zoom(page, meanwhile=lambda: page.evaluate("live(420).then(() => null)"))
    assert abs(opening.index(zoomed[0]) - 0.3 * len(opening)) < 3  # Those that were aimed at.
    page.evaluate("live(450).then(() => null)")
    assert bars_in_view(page) == zoomed
    page.evaluate("format.useZone('Etc/GMT-1'), live(451).then(() => null)")
    assert bars_in_view(page) == [f"{t[:11]}{int(t[11:13]) + 1}{t[13:]}" for t in zoomed]
    page.evaluate("live(900).then(() => null)")  # None of them is left.
    assert len(bars_in_view(page)) == len(opening)


def test_it_opens_on_the_episode_with_each_mark_on_its_candle_and_no_scores(report, page):
    url, swing = report
    assert swing.until > swing.time
    page.goto(url)
    in_view, traces = bars_in_view(page), page.evaluate(TRACES)
    marks, bars = traces["Swing"], traces["Price"]
    assert swing.price in marks["y"]
    for at, price in zip(map(bars["x"].index, marks["x"]), marks["y"], strict=True):
        assert bars["low"][at] - 1e-4 <= price <= bars["high"][at]

    start, end = (time[:16].replace("T", " ") for time in (swing.swing.start, swing.until))
    assert 10 < in_view.index(start) < in_view.index(end) < len(in_view) - 10 < 60
    expect(page.locator("#chart .annotation-text")).to_have_text(figure(swing.swing.change))
    expect(page.locator("#chart .legendtext")).to_have_text(["Jump", "Swing"])
    assert "Volume" in traces
    assert not traces.keys() & {"Change", "|LM|", "Autoencoder", "Bi-LSTM"}

    page.get_by_role("button", name="Model scores").click()
    expect(page.locator("#chart .legendtext", has_text="Bi-LSTM")).to_be_visible()
    assert max(filter(None, page.evaluate(TRACES)["|LM|"]["y"])) > 10
    assert bars_in_view(page) == in_view
    for height in (700, 300):
        page.evaluate(f"$('chart').style.flex = '0 0 {height}px'")
        expect(page.locator("#chart .main-svg").first).to_have_attribute("height", str(height))


def test_a_finger_scrolls_the_page_or_pans_and_two_zoom(report, phone):
    phone.goto(report[0])
    opening = bars_in_view(phone)
    slide(phone, (point(phone, 0.2), point(phone, 0.7)))
    panned = other_bars_than(phone, opening)
    assert panned[0] < opening[0]
    assert abs(len(panned) - len(opening)) <= 1
    slide(phone, *((point(phone, a), point(phone, b)) for a, b in [(0.4, 0.1), (0.6, 0.9)]))
    extent = "$('chart').layout.xaxis.range.reduce((from, to) => to - from)"
    until(phone, f"(most) => {extent} < most", len(opening) / 2)
    double_tap(phone, point(phone, 0.5))
    until_in_view(phone, opening)
    a_swipe_scrolls_and_zooms_nothing(phone)
    assert bars_in_view(phone) == opening


@pytest.mark.slow
def test_on_the_page_of_watch_a_zoom_stays_and_a_swipe_scrolls(compiled, page, phone, tmp_path):
    module("apprise")
    with (
        BinanceServer(recent_bars(["ETHUSDT"], 410), 400) as server,
        Watching(tmp_path, server) as rig,
    ):
        rig.until_judged(watch := rig.start("binance", "ETHUSDT"))
        server.until_subscribed()
        page.goto(f"{watch.url}/?symbol=ETHUSDT")
        expect(page.locator(".tile")).to_be_visible()  # The market's card moves the chart.
        a_zoom_outlasts_a_new_bar(page, lambda: server.stream(410))
        phone.goto(page.url)
        expect(phone.locator(".tile")).to_be_visible()
        a_swipe_scrolls_and_zooms_nothing(phone)


def test_incidents_are_shaded_and_another_unit_flattens_nothing(report, page):
    unit = ended(opened("X", "unit_change", 40, change=99.0), 60)
    events = [ended(opened("X", "frozen", 10), 25), unit, opened("X", "silent", 80)]
    page.goto(report[0])
    bars_in_view(page)
    page.evaluate(
        """async (events) => {
      const [{ settings }, all] = [report.charts[0], (await unpack(report.charts[0])).bars];
      const bars = Object.fromEntries(Object.entries(all).map(([n, v]) => [n, v.slice(0, 80)]));
      for (const name of ["open", "high", "low", "close"]) {
        for (let at = 40; at < 60; at++) bars[name][at] *= 100;
      }
      await drawSymbol($("chart"), { symbol: "Y", bars, rows: rowsOf(events), settings });
    }""",
        msgspec.to_builtins(events),
    )
    labels = ["Change of unit 40 min", "Frozen 30 min", "Silent"]
    expect(page.locator("#chart .annotation-text")).to_have_text(labels)
    layout, traces = page.evaluate("$('chart').layout"), page.evaluate(TRACES)
    assert [(round(each["x0"]), each["x1"]) for each in layout["shapes"]] == [
        (10, 24.5),
        (40, 59.5),
        (79, 81),
    ]
    assert 95 < layout["yaxis"]["range"][0] < layout["yaxis"]["range"][1] < 105
    rescaled = traces["Price ÷100"]
    assert [at for at, y in enumerate(rescaled["y"]) if y] == list(range(40, 60))
    assert not any(traces["Price"]["close"][40:60])
    assert float(rescaled["text"][40].replace(",", "")) == pytest.approx(100 * rescaled["y"][40])

    stands = msgspec.to_builtins(ended(unit, 60, change=99.0))
    page.evaluate(
        """async (event) => {
      const [{ settings }, all] = [report.charts[0], (await unpack(report.charts[0])).bars];
      const close = all.close.slice(0, 80).map((price, at) => (at < 40 ? price : 100 * price));
      const bars = { time: all.time.slice(0, 80), close };
      await drawSymbol($("chart"), { symbol: "Z", bars, rows: rowsOf([event]), settings });
    }""",
        stands,
    )
    assert page.evaluate("$('chart').layout.yaxis.range[0]") > 9500
    assert [at for at, y in enumerate(page.evaluate(TRACES)["Price ×100"]["y"]) if y] == [
        *range(40)
    ]
