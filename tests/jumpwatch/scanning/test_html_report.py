import pandas as pd
import pytest

import jumpwatch
from tests.support.browser import expect, marked_change
from tests.support.markets import candles, noise, prices, times
from tests.support.tools import eventually

HOSTILE = "</script><img src=x onerror=alert(1)>"


def bars_in_view(page):
    return page.evaluate("$('chart').layout.xaxis.range.reduce((a, b) => b - a)")


def test_the_report_is_self_contained_and_interactive(cli, page, tmp_path):
    returns = noise(6000)
    returns[4000] = 0.03
    wide = {
        "time": pd.to_datetime(times(6000), utc=True),
        "CALM": prices(noise(6000)),
        HOSTILE: prices(returns),
    }
    pd.DataFrame(wide).to_csv(tmp_path / "bars.csv", index=False)
    cli("scan", tmp_path / "bars.csv", "--html", tmp_path / "report.html")
    days = jumpwatch.daily(tmp_path / "bars.csv")
    page.goto((tmp_path / "report.html").as_uri())

    expect(page.locator("#symbol")).to_have_text(HOSTILE)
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
    page.locator("#days .alerted").click()
    assert bars_in_view(page) < 200
    page.get_by_label("Symbol").select_option("CALM")
    expect(page.locator("#symbol")).to_have_text("CALM")
    page.locator("#events tr").click()
    expect(page.locator("#symbol")).to_have_text(HOSTILE)
    eventually(lambda: 40 <= bars_in_view(page) < 60)
    assert page.locator("img").count() == 0


def test_candles_are_merged_without_losing_an_extreme_and_a_spike_is_marked_at_its_own(
    cli, page, tmp_path
):
    bars = candles(prices(noise(6000)))
    bars.low[4000], bars.volume[4000] = bars.low[4000] * 0.95, 50_000
    bars.high[1001] *= 1.2  # A stray trade, far from any event.
    table = {"time": pd.to_datetime(bars.time, utc=True), "close": bars.close}
    pd.DataFrame(table | bars.candle_columns()).to_csv(tmp_path / "bars.csv", index=False)
    cli("scan", tmp_path / "bars.csv", "--html", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())

    expect(page.locator("#events tr")).to_contain_text("spike")
    expect(page.locator("#chart .boxlayer path").first).to_be_attached()
    drawn = page.evaluate("Object.fromEntries($('chart').data.map((t) => [t.name, t.y ?? t.high]))")
    assert len(drawn["Price"]) < 2500
    assert max(drawn["Price"]) == pytest.approx(bars.high[1001])
    assert (drawn["Spike"], max(drawn["Volume"])) == ([bars.low[4000]], 50_000)
    page.locator("#events tr").click()
    eventually(lambda: 40 <= bars_in_view(page) < 60)
    assert page.evaluate("$('chart').layout.yaxis.range[0]") < bars.low[4000]


def test_a_row_its_heading_and_its_span_give_the_figure_of_scan(cli, page, tmp_path):
    returns = noise(6000)
    returns[[4000, 4002, 4006]] = -0.03, -0.04, 0.06
    table = {"time": pd.to_datetime(times(6000), utc=True), "close": prices(returns)}
    pd.DataFrame(table).to_csv(tmp_path / "bars.csv", index=False)
    cli("scan", tmp_path / "bars.csv", "--html", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    rows = page.locator("#events tr:not(.inside)")
    down, up = jumpwatch.scan(tmp_path / "bars.csv").episodes.itertuples()
    assert down.change < -0.06 < 0.06 < up.change
    expect(rows).to_have_count(2)
    for row, episode in zip(rows.all(), (down, up), strict=True):
        figure = f"{episode.change:+.2%}".replace("-", "−")
        expect(row).to_contain_text(figure)
        row.click()
        expect(page.locator("#why .figure")).to_contain_text(figure)
        expect(page.locator("#chart .annotation-text")).to_have_text(figure)
        assert marked_change(page) == pytest.approx(episode.change, rel=1e-3)
    expect(page.locator("#events .inside", has_text="−3.92%")).to_have_count(1)


def test_the_events_sort_by_rarity(cli, page, tmp_path):
    returns = noise(3000)
    returns[[1000, 2000]] = 0.009, 0.05
    table = {"time": pd.to_datetime(times(3000), utc=True), "close": prices(returns)}
    pd.DataFrame(table).to_csv(tmp_path / "bars.csv", index=False)
    cli("scan", tmp_path / "bars.csv", "--html", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#events tr").first).to_contain_text("2024-01-09 15:20")
    expect(page.locator("#events tr").first).to_contain_text("+1.17%")  # Its whole episode.
    page.locator("#by-rarity").click()
    expect(page.locator("#events tr").first).to_contain_text("+5.")
