"""The dashboard in real Chromium, on a worker with Kafka and Redis."""

import csv
import re

import msgspec
import numpy as np
import pytest

from jumpwatch.detector.episode_rows import by_episode, episode_rows
from jumpwatch.detector.rarity_words import rank_in_words
from tests.support.browser import expect, figure, listed, marked_change
from tests.support.entries import STREAM, event_at
from tests.support.episodes import fall
from tests.support.markets import SIGMA, candles, joined, noise, prices, series, shocked, simulated
from tests.support.tools import eventually

HOSTILE = "<img src=x onerror=alert(1)>"


def jumping(symbol, size=0.03):
    return series(prices([*noise(300), size, *noise(50)]), symbol=symbol)


def tile(page, name):
    return page.locator("#health div", has_text=name).locator("dd")


def test_an_event_turns_confirmed_in_place_and_its_chart_explains_it(embedded, page):
    bars = jumping(HOSTILE)
    page.goto(embedded.start().until_ready().url)
    expect(page.locator("#no-events")).to_contain_text("No episodes in this span")
    embedded.send(bars[:301])
    row = page.locator("#events tr")
    expect(row).to_contain_text("provisional")
    element = row.element_handle()
    embedded.send(bars[301:])
    embedded.send_values([HOSTILE.encode()])
    expect(row).to_have_attribute("data-status", "confirmed")
    assert element.get_attribute("data-status") == "confirmed"

    row.click()
    page.get_by_role("button", name="Model scores").click()
    expect(page.locator("#symbol")).to_have_text(HOSTILE)
    expect(page.locator("#why")).to_contain_text("Bi-LSTM")
    expect(page.locator(".tile b")).to_have_text(HOSTILE)
    expect(page.locator("#chart .legendtext", has_text="Bi-LSTM")).to_be_visible()
    drawn = page.evaluate("Object.fromEntries($('chart').data.map((t) => [t.name, t.y]))")
    assert drawn.keys() & {"Close", "Price", "Volume"} == {"Close"}
    assert drawn["Jump"] == pytest.approx([bars.close[300]])
    assert max(filter(None, drawn["Bi-LSTM"])) > 0.9
    assert min(max(filter(None, drawn[name])) for name in ("|LM|", "Autoencoder")) > 10
    expect(page.locator("#attention")).to_contain_text(f"bad_json {HOSTILE}")
    assert page.locator("main img").count() == 0


def test_a_spread_is_shown_in_its_own_units_beside_a_share(embedded, page):
    steps = 10 * noise(351)
    steps[300] = -0.35
    spread = series(0.1 + steps.cumsum() - steps[:300].sum(), symbol="T10Y2Y")
    worker = embedded.start("--differences", "T10*", "--watch", "T10Y2Y").until_ready()
    page.goto(f"{worker.url}/?scores=1")
    embedded.send(joined([spread, jumping("SPY")]))
    rows = page.locator("#events tr[data-status=confirmed]")
    expect(rows.filter(has_text="SPY")).to_contain_text(re.compile(r"\+3\.\d\d%"))
    expect(rows.filter(has_text="T10Y2Y").locator(".bad")).to_have_text(re.compile(r"^−0\.3\d+$"))
    rows.filter(has_text="T10Y2Y").click()
    expect(page.locator("#why")).to_contain_text("−0.35 ·")
    expect(page.locator("#chart .legendtext", has_text="Jump")).to_be_visible()
    drawn = page.evaluate("Object.fromEntries($('chart').data.map((t) => [t.name, t.y]))")
    assert (drawn["Jump"], min(filter(None, drawn["Change"]))) == ([-0.25], -0.35)
    assert "%" not in page.locator("#chart").inner_text()
    assert worker.metric("watched_last_alert_difference", symbol="T10Y2Y") == -0.35


