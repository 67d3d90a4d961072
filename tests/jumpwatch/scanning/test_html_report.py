import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.scanning.html_report import charts
from tests.support.browser import expect, figure, listed, marked_change
from tests.support.gestures import bars_in_view, other_bars_than, point, until
from tests.support.markets import candles, noise, prices, times
from tests.support.tools import shared

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def report(cli, page, tmp_path):
    """Scans the columns, opens their report, and gives the file of bars."""

    def opened(columns, stamps=None):
        stamps = times(len(next(iter(columns.values())))) if stamps is None else stamps
        table = pd.DataFrame({"time": pd.to_datetime(stamps, utc=True)} | columns)
        table.to_csv(path := tmp_path / "bars.csv", index=False)
        cli("scan", path, "--html", tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        return path

    return opened


def summary(page, name):
    return page.locator("#summary div", has=page.locator("dt", has_text=name)).locator("dd")


def day(page, date):
    return page.locator(f"#days [data-date='{date}']")


def test_the_report_is_self_contained_and_interactive(report, page):
    returns = noise(6000)
    returns[4000] = 0.03
    days = jumpwatch.daily(report({"CALM": prices(noise(6000)), HOSTILE: prices(returns)}))

    expect(page.locator("#symbol")).to_have_text(HOSTILE)
    expect(summary(page, "Largest")).to_contain_text(HOSTILE)
    expect(page.locator("#chart .legendtext", has_text="Jump")).to_be_visible()
    assert len(page.evaluate("$('pattern').data[0].y")) == 194
    shares = page.evaluate("$('shares').data[0].y")
    assert shares == pytest.approx(days[days.symbol == HOSTILE].jump_share.tolist(), abs=1e-4)
    expect(page.locator("#days button")).to_have_count(31)
    jump_days = page.locator("#days [data-verdict=jump]").evaluate_all(
        "all => all.map(b => b.dataset.date)"
    )
    assert jump_days == days[(days.symbol == HOSTILE) & days.bns_jump].date.astype(str).tolist()
    expect(page.locator("#days .alerted")).to_have_attribute("data-date", "2024-01-31")
    expect(page.locator("#days .alerted")).to_have_attribute("data-verdict", "jump")
    opening = bars_in_view(page)
    day(page, "2024-01-10").click()
    assert {time[:10] for time in other_bars_than(page, opening)[1:-1]} == {"2024-01-10"}
    page.get_by_label("Symbol").select_option("CALM")
    expect(page.locator("#symbol")).to_have_text("CALM")
    listed(page).click()
    expect(page.locator("#symbol")).to_have_text(HOSTILE)
    assert page.locator("img").count() == 0


def test_candles_are_merged_without_losing_an_extreme_and_a_spike_is_marked_at_its_own(
    report, page
):
    bars = candles(prices(noise(6000)))
    bars.low[4000], bars.volume[4000] = bars.low[4000] * 0.95, 50_000
    bars.high[1001] *= 1.2  # A stray trade, far from any event.
    report({"close": bars.close} | bars.candle_columns())

    expect(page.locator("#events tr")).to_contain_text("spike")
    assert 40 <= len(opening := bars_in_view(page)) < 60
    assert page.evaluate("$('chart').layout.yaxis.range[0]") < bars.low[4000]
    page.mouse.dblclick(*point(page, 0.5))
    assert 2000 < len(other_bars_than(page, opening)) < 2500
    drawn = page.evaluate("Object.fromEntries($('chart').data.map((t) => [t.name, t.y ?? t.high]))")
    assert max(drawn["Price"]) == pytest.approx(bars.high[1001])
    assert (drawn["Spike"], max(drawn["Volume"])) == ([bars.low[4000]], 50_000)


def test_rows_come_largest_first_and_each_with_its_chart_gives_the_figure_of_scan(report, page):
    returns = noise(6000)
    returns[[1000, 4000, 4002, 4006, 5000]] = 0.012, -0.2, -0.3, 0.45, 0.02
    path = report({"close": prices(returns)})
    early, fall, rebound, late = jumpwatch.scan(path).episodes.itertuples()
    assert rebound.change > -fall.change
    changes = listed(page, "change")
    expect(changes).to_have_text([figure(e.change) for e in (fall, rebound, late, early)])
    expect(summary(page, "Span")).to_contain_text("44 days")
    expect(summary(page, "Symbols")).to_have_text("16,000 bars of 2m")
    expect(summary(page, "Episodes")).to_have_text("4")
    expect(summary(page, "Wildest day")).to_have_text("31 Jan 20242 episodes")
    expect(page.locator("#market-card")).to_be_hidden()
    for place, episode in enumerate((fall, rebound)):
        if place:  # The first needs no click.
            changes.nth(place).click()
        expect(page.locator("#why .figure")).to_contain_text(figure(episode.change))
        expect(page.locator("#chart .annotation-text")).to_have_text(figure(episode.change))
        assert marked_change(page) == pytest.approx(episode.change, rel=1e-3)

    for name, order in {
        "Time": (late, rebound, fall, early),
        "Change": (rebound, fall, late, early),
        "Largest first": (fall, rebound, late, early),
    }.items():
        page.get_by_role("button", name=name).click()
        expect(changes).to_have_text([figure(episode.change) for episode in order])
    page.locator("#events .opener").first.click()
    expect(page.locator("#events .inside", has_text="−25.92%").first).to_be_visible()


def test_it_says_what_the_market_did_and_charts_the_largest(report, page, monkeypatch):
    monkeypatch.setattr(charts, "MOST_SYMBOLS", 5)
    closes = {}
    for number in range(12):
        returns = noise(975, number)
        returns[700] = -0.03 - 0.005 * number
        closes[f"S{number:02}"] = prices(returns)
    closes["S00"][780:] /= 4  # A split, which is no move.
    report(closes)
    logs = np.log(list(closes.values()))
    whole, that_day = (
        figure(np.expm1(np.median(logs[:, last] - logs[:, first])))
        for first, last in [(0, -1), (584, 779)]
    )
    expect(summary(page, "Market")).to_contain_text(whole)
    expect(summary(page, "Wildest day")).to_have_text(f"5 Jan 202412 episodes, market {that_day}")
    expect(page.locator("#symbol")).to_have_text("S11")
    expect(page.locator(".market h2")).to_contain_text(f"{that_day} 12 of 12 down")
    page.get_by_role("button", name="Whole span").click()
    expect(page.locator(".market h2")).to_contain_text(whole)
    page.locator(".tile[value=S09]").click()
    expect(page.locator("#symbol")).to_have_text("S09")

    page.get_by_label("Search").fill("mark")
    expect(listed(page)).to_have_text(["Market"])
    listed(page).click()
    expect(page.locator("#symbol")).to_have_text("Market: S11")
    page.locator("#movers button").last.click()
    expect(page.locator("#no-chart")).to_contain_text("the 5 symbols with the largest episodes")


def test_every_day_without_a_jump_says_why(report, page):
    returns = noise(195 * 7 + 10)
    returns[195 * 3 + 50 : 195 * 3 + 80] = -0.01  # A crash, in bars that are all alike.
    returns[195 * 5 : 195 * 6] = 0
    returns[195 * 6 : 195 * 7][np.arange(195) % 4 > 0] = 0
    highs = prices(returns) * np.linspace(1.0001, 1.0002, len(returns))  # So that none is frozen.
    report({"close": prices(returns), "high": highs, "low": prices(returns)})
    expect(page.locator("#day")).to_contain_text("2024-01-05 · Volatile, but the test finds no")
    for date, verdict, why in [
        ("2024-01-03", "none", "finds no jump"),
        ("2024-01-05", "volatile", "large bars in a row"),
        ("2024-01-09", "untested", "never moved"),
        ("2024-01-10", "untested", "moved in too few bars"),
        ("2024-01-11", "untested", "it has 9 returns, and the test needs 20"),
    ]:
        expect(day(page, date)).to_have_attribute("data-verdict", verdict)
        day(page, date).click()
        expect(page.locator("#why")).to_contain_text(why)


def test_daily_bars_without_an_episode_get_a_chart_and_no_calendar(report, page):
    report({"close": prices(noise(300))}, times(300, interval="1d"))
    assert bars_in_view(page)[0] == "2024-01-02"
    expect(page.locator("#no-events")).to_have_text("No episodes were found.")
    for card in ("days", "shares", "pattern", "market"):
        expect(page.locator(f"#{card}-card")).to_be_hidden()


@pytest.mark.slow
def test_the_crash_of_october_2025_is_the_first_thing_on_a_phone(cli, phone, tmp_path):
    bars = shared("data/markets/crash_1m_2025-10.csv.gz")
    cli("scan", bars, "--html", path := tmp_path / "report.html")
    assert path.stat().st_size < 8e6
    phone.goto(path.as_uri())
    until(phone, "() => $('chart').layout")
    expect(phone.locator("#chart .annotation-text")).to_have_text("−82.83%")
    expect(phone.locator("#chart .annotation-text")).to_be_in_viewport()
    expect(listed(phone, "change").first).to_have_text("−82.83%")
    expect(summary(phone, "Wildest day")).to_contain_text("10 Oct 2025")
    expect(day(phone, "2025-10-10")).to_have_attribute("data-verdict", "volatile")
    assert phone.evaluate("document.documentElement.scrollWidth") == 390
