import pandas as pd
import pytest

from jumpwatch.scanning import score_table
from tests.support.browser import expect
from tests.support.gestures import until
from tests.support.markets import noise, prices, times
from tests.support.tools import shared

HOSTILE = "<img src=x onerror=alert(1)>"


def series(symbol, seed, **more):
    stamps = pd.to_datetime(times(1000), utc=True)
    return pd.DataFrame(
        {"symbol": symbol, "time": stamps, "close": prices(noise(1000, seed))} | more
    )


@pytest.fixture
def report(cli, page, tmp_path):
    def opened(tables, *flags):
        pd.concat(tables).to_csv(tmp_path / "bars.csv", index=False)
        cli("scan", tmp_path / "bars.csv", *flags, "--html", tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())

    return opened


def summary(page, name):
    return page.locator("#summary div", has=page.get_by_text(name, exact=True)).locator("dd")


def shaded(page, label):
    """The first and last bar within the chosen band, once it has this label."""
    expect(page.locator("#chart .annotation-text", has_text=label).first).to_be_visible()
    layout = page.evaluate("$('chart').layout")
    (band,) = (s for s in layout["shapes"] if s.get("name") == "incident" and s["line"]["width"])
    labels = layout["xaxis"]["categoryarray"]
    return labels[round(band["x0"] + 0.5)], labels[round(band["x1"] - 0.5)]


def label(bar):
    return f"{pd.Timestamp(times(1000)[bar]):%Y-%m-%d %H:%M}"


def test_it_counts_lists_and_charts_the_incidents(report, page, monkeypatch):
    monkeypatch.setattr(score_table, "PAGE", 1024)
    names = "FROZEN", HOSTILE, "GONE", "UNIT", "SOUND"
    frozen, silent, gone, unit, sound = map(series, names, range(5))
    frozen.loc[600:639, "close"] = frozen.close[599]
    unit.loc[800:819, "close"] *= 100
    tables = [frozen, silent.drop(range(400, 430)), gone[:990], unit, sound]
    report(tables, "--incidents")

    expect(summary(page, "Sound bars")).to_have_text("98.00%60 faulty, 40 missing")
    expect(summary(page, "Incidents")).to_have_text("4, 1 open1 frozen, 2 silent, 1 change of unit")
    expect(summary(page, "Worst series")).to_have_text("FROZEN96.00% sound; 1 incident")
    lanes = ["FROZEN96.00%", f"{HOSTILE}97.00%", "UNIT98.00%", "GONE99.00%"]
    expect(page.locator(".lane:not(.axis)")).to_have_text(lanes)
    assert shaded(page, "Frozen 80 min") == (label(600), label(639))

    listed = page.locator("#incidents .series")
    expect(listed).to_have_text(["FROZEN", HOSTILE, "UNIT", "GONE"])
    expect(page.locator("#incidents .lasted").last).to_have_text("open 20 min")
    expect(page.locator("#incidents .bars")).to_have_text([f"{n} bars" for n in (40, 30, 20, 10)])
    for order in ([HOSTILE, "FROZEN", "UNIT", "GONE"], ["GONE", "UNIT", "FROZEN", HOSTILE]):
        page.get_by_role("button", name="Since").first.click()
        expect(listed).to_have_text(order)
    page.locator(".track [data-reason=unit_change]").click()
    assert shaded(page, "Change of unit 40 min") == (label(800), label(819))
    expect(page.locator("#incidents .selected .series")).to_have_text("UNIT")
    page.get_by_role("button", name="Silent 2").click()
    expect(listed).to_have_text(["GONE", HOSTILE])
    listed.last.click()
    expect(page.locator("#why")).to_contain_text("Silent for 60 min")
    assert page.locator("img").count() == 0
    page.get_by_role("button", name="Episodes").click()
    expect(page.locator("#events")).not_to_contain_text("Silent")

    report(tables)
    expect(summary(page, "Episodes")).to_be_visible()
    expect(
        page.locator("#timeline-card:visible, #incident-card:visible, #clean:visible")
    ).to_have_count(0)


def test_of_two_venues_neither_is_blamed_alone_and_both_are_charted(report, page):
    here, there = (series("X", 0, venue=venue) for venue in ("here", HOSTILE))
    here.loc[600:649, "close"] *= 1.05
    report([here, there], "--incidents")
    expect(page.locator(".lane:not(.axis) .share")).to_have_text(["95.00%"] * 2)
    assert shaded(page, "Diverged") == (label(600), label(649))
    expect(page.locator("#chart .legendtext").first).to_have_text(
        "here" if HOSTILE in page.locator("#symbol").inner_text() else HOSTILE
    )
    bottom, top = page.evaluate("$('chart').layout.yaxis.range")
    assert bottom < there.close[600:650].min() < here.close[600:650].max() < top
    assert page.locator("img").count() == 0


def test_a_silence_of_the_feed_is_charted_by_a_series_that_was_part_of_it(report, page):
    silent = [series(f"S{n}", n).drop(range(600, 650)) for n in range(5)]
    report([series("AWAKE", 9), *silent], "--incidents")
    expect(summary(page, "Sound bars")).to_have_text("95.83%250 missing")
    expect(page.locator("#incidents .series")).to_have_text("The feed")
    expect(page.locator("#symbol")).to_contain_text("The feed: S")
    expect(page.locator("#chart .annotation-text")).to_have_text("Silent 1.7 h")


def test_a_clean_recording_says_so(report, page):
    report([series("X", 0)], "--incidents")
    expect(summary(page, "Sound bars")).to_have_text("100%")
    expect(page.locator("#clean")).to_contain_text("No incident was found")
    expect(page.locator("#timeline-card")).to_be_hidden()


@pytest.mark.slow
def test_the_venues_of_march_2023_fit_a_phone(cli, phone, tmp_path):
    bars = shared("data/feeds/venues_1m_2023-03.csv.gz")
    cli("scan", bars, "--incidents", "--html", path := tmp_path / "report.html")
    phone.goto(path.as_uri())
    until(phone, "() => $('chart').layout")
    expect(summary(phone, "Worst series")).to_contain_text("BTCUSDC@cryptocom")
    assert phone.evaluate("document.documentElement.scrollWidth") == 390