def test_candles_and_volume_are_drawn_and_a_spike_is_marked_at_its_extreme(embedded, page):
    bars = candles(prices(noise(220)), symbol="WICK")
    bars.high[200], bars.volume[200] = bars.high[200] * 1.03, 40_000
    bars.low[100] = 0
    worker = embedded.start().until_ready()
    page.goto(worker.url)
    embedded.send(joined([bars, jumping("LINE")]))
    rows = page.locator("#events tr[data-status=confirmed]")
    expect(rows).to_have_count(2)
    page.get_by_label("Least volume").select_option("10")
    expect(rows).to_have_count(1)
    rows.click()
    expect(page.locator("#why")).to_contain_text("× usual volume")
    expect(page.locator("#chart .legendtext", has_text="Spike")).to_be_visible()
    drawn = page.evaluate("Object.fromEntries($('chart').data.map((t) => [t.name, t.y ?? t.high]))")
    assert drawn["Spike"] == [bars.high[200]]
    assert (drawn["Price"][200], drawn["Volume"][200]) == pytest.approx((bars.high[200], 40_000))
    assert (worker.metric("bad_candles_total"), len(drawn["Price"])) == (1, 220)


@pytest.mark.slow
def test_filters_themes_and_a_phone(embedded, page):
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{embedded.start().until_ready().url}/?span=all")
    split = series([500, 125, 125], stamps=jumping("").time[194:197], symbol="SPLIT")
    embedded.send(joined([jumping("BIG"), jumping("SMALL" * 12, 0.015), split]))
    rows = page.locator("#events tr")
    expect(rows).to_have_count(3)
    expect(page.locator("#chart .scatterlayer").first).to_be_attached()
    expect(tile(page, "Warming up")).to_have_text("1")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.get_by_label("Least size").select_option("0.02")
    expect(rows).to_have_count(2)
    page.get_by_label("Kind").select_option("gap")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text("possible 4:1 split")
    page.get_by_label("Symbol", exact=True).fill("NONE")
    page.keyboard.press("Enter")
    expect(page.locator("#no-events")).to_contain_text("passes the filters")
    expect(page.locator("#no-chart")).to_contain_text("No recent bars")

    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 17, 24)")
    page.locator("#theme").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(244, 245, 248)")


@pytest.mark.slow
def test_it_reconnects_without_missing_what_another_worker_found(on_kafka, page):
    first, second = on_kafka.start(), on_kafka.start()
    page.goto(first.until_ready().url)
    expect(page.locator("#connection")).to_have_text("Live")
    first.terminate()
    expect(page.locator("#connection")).to_have_text("Reconnecting")
    expect(page.locator("#banner")).to_contain_text("does not answer")
    on_kafka.send(joined(jumping(f"S{number}") for number in range(12)))
    second.until(lambda: second.metric("events_total", status="confirmed") == 12)

    on_kafka.start("--port", first.port)
    expect(page.locator("#events tr[data-status=confirmed]")).to_have_count(13)
    expect(tile(page, "Workers")).to_have_text("2")
    expect(tile(page, "Symbols")).to_have_text("12")
    expect(page.locator("#banner")).to_be_hidden()
    on_kafka.redis.stop()
    expect(page.locator("#banner")).to_contain_text("Redis at")


@pytest.mark.slow
def test_ten_thousand_jumps_keep_the_page_small(on_kafka, page):
    bars = simulated("bates", symbols=10_000, bars=60, settings={"jumps_per_year": "0"})
    bars.close[-10_000:] *= 1.1
    page.goto(on_kafka.start().until_ready().url)
    on_kafka.send(bars)
    on_kafka.until_checkpointed(len(bars))
    expect(tile(page, "Symbols")).to_have_text("10,000")
    expect(page.locator("#events tr").first).to_contain_text("of 10,000 symbols")
    expect(page.locator("#events tr")).to_have_count(100)
    expect(page.locator(".tile")).to_have_count(200)
    assert page.locator("*").count() < 6000


@pytest.mark.slow
def test_a_market_event_is_a_row_that_opens_to_its_movers_episodes(embedded, page):
    page.goto(embedded.start().until_ready().url)
    embedded.send(shocked(14, 12))
    rows = page.locator("#events tr")
    expect(rows.filter(has_text="Market")).to_contain_text("12 of 14 symbols")
    expect(rows).to_have_count(13)
    rows.first.locator(".opener").click()
    rows.first.locator(".symbol").click()
    expect(page.locator("#events .inside")).to_have_count(10)
    expect(rows.nth(1)).to_contain_text("S11−")
    expect(page.locator("#symbol")).to_have_text("Market: S11")
    page.locator("#movers button", has_text="S7").click()
    expect(page.locator("#symbol")).to_have_text("S7")
    rows.first.locator(".opener").click()
    expect(rows).to_have_count(13)


