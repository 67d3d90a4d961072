"""What earlier releases wrote must keep opening.

The files in each `format…` folder are never rewritten. A new format gets a new folder, and a
migration that keeps these tests passing.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest
from redis.asyncio import Redis

import jumpwatch
from jumpwatch.curves.live import CurveProcessor
from jumpwatch.curves.model import CurveModel
from jumpwatch.detector.engine.checkpoint import restore_state
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.events import Event, event_id
from jumpwatch.detector.networks.fitted import Fitted
from jumpwatch.detector.networks.model import Model
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.store.redis.store import RedisStore
from jumpwatch.detector.service.store.sqlite.database import Database
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.notify.cursor import Cursor, Sent
from jumpwatch.notify.person import recall
from tests.jumpwatch.watch.rig import Rig
from tests.support.markets import engine, series, simulated, story
from tests.support.servers import RedisServer

FIRST, SECOND = (Path(__file__).with_name(f"format{number}") for number in (1, 2))
RELEASED = Path(__file__).with_name("format2-e67b121")
"""Written by that release. Its shipped model is the one in `SECOND`."""
each_format = pytest.mark.parametrize("stored", [FIRST, SECOND, RELEASED], ids=lambda p: p.name)
TABLE = pd.read_csv(FIRST / "bars.csv")
BARS = series(TABLE["close"], TABLE["time"])
STORED_AFTER = 143
"""Bars. The states were stored while the jump at bar 140 was provisional; bar 170 jumps too."""


@each_format
def test_a_checkpoint_goes_on_as_if_it_had_never_stopped(stored):
    settings = {"interval": "1h", "calendar": "24/7", "window": 20, "method": "hampel"}
    restored, unbroken = engine(**settings), engine(**settings)
    restore_state(restored, (stored / "checkpoint").read_bytes())
    unbroken.push(BARS[:STORED_AFTER])
    found, expected = (each.push(BARS[STORED_AFTER:]).events for each in (restored, unbroken))
    assert [event.id for event in found] == [event.id for event in expected] != []
    assert found[0].scores == pytest.approx(expected[0].scores, rel=1e-3)


@each_format
def test_a_saved_detector_settles_the_alert_that_it_left_open(stored):
    detector, later = jumpwatch.Detector.load(stored / "detector"), BARS[STORED_AFTER:160]
    events = detector.push_many("X", later.time, later.close)
    assert story(events) == [("jump", "confirmed", None)]
    assert (events[0].id, detector.rejected) == ("839096e1e050c3a93c011277", {"late": 1})


@pytest.mark.parametrize(
    ("kind", "folder", "identity"),
    [
        (Model, FIRST / "model", "small-108a4c45"),
        (Model, SECOND / "model", "default-c919bb1f"),
        (Fitted, FIRST / "fitted", "hybrid-b73c1f65"),
        (CurveModel, FIRST / "curves", "curves-8dc511b1"),
        (Fitted, RELEASED / "fitted", "hybrid-b73c1f65"),
        (CurveModel, RELEASED / "curves", "curves-8dc511b1"),
        (Model, FIRST.with_name("format3-4d7860c") / "model", "default-9aaa6399"),
    ],
)
def test_a_model_folder_opens_whole(kind, folder, identity):
    """The identity is a digest of the description and of every weight."""
    assert kind.load(folder).id == identity


@pytest.mark.parametrize("stored", [FIRST, SECOND], ids=lambda p: p.name)
def test_a_model_that_knows_no_candles_judges_their_closes(stored):
    def jumps(bars):
        events = Engine(EngineConfig(), Model.load(stored / "model")).push(bars).events
        return [(e.id, e.status, e.probability, e.scores) for e in events if e.kind == "jump"]

    bars = simulated(symbols=5, bars=1000, settings={"stale_rate": "0"})
    bars = replace(bars, open=None, volume=None)  # They bear out closes.
    assert jumps(bars) == jumps(bars.closes_only()) != []


@each_format
def test_a_curve_checkpoint_remembers_the_last_good_curve(stored):
    processor = CurveProcessor(CurveModel.load(FIRST / "curves"), Metrics())
    processor.restore(bytearray((stored / "curve_checkpoint").read_bytes()))
    good = np.array([50.25, 51.89, 53.52, 55.15, 56.78, 58.4])
    curve = {"symbol": "CL", "time": "2014-08-18", "curve": (good * 1.5).tolist()}
    message = msgspec.defstruct("Message", ["offset", "timestamp", "value"])
    (event,) = processor.process([message(0, 2**41, msgspec.json.encode(curve))]).events
    assert event.reason == "change"
    assert event.expected[:5] in (good[:5].tolist(), good[1:].tolist())


def test_events_keep_their_fields_and_their_ids():
    lines = (FIRST / "events.jsonl").read_bytes().splitlines()
    assert len(lines) == 3
    for line in lines:
        event = msgspec.json.decode(line, type=Event)
        change = pytest.approx(np.expm1(event.log_return))
        assert msgspec.json.decode(event.to_json()) == msgspec.json.decode(line) | {
            "change": change
        }
        assert event.id == event_id(event.symbol, event.interval, event.time, event.kind)


def events_in(name):
    lines = (RELEASED / name).read_bytes().splitlines()
    return lines, [msgspec.json.decode(line, type=Event) for line in lines]


def test_events_of_every_kind_are_read_and_written_unchanged():
    lines, events = events_in("events.jsonl")
    assert {event.kind for event in events} == {"jump", "move", "gap", "market"}
    assert [event.to_json() for event in events] == lines


def test_a_detector_of_two_calendars_settles_its_jumps_and_its_move():
    """With the model that it was saved with, whatever is shipped today."""
    detector = jumpwatch.Detector.load(
        RELEASED / "detector_of_two_calendars", model=SECOND / "model"
    )
    table = pd.read_csv(RELEASED / "two_calendars.csv")[610:]
    found = detector.push_many(table["symbol"], table["time"], table["close"])
    _, expected = events_in("events_after_saving.jsonl")
    for kind in {event.kind for event in (*found, *expected)}:  # A move's verdict now comes later.
        assert [(e.id, e.status, e.log_return) for e in found if e.kind == kind] == [
            (e.id, e.status, e.log_return) for e in expected if e.kind == kind
        ]


async def test_a_notifiers_cursor_goes_on_with_its_open_alerts(tmp_path):
    with RedisServer(tmp_path) as server:
        for key, fields in json.loads((RELEASED / "notifier.json").read_text()).items():
            server.client.hset(key, mapping=fields)
        async with Redis.from_url(server.url) as redis:
            cursor = Cursor(RedisStore(redis, "jumpwatch"), "desk")
            await cursor.load()
    alerts = [event.id for event in events_in("events.jsonl")[1] if event.status == "provisional"]
    assert (cursor.entry, cursor.passed) == ("1700000000000-7", 7)
    assert cursor.sent == dict.fromkeys(alerts, Sent.ALERT)


async def test_the_database_of_watch_goes_on_with_its_alert_its_chart_and_its_message(tmp_path):
    """As a kill of 4d7860c leaves it, with a checkpoint at bar 100 and the rest in the journal."""
    shutil.copy(Path(__file__).with_name("format1-watch") / "jumpwatch.db", tmp_path)
    async with sqlite_store(tmp_path, writer=True) as store:
        rig = Rig(store, False, {"interval": "1h", "window": 20})
        await rig.worker.restore()
        await rig.worker.replay()
        assert await rig.worker.last_times(["X"]) == {"X": BARS.time[STORED_AFTER - 1]}
        await rig.worker.send(BARS[STORED_AFTER:160], live=True)
        alert, verdict = await rig.events()
        assert (alert.status, verdict.status, verdict.id) == ("provisional", "confirmed", alert.id)
        assert len((await store.charts.chart(alert.id))[1]) > 20
        await (cursor := Cursor(store, "desk")).load()
        assert [entry.event for entry in await cursor.read(9, 0)] == [verdict]
        assert cursor.sent == {alert.id: Sent.ALERT}
        (unsent,) = recall(cursor, "desk").outboxes["desk"].unsent
        assert (unsent.message.event, rig.faults()) == (alert, set())


def test_a_mute_made_before_the_upgrade_of_a_database_outlasts_it(cli, tmp_path):
    shutil.copy(Path(__file__).with_name("format1-watch") / "jumpwatch.db", tmp_path)
    muted = cli("mute", "X", "--data", tmp_path).stdout
    assert cli("sent", "--held", "--data", tmp_path).stdout == ""
    Database(tmp_path, writer=True).close()
    assert cli("mute", "--data", tmp_path).stdout == muted != "nothing is muted\n"
