"""Incidents on the routes and the page of a real worker."""

import csv
import json
import re

import pytest

from jumpwatch.detector.bars import TradingStatus
from jumpwatch.replay.bar_messages import status_lines
from tests.support.browser import expect, overflowing
from tests.support.entries import STREAM
from tests.support.incidents import ended, market, opened
from tests.support.markets import in_order, times
from tests.support.tools import eventually

HOSTILE = "<img src=x onerror=alert(1)>"
OKX = "BTC/USDT@okx"


def test_the_route_lists_past_ones_by_reason_venue_and_time_and_no_orphan(embedded):
    def listed(query=""):
        answer = json.loads(worker.get(f"/api/incidents?{query}")[1])
        return answer.get("error") or [each["symbol"] for each in answer["incidents"]]

    long, short = ended(opened("A@okx", "frozen", 10), 90), ended(opened("B", "halted", 20), 30)
    for event in (opened("A@okx", "frozen", 10), short, long, opened("ORPHAN", "silent")):
        embedded.redis.client.xadd(STREAM, {"event": event.to_json()})
    worker = embedded.start().until_ready()
    assert listed() == ["B", "A@okx"]
    assert listed("reason=Halted,diverged") == listed("limit=1") == ["B"]
    for query in ("symbol=A", "search=OKX", f"since={opened('', '', 50).since}"):
        assert listed(query) == ["A@okx"]
    assert "reason must be one of frozen" in listed("reason=cold")
    for route, count in (("screen", 0), ("screen?kind=incident", 3)):
        assert json.loads(worker.get(f"/api/{route}")[1])["count"] == count
    assert json.loads(worker.get("/api/episodes")[1])["episodes"] == []


@pytest.mark.slow
def test_they_are_seen_while_open_and_listed_charted_and_told_when_over(embedded, page):
    def send(first, end):
        embedded.send(in_order(*(bars[first:end] for bars in symbols.values())))

    page.add_init_script(
        "window.told = []; localStorage.setItem('notify', true);"
        "window.Notification = class { constructor(t) { told.push(t); }"
        " static permission = 'granted' }"
    )
    symbols = market()
    symbols[OKX].close[280:320] *= 100
    symbols["S0"].close[330:360] = symbols["S0"].close[329]
    symbols["S0"].close[360:] *= 1.2
    worker = embedded.start().until_ready()
    with page.expect_response("**/api/stream*"):
        page.goto(worker.url)
    send(0, 300)
    expect(page.locator("#open li")).to_have_text(re.compile(f"{OKX}Change of unit.*prices ×100"))
    expect(page.locator(".tile")).to_have_count(12)
    assert not re.search(r"\d\d\.\d\d%|\d\d\d%", page.locator("#market").inner_text())
    eventually(lambda: f"{OKX}: change of unit" in page.evaluate("told"))
    page.locator("#open").get_by_role("button", name=OKX, exact=True).click()
    page.reload()
    expect(page.locator("#why")).to_contain_text(re.compile(r"Change of unit for \d\d min"))
    expect(page.locator("#chart .legendtext", has_text="Price ÷100")).to_be_visible()
    assert page.evaluate("$('chart').layout.yaxis.range[1]") < 120
    page.locator("#open").get_by_role("button", name=f"Mute {OKX}").click()
    page.locator("#mute-submit").click()
    page.mouse.move(0, 0)
    expect(page.locator("#open-card")).to_be_hidden()

    send(300, 400)
    expect(page.locator("#events tr", has_text="S0")).to_contain_text("after 60 min unchanged")
    expect(page.locator("#events tr", has_text=OKX).first).to_contain_text("gap: change of unit")
    eventually(lambda: any(each.endswith("incident over") for each in page.evaluate("told")))
    halt = TradingStatus("=HALTED", int(times(401)[-1]), "halted", HOSTILE)
    embedded.send_values(status_lines([halt]).splitlines())
    expect(page.locator("#open li")).to_contain_text(HOSTILE)
    assert page.locator("#screen img").count() == 1  # The logo.

    page.set_viewport_size({"width": 360, "height": 740})
    assert overflowing(page) == []
    page.get_by_role("button", name="Incidents").click()
    expect(page.locator("#incidents .reason")).to_have_text(["Halted", "Frozen", "Change of unit"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    exported = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert [row["symbol"] for row in exported] == ["'=HALTED", "S0", OKX]
    page.get_by_label("Reason").select_option("frozen")
    expect(page.locator("#incidents li")).to_have_count(1)
    page.locator("#incidents button.link").click()
    expect(page.locator("#chart .annotation-text")).to_have_text("Frozen 60 min")