def test_a_row_its_heading_and_its_span_give_one_figure_and_rows_sort_by_rarity(embedded, page):
    twice = series(prices([*noise(300), -0.03, 0, -0.03, *noise(40)]), symbol="TWICE")
    once = series(prices([*noise(340), 0.003, 0.003, 0.009, *noise(20)]), symbol="ONCE")
    page.goto(embedded.start().until_ready().url)
    embedded.send(joined([twice, once]))
    rows = page.locator("#events tr")
    expect(page.locator("#events tr[data-status=confirmed]")).to_have_count(2)
    expect(rows.first).to_contain_text("ONCE")
    page.get_by_role("button", name="Rank").click()
    expect(rows.first).to_contain_text("TWICE")
    for event in {event["symbol"]: event for event in embedded.events()}.values():
        change = event["swing"]["change"]
        shown, row = figure(change), rows.filter(has_text=event["symbol"])
        assert abs(change) > 1.2 * abs(event["change"]) or event["kind"] != "jump"
        expect(row).to_contain_text(shown)
        row.click()
        expect(page.locator("#why .figure")).to_contain_text(shown)
        expect(page.locator("#why .figure")).to_contain_text("largest in the 2 days seen")
        expect(page.locator("#chart .annotation-text")).to_have_text(shown)
        assert marked_change(page) == pytest.approx(change, rel=1e-3)
    rows.first.locator(".opener").click()
    expect(page.locator("#events .inside", has_text="TWICE−2.96%")).to_have_count(2)


def test_an_alert_of_an_earlier_release_joins_the_episode_of_its_verdict(embedded, page):
    jump, move, _, *verdicts, _ = fall()
    for alert in (jump, move):
        stored = msgspec.structs.replace(alert, episode=None)
        embedded.redis.client.xadd(STREAM, {"event": stored.to_json()})
    page.goto(embedded.start().until_ready().url)
    expect(page.locator("#events tr")).to_have_count(2)
    for verdict in verdicts:
        embedded.redis.client.xadd(STREAM, {"event": verdict.to_json()})
    expect(listed(page, "note")).to_have_text(["jump, move"])


def test_a_filtered_row_follows_all_its_events_by_the_rules_of_python(embedded, page):
    def publish(*events):
        for event in events:
            embedded.redis.client.xadd(STREAM, {"event": event.to_json()})

    events, rows = fall(), page.locator("#events tr")
    publish(*fall("EARLIER"), *map(event_at, range(1000)), events[0])
    page.goto(embedded.start().until_ready().url)
    page.get_by_label("Least size").select_option("0.05")
    page.get_by_label("Least rarity").select_option("4")
    expect(rows).to_have_text([re.compile("EARLIER.*−6.00%.* djump, move–")])
    publish(*events[1:3])
    expect(rows.first).to_have_text(re.compile("X.*−30.00%.*provisional jump, move, spike"))
    publish(*events[3:])
    expect(rows.first).to_have_text(re.compile("X.*−6.00%.* djump, move–"))
    expect(rows.first.get_by_title("3rd largest within 5 bars in 148 days")).to_be_visible()

    for some in (*(events[:count] for count in range(1, 7)), events[5:], [event_at(0)]):
        (row,) = msgspec.to_builtins(list(episode_rows(by_episode(some).values())))
        shown = page.evaluate("rowOf", msgspec.json.decode(msgspec.json.encode(some)))
        shown |= {"episode": shown["id"], "events": len(shown["events"])}
        shown |= {"kinds": tuple(shown["kinds"]), "as_of": shown["latest"].get("as_of")}
        assert {name: shown[name] for name in row} == row
    ranks = [{"rank": n, "within": n, "days": n} for n in (1, 2, 3, 4, 11, 13, 21, 112)]
    assert page.evaluate("(all) => all.map(format.rank)", ranks) == [
        rank_in_words(**each) for each in ranks
    ]


