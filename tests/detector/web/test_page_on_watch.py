"""What a person does on the dashboard, against one `watch` that all these tests share."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.browser import (
    expect,
    figure,
    listed,
    marked_change,
    overflowing,
    row_of,
    until_refreshed,
)
from tests.support.tools import module
from tests.support.vendors import BinanceServer, recent_bars
from tests.support.watching import Watching

pytestmark = pytest.mark.slow

LATER = ["XRPUSDT", "DOTUSDT", "LTCUSDT", "BNBUSDT"]
"""Each falls when a test asks for news."""
SYMBOLS = ["ETHFIUSDT", "ETHUSDT", "SOLUSDT", "ADAUSDT", *LATER, *(f"{c}USDT" for c in "JKMN")]
KNOWN, BEGIN, TURN = 1500, 1560, 30
SHOCKS = [
    (600, "SOLUSDT", -0.25),
    (900, "ETHFIUSDT", 0.03),
    *((1400, symbol, -0.02) for symbol in SYMBOLS),
    *((minute, "ETHUSDT", -0.03) for minute in (1510, 1514, 1518)),
    (1530, "ADAUSDT", 0.012),
    *((BEGIN + TURN * turn + 4, symbol, -0.07) for turn, symbol in enumerate(LATER)),
]


def market():
    minutes = BEGIN + TURN * len(LATER)
    bars = recent_bars(SYMBOLS, minutes)
    if bars.time[0] % (120 * 10**9):  # So that every run has the same two-minute bars.
        bars = replace(bars, time=bars.time - 60 * 10**9)
    steps, volume = np.zeros((minutes, len(SYMBOLS))), bars.volume.reshape(minutes, -1)
    for minute, symbol, size in SHOCKS:
        steps[minute, SYMBOLS.index(symbol)] = size
    volume[1510:1520, SYMBOLS.index("ETHUSDT")] *= 30
    close = (bars.close * np.exp(steps.cumsum(axis=0)).ravel()).round(4)
    opens = np.r_[close[: len(SYMBOLS)], close[: -len(SYMBOLS)]]
    high, low = np.maximum(opens, close), np.minimum(opens, close)
    return replace(bars, close=close, open=opens, high=high, low=low, volume=volume.ravel())


class Watched:
    def __init__(self, rig):
        self.rig, self.watch = rig, rig.start("binance", *SYMBOLS)
        self.url, self.coming = self.watch.url, list(LATER)
        rig.until_sent(self.watch)
        self._stream(BEGIN)

    def _stream(self, until):
        self.rig.server.until_subscribed()
        self.rig.server.stream(until)
        self.rig.until_sent(self.watch)

    def next_fall(self):
        self._stream(self.rig.server.known + TURN)
        return self.coming.pop(0)

    def get(self, route):
        return json.loads(self.watch.get(f"/api/{route}")[1])

    def latest(self, symbol):
        return self.get(f"episodes?symbol={symbol}")["episodes"][0]


@pytest.fixture(scope="module")
def watched(tmp_path_factory, compiled):
    module("apprise")
    with (
        BinanceServer(market(), KNOWN) as server,
        Watching(tmp_path_factory.mktemp("watch"), server) as rig,
    ):
        yield Watched(rig)


def is_open(page, url):
    page.goto(url)
    expect(page.locator("#connection")).to_have_text("Live")
    return page


def test_the_first_screen_says_what_moves_and_whether_it_is_the_market(watched, page):
    is_open(page, watched.url)
    for span in ("1d", "1h"):
        page.get_by_role("button", name=span, exact=True).click()
        (whole,) = watched.get(f"market?span={span}")["markets"]
        expect(page.locator("#market h2")).to_contain_text(f"Market {figure(whole['change'])}")
        expect(page.locator("#market .count")).to_contain_text(
            f"{max(whole['up'], whole['down'])} of 12"
        )
        moved = [each["symbol"][:-4] + figure(each["change"]) for each in whole["symbols"]]
        expect(page.locator(".tile")).to_have_text(moved)
    page.get_by_role("button", name="1d", exact=True).click()
    expect(row_of(page, "SOLUSDT").last).to_be_attached()
    for part in ("#market svg", ".tile >> nth=-1", "#events tr >> nth=5", "#chart"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    assert page.evaluate("document.documentElement.scrollHeight") == 800
    assert overflowing(page) == []

    expect(page.get_by_role("button", name="Auto")).to_have_attribute("aria-pressed", "true")
    page.locator("#chart").click()  # Or the chart could move on to another symbol, with its zoom.
    expect(page).to_have_url(re.compile("event="))

    expect(page.locator("#health")).to_be_hidden()
    page.locator("#status summary").click()
    expect(page.locator("#health div", has_text="Symbols")).to_be_visible()
    page.locator(".tile[value=JUSDT]").dispatch_event("click")
    expect(page.locator("#symbol")).to_have_text("JUSDT")
    expect(page.locator("#health")).to_be_hidden()


def test_sort_span_and_filters_hold_for_all_rows_and_outlast_a_reload(watched, page):
    is_open(page, watched.url)
    page.get_by_role("button", name="Change").click()
    expect(listed(page).first).to_have_text("SOLUSDT")
    page.get_by_role("button", name="4h").click()
    expect(listed(page).first).to_have_text("ETHUSDT")
    page.get_by_label("Least size").select_option("0.05")
    page.get_by_label("Symbol", exact=True).fill("eth")
    expect(listed(page)).to_have_text(["ETHUSDT"])
    expect(page).to_have_url(f"{watched.url}/?sort=size&span=4h&min_change=0.05&search=eth")
    page.reload()
    expect(listed(page)).to_have_text(["ETHUSDT"])
    expect(page.get_by_label("Least size")).to_have_value("0.05")
    expect(page.get_by_label("Symbol", exact=True)).to_have_value("eth")
    expect(page.locator("th[aria-sort]")).to_have_text("Change")

    page.get_by_label("Symbol", exact=True).fill("sol")
    page.get_by_role("button", name="Show 1 before this span").click()
    expect(listed(page)).to_have_text(["SOLUSDT"])
    is_open(page, f"{watched.url}/?sort=up&span=soon&min_change=x&tab=none")
    expect(page.locator("th[aria-sort]")).to_have_text("Time")
    for sort in ("time", "size", "rank"):  # The report sorts in the browser, and must agree.
        served = watched.get(f"screen?sort={sort}")["rows"]
        again = "([rows, sort]) => sortedRows(rows.map(rowOf), sort).map((row) => row.latest)"
        assert page.evaluate(again, [served, sort]) == [row[-1] for row in served]


@pytest.mark.parametrize("typed", ["eth", "ethusdt"])
def test_a_name_in_part_or_in_lower_case_opens_its_symbol(watched, page, typed):
    is_open(page, watched.url).get_by_label("Symbol", exact=True).fill(typed)
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("symbol=ETHUSDT"))
    expect(row_of(page, "SOLUSDT")).to_have_count(0)
    expect(row_of(page, "ETHUSDT").first).to_be_visible()


def test_a_row_its_chart_its_link_the_csv_and_the_message_give_one_figure(watched, page):
    episode = watched.latest("ETHUSDT")
    own = watched.rig.events(f"event ->> 'episode' = '{episode['episode']}'")
    assert episode["change"] < -0.08 < -0.05 < min(e["change"] for e in own if e["kind"] == "jump")
    is_open(page, f"{watched.url}/?min_change=0.05&min_volume_ratio=10")
    expect(listed(page, "change")).to_have_text([figure(episode["change"])])

    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    (line,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    for name in ("episode", "status", "start", "end", "change", "rank", "events"):
        assert line[name] == str(episode[name])

    message = [each for each in watched.rig.person.taken if "ETHUSDT" in each["title"]][-1]
    assert f"−{-100 * episode['change']:.1f}%" in message["title"]
    row_of(page, "ETHUSDT").click()
    for address in (page.url, f"{watched.url}/?event={own[0]['id']}"):
        is_open(page, address)
        expect(page.locator("#why .figure")).to_contain_text(figure(episode["change"]))
        expect(page.locator("#chart .annotation-text")).to_contain_text([figure(episode["change"])])
        expect(page.locator("#outcome")).to_contain_text(message["title"])
    assert marked_change(page) == pytest.approx(episode["change"], rel=1e-3)

    expect(page.locator("#why .evidence")).to_be_hidden()
    assert "Bi-LSTM" not in page.evaluate("$('chart').data.map(({ name }) => name)")
    page.get_by_role("button", name="Model scores").click()
    expect(page.locator("#why .evidence")).to_be_visible()
    page.wait_for_function("() => $('chart').data.some(({ name }) => name === 'Bi-LSTM')")


def test_a_row_says_whether_it_was_sent_and_the_log_is_a_click_away(watched, page):
    is_open(page, watched.url)
    expect(row_of(page, "ETHUSDT").first.locator(".outcome")).to_have_text("sent")
    expect(row_of(page, "SOLUSDT").last.locator(".outcome")).to_have_text("–")
    held = row_of(page, "ADAUSDT").first
    expect(held.locator(".outcome")).to_have_text("budget")
    held.click()
    expect(page.locator("#outcome")).to_contain_text(re.compile(r"Not sent · budget: \d+ σ"))

    page.get_by_role("button", name="Messages").click()
    expect(page.locator("#messages .held", has_text="ADAUSDT")).to_contain_text("the limit was")
    page.get_by_role("button", name="Sent only").click()
    expect(page.locator("#messages .held")).to_have_count(0)
    title = next(each for each in watched.rig.titles if "ETHUSDT" in each)
    page.get_by_role("button", name=title).click()
    expect(page.locator("#symbol")).to_have_text("ETHUSDT")


def test_a_mute_from_a_row_holds_its_symbols_next_message_until_it_is_lifted(watched, page):
    symbol, dialog = watched.coming[0], page.get_by_role("dialog")
    is_open(page, watched.url).get_by_label(f"Mute {symbol}").first.click()
    expect(dialog.get_by_label("pattern")).to_have_value(symbol)
    dialog.get_by_label("pattern").fill("x" * 65)
    page.keyboard.press("Enter")
    expect(dialog.get_by_role("alert")).to_contain_text("1 to 64 printable characters")
    dialog.get_by_label("pattern").fill(pattern := f"{symbol[:3].lower()}*")
    dialog.get_by_role("button", name="Mute").click()
    expect(dialog).to_be_hidden()
    (mute,) = watched.get("mutes")["mutes"]
    end = mute["until"][:16].replace("T", " ")
    expect(page.locator("#mutes li")).to_contain_text(f"{pattern} muted until {end}")

    page.mouse.move(0, 0)
    page.locator("h1").click()
    watched.next_fall()
    expect(row_of(page, symbol).first.locator(".outcome")).to_have_text("muted")
    assert not any(title.startswith(symbol) for title in watched.rig.titles)
    page.get_by_label(f"Unmute {pattern}").click()
    expect(page.locator("#mutes li")).to_have_count(0)
    assert watched.get("mutes")["mutes"] == []


@pytest.mark.parametrize("by", ["pointer", "keyboard", "pause"])
def test_rows_and_the_chart_stay_put_for_whoever_is_on_them(watched, page, by):
    page.clock.install()
    is_open(page, watched.url)
    if by == "pointer":
        listed(page).nth(2).hover()
    elif by == "keyboard":
        page.get_by_role("button", name="Rank").focus()
        page.keyboard.press("Tab")
    else:
        page.get_by_role("button", name="Pause").click()
    before, charted = listed(page).all_inner_texts(), page.locator("#symbol").inner_text()
    symbol = watched.next_fall()
    page.clock.set_system_time(page.evaluate("Date.now()") / 1000 + 60)  # The chart is due to move.
    expect(page.locator("#waiting")).to_contain_text("new")
    until_refreshed(page)
    assert listed(page).all_inner_texts() == before
    assert page.locator("#symbol").inner_text() == charted != symbol

    (page.get_by_role("button", name="Resume") if by == "pause" else page.locator("h1")).click()
    expect(listed(page).first).to_have_text(symbol)
    expect(page.locator("#symbol")).to_have_text(symbol)


def test_a_browsers_stars_are_carried_over_and_two_tabs_agree(watched, page):
    page.goto(f"{watched.url}/healthz")
    page.evaluate("localStorage.setItem('watch', '[\"SOLUSDT\"]')")
    page.route("**/api/stars*", lambda route: route.fulfill(status=503, json={"error": "away"}))
    expect(is_open(page, watched.url).locator("#notice")).to_have_text("Away.")
    assert page.evaluate("localStorage.watch") == '["SOLUSDT"]'
    page.unroute("**/api/stars*")

    tabs = {"ETHUSDT": page, "ADAUSDT": page.context.new_page()}
    for symbol, tab in tabs.items():
        is_open(tab, f"{watched.url}/?starred=1&symbol={symbol}")
    for tab in tabs.values():
        tab.get_by_role("button", name="☆ Star").click()
    for tab in tabs.values():
        expect(tab.locator("#stars button")).to_have_text(["ADAUSDT", "ETHUSDT", "SOLUSDT"])
        expect(row_of(tab, "ADAUSDT").first).to_be_visible()
        expect(row_of(tab, "ETHFIUSDT")).to_have_count(0)
    assert page.evaluate("localStorage.getItem('watch')") is None
    page.locator("#star").click()
    expect(tabs["ADAUSDT"].locator("#stars button")).to_have_text(["ADAUSDT", "SOLUSDT"])
    for symbol in ("ADAUSDT", "SOLUSDT"):
        assert page.request.delete(f"{watched.url}/api/stars?symbol={symbol}").ok


def test_behind_a_proxy_without_a_token_stars_stay_in_the_browser_and_mutes_are_off(watched, page):
    page.context.set_extra_http_headers({"Via": "1.1 proxy"})
    tabs = {"ETHUSDT": page, "ADAUSDT": page.context.new_page()}
    for symbol, tab in tabs.items():
        is_open(tab, f"{watched.url}/?starred=1&symbol={symbol}")
        expect(tab.locator("#no-events")).to_be_visible()
    for tab in tabs.values():
        tab.get_by_role("button", name="☆ Star").click()
    for tab in tabs.values():
        expect(tab.locator("#stars button")).to_have_count(2)
        expect(row_of(tab, "ADAUSDT").first).to_be_visible()
        expect(row_of(tab, "SOLUSDT")).to_have_count(0)
    assert watched.get("stars")["stars"] == []
    page.get_by_label("Mute ADAUSDT").first.click(force=True)
    expect(page.locator("#notice")).to_contain_text("--token")
    expect(page.get_by_role("dialog")).to_be_hidden()


def test_a_phone_shows_each_rows_rank_and_a_tap_leads_to_its_chart(watched, phone):
    is_open(phone, f"{watched.url}/?sort=size")
    episode, row = watched.latest("ETHUSDT"), row_of(phone, "ETHUSDT").first
    expect(phone.locator("#market svg")).to_be_in_viewport()
    expect(row.locator(".rank")).to_have_text(f"1st in {episode['days']} d")
    expect(row.locator(".rank")).to_be_in_viewport(ratio=0.99)
    assert overflowing(phone) == []
    assert phone.evaluate("document.documentElement.scrollWidth") == 390
    expect(listed(phone)).to_have_count(12)
    phone.get_by_role("button", name="Show more").tap()
    expect(listed(phone)).to_have_count(watched.get("screen")["count"])
    row.tap()
    expect(phone.locator("#symbol")).to_have_text("ETHUSDT")
    expect(phone.locator("#chart")).to_be_in_viewport(ratio=0.5)
