"""Releases on the charts of a message, of the dashboard and of the report."""

import asyncio
import io
import threading
from contextlib import asynccontextmanager

import numpy as np
import pytest

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.releases import Impact, Release, Releases
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.store.charts import RECORD, ChartPart, Unstored
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.times import DAY, HOUR, MINUTE, parse_time
from jumpwatch.detector.web.assets import STATIC
from jumpwatch.detector.web.server import make_app, serving
from jumpwatch.notify.chart import chart_of, draw_chart
from jumpwatch.paging.templates import Message
from jumpwatch.scanning.html_report import write_report
from jumpwatch.scanning.scan import Scan
from tests.support.browser import expect
from tests.support.episodes import part
from tests.support.gestures import point
from tests.support.markets import engine, markets, noise, prices, series, times
from tests.support.tools import eventually, module

HOSTILE = "<b>x</b><a href=//x>&lt;</a>"
EVENT = part("X", "jump", 0, -0.02)
AT = parse_time(EVENT.time)
CPI = Release(AT + MINUTE, HOSTILE, currency="USD")
OTHERS = Release(AT, "Earnings", "Y"), Release(AT, "ECB", currency="EUR"), Release(AT + DAY, "Next")
LINES = "$('chart').layout.shapes.filter(({ name }) => name === 'release').map(({ x0 }) => x0)"


def records(first=-40, end=20):
    """Bars of two minutes, numbered from the event's."""
    bars = np.zeros(end - first, RECORD)
    bars["time"] = AT + 2 * MINUTE * np.arange(first, end)
    bars["close"] = prices(noise(len(bars)) - 0.02 * (bars["time"] == AT))
    for name in ("open", "high", "low"):
        bars[name] = np.nan
    return bars


@asynccontextmanager
async def filled(folder):
    """The event's chart, and a history that began after it."""
    async with sqlite_store(folder, writer=True) as store:
        history = Unstored(records(700, 760).view(np.uint8).data, ["X"], [0, 60])
        chart = ChartPart(EVENT.id, records().view(np.uint8).data, EVENT.to_json(), "X")
        await store.charts.add(PipelineConfig(), history, [chart])
        yield store


def marked_columns(png):
    pixels = np.asarray(module("PIL.Image").open(io.BytesIO(png)))
    return np.flatnonzero((pixels == (0x2F, 0x6F, 0xED)).all(axis=2).sum(axis=0) > 100).tolist()