@pytest.mark.slow
def test_a_link_shows_an_old_episode_as_a_span_on_a_phone(embedded, page):
    bars = series(prices([*noise(300), *[-6 * SIGMA] * 6, *noise(900)]))
    worker = embedded.start()
    embedded.send(bars)
    embedded.until_checkpointed(len(bars))
    move = [event for event in embedded.events() if event["kind"] == "move"][-1]
    eventually(lambda: embedded.redis.client.exists(f"jumpwatch:chart:1:{move['id']}"))
    embedded.redis.client.delete("jumpwatch:events", "jumpwatch:history:1:X")
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{worker.url}/?event={move['id']}")
    change = move["swing"]["change"]
    expect(page.locator("#why")).to_contain_text(f"−{-100 * change:.2f}% · confirmed move")
    expect(page.locator("#chart .scatterlayer").first).to_be_in_viewport()
    assert marked_change(page) == pytest.approx(change, rel=1e-3)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.goto(f"{worker.url}/?event=gone")
    expect(page.locator("#no-chart")).to_contain_text("no longer stored")


@pytest.mark.slow
def test_time_zone_stars_notifications_and_export(embedded, page):
    page.add_init_script(
        "window.told = []; window.Notification = class { constructor(t) { told.push(t); }"
        " static permission = 'granted'; static async requestPermission() { return 'granted'; } }"
    )
    page.goto(embedded.start().until_ready().url)
    bars = {name: jumping(name, np.log(0.3)) for name in ("=SUM(A1)", "WATCHED", "OTHER")}
    embedded.send(joined([bars["=SUM(A1)"], bars["WATCHED"][:290]]))
    rows = page.locator("#events tr")
    expect(rows).to_contain_text(["2024-01-03 18:00=SUM(A1)−70.00%"])
    page.get_by_label("Time zone").select_option("Asia/Tokyo")
    expect(rows).to_contain_text("2024-01-04 03:00")

    page.get_by_label("Symbol", exact=True).fill("WATCHED")
    page.keyboard.press("Enter")
    expect(page.locator("#symbol")).to_have_text("WATCHED")
    page.get_by_role("button", name="☆ Star").click()
    expect(page.locator("#star")).to_have_text("★ Star")
    page.get_by_role("button", name="Notify").click()
    page.get_by_label("Symbol", exact=True).fill("")
    expect(rows).to_have_count(1)
    page.reload()
    expect(page.locator("#connection")).to_have_text("Live")
    page.mouse.move(0, 0)
    embedded.send(joined([bars["WATCHED"][290:], bars["OTHER"]]))
    expect(page.locator("#events [data-status=confirmed]")).to_have_count(3)
    expect(rows.first).to_contain_text("2024-01-04 03:00")
    assert eventually(lambda: page.evaluate("told")) == ["WATCHED −70.00%"]

    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    exported = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert sorted(row["symbol"] for row in exported) == ["'=SUM(A1)", "OTHER", "WATCHED"]
    assert {(row["status"], row["change"][:6]) for row in exported} == {("confirmed", "-0.700")}
    assert all(row["as_of"] > row["end"] > row["start"] for row in exported)
    page.get_by_role("button", name="Starred").click()
    expect(rows).to_have_count(1)


@pytest.mark.slow
def test_it_asks_for_the_token(embedded, page):
    page.goto(embedded.start("--token", "open-sesame").until_ready().url)
    for token, shown in (
        ("wrong", "#login-error:has-text('not accepted')"),
        ("open-sesame", "#connection.good"),
    ):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator(shown)).to_be_visible()


@pytest.mark.slow
def test_a_feed_that_cannot_be_judged_shows_its_remedy(embedded, page):
    worker = embedded.start().until_ready()
    page.goto(worker.url)
    embedded.send(series(prices(noise(60)), interval="5m"))
    expect(page.locator("#banner")).to_contain_text("--interval 5m")