async def test_a_messages_picture_marks_its_symbols_releases(tmp_path):
    message = Message(time=AT + 2 * MINUTE, title="", lines=[], link="", key="", chart=EVENT.id)
    async with filled(tmp_path) as store:
        plain = await chart_of(store, Releases(), message)
        assert await chart_of(store, Releases(OTHERS), message) == plain
        marked = await chart_of(store, Releases([CPI, *OTHERS]), message)
    assert (marked_columns(plain), marked_columns(marked)) == ([], [18 + 512 * 40 // 41])


def test_a_picture_spells_a_name_in_the_letters_of_its_font():
    fancy, plain = ([Release(AT, name)] for name in ("Décision — BCE", "Decision - BCE"))
    assert draw_chart(records(), fancy) == draw_chart(records(), plain)


def test_a_crowded_picture_keeps_the_weightiest():
    crowd = [
        Release(AT + n * MINUTE, "Règlement 日本" * 9, impact=Impact.LOW) for n in range(-80, 99)
    ]
    columns = marked_columns(draw_chart(records(), [*crowd, CPI]))
    assert 18 + 512 * 40 // 60 in columns
    assert len(columns) <= 5


@pytest.fixture
def dashboard(tmp_path):
    """Its address and its releases. The browser's driver needs this thread to itself."""
    releases, ports, stop = Releases([CPI, *OTHERS]), [], threading.Event()

    async def serve():
        shared = Shared(PipelineConfig(), metrics := Metrics([]), Health(metrics))
        async with (
            filled(tmp_path) as store,
            serving(make_app(store, shared, markets(), releases), LOOPBACK, 0) as port,
        ):
            ports.append(port)
            await asyncio.to_thread(stop.wait)

    (thread := threading.Thread(target=asyncio.run, args=[serve()])).start()
    yield f"http://{LOOPBACK}:{eventually(lambda: ports, 30)[0]}", releases
    stop.set()
    thread.join()


def test_the_dashboard_marks_releases_and_their_names_stay_text(dashboard, page):
    url, releases = dashboard
    assert page.request.get(f"{url}/api/event?id={EVENT.id}").json()["releases"] == [
        {"time": "2025-04-07T14:01:00Z", "name": HOSTILE, "symbol": "", "currency": "USD"}
        | {"impact": "high", "whole_day": False}
    ]
    recent = page.request.get(f"{url}/api/bars?symbol=X").json()["releases"]
    assert [each["name"] for each in recent] == ["Next"]

    page.goto(f"{url}/?event={EVENT.id}")
    label = page.locator("#chart .annotation-text", has_text="href")
    expect(label).to_have_text(HOSTILE)
    assert page.evaluate(LINES) == [39.5]

    def tooltips():
        """The label moves, and loses its tooltip, whenever the chart is drawn again."""
        page.mouse.move(0, 0)
        if box := label.bounding_box():
            page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        return page.locator("#chart .hovertext").all_text_contents()

    eventually(lambda: tooltips() == [f"2025-04-07 14:01 {HOSTILE}"])
    assert page.locator("#chart a").count() == 0

    releases.replace(
        [CPI, Release(AT, "Results", "X"), Release(AT - 14 * HOUR, "G7", whole_day=True)]
    )
    page.mouse.dblclick(*point(page, 0.5))  # Shows every bar.
    expect(page.locator("#chart .annotation-text")).to_contain_text(["Results +1", "G7"])
    assert page.evaluate(LINES) == [-0.5, 39.5]


def test_a_long_report_shows_more_releases_the_closer_one_looks(page, tmp_path):
    returns, stamps = noise(6000), times(6000)
    returns[4000] = 0.03
    rows = [Release(int(time), "Speech", impact=Impact.LOW) for time in stamps[5::10]]
    rows += Release(int(stamps[4000]) + MINUTE, HOSTILE), Release(0, "Long ago")
    scan = Scan(engine(), keep_scores=True, keep_sessions=True)
    events = scan.push(series(prices(returns))) + scan.finish()
    with (tmp_path / "report.html").open("wb") as file:
        write_report(file, "bars", [scan], events, Releases(rows))
    assert b"Long ago" not in (tmp_path / "report.html").read_bytes()
    page.goto((tmp_path / "report.html").as_uri())

    labels = page.locator("#chart .annotation-text")
    expect(labels).to_have_text(["+3.37%", HOSTILE, *["Speech"] * 5])
    page.mouse.dblclick(*point(page, 0.5))  # Shows every bar.
    expect(labels).to_have_text(["+3.37%", HOSTILE, "Zoom in for 600 more releases"])
    (line,) = page.evaluate(LINES)
    closes = page.evaluate("$('chart').data[0].y")
    assert closes[int(line + 0.5)] / closes[int(line - 0.5)] > 1.03
    assert page.locator("#chart a").count() == 0


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"rarity": 365, "rank": 1, "days": 20}, "largest in the 20 days seen"),
        ({"rarity": 2, "rank": 1, "days": 1}, "largest in the 1 day seen"),
        ({"rarity": 149, "rank": 3, "days": 148}, "3rd largest in the 148 days seen"),
        ({"rarity": 20, "rank": 1, "days": 20}, "about once a month"),
        ({"rarity": 365, "rank": 1, "days": 0}, ""),
    ],
)
def test_rarity_claims_nothing_beyond_the_days_seen(page, row, words):
    page.add_script_tag(path=STATIC / "common.js")
    assert page.evaluate("(row) => format.rarity(row)", row) == words
