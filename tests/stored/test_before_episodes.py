"""What 4d7860c stored, whose moves, spikes and swings knew no episodes.

It was stopped after 400 hourly candles of made-up symbols, each in the midst of what it is named
for. `events_after_saving.jsonl` is what that release made of the next bars.
"""

import shutil
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np
import pandas as pd
import pytest
from aiohttp.test_utils import TestClient, TestServer

import jumpwatch
from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.events import SHOCKS, Event
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.networks.model import Model
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.times import parse_time
from jumpwatch.detector.web.server import make_app
from jumpwatch.notify.cursor import Cursor
from jumpwatch.notify.person import recall
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import Templates
from tests.jumpwatch.watch.rig import Rig
from tests.support.markets import markets

STORED = Path(__file__).with_name("format3-4d7860c")
SETTINGS = {"interval": "1h", "calendar": "24/7", "window": 20}
TABLE = pd.read_csv(STORED / "bars_after_saving.csv")
BARS = Bars(
    TABLE["symbol"].tolist(),
    np.array([parse_time(each) for each in TABLE["time"]]),
    *(TABLE[name].to_numpy(float) for name in ("close", *CANDLE_COLUMNS)),
)
LINES = (STORED / "events.jsonl").read_bytes().splitlines()
BEFORE, AFTER = (
    [msgspec.json.decode(line, type=Event) for line in lines]
    for lines in (LINES, (STORED / "events_after_saving.jsonl").read_bytes().splitlines())
)
LAST = {event.id: event for event in BEFORE}
OPEN = {name: event for name, event in LAST.items() if event.status == "provisional"}


def restored(data=None):
    engine = Engine(EngineConfig(**SETTINGS), Model.load(STORED / "model"))
    restore_state(engine, data or (STORED / "checkpoint").read_bytes())
    return engine


def verdicts(events):
    """Of all that was stored, so that a second verdict would show too."""
    return sorted((e.symbol, e.kind, e.id, e.status, e.reason) for e in events if e.id in LAST)


def test_events_are_read_and_written_unchanged():
    assert {event.kind for event in BEFORE} == {"jump", "move", "spike", "swing", "market"}
    assert [event.to_json() for event in BEFORE] == LINES


def test_a_checkpoint_is_warm_and_gives_the_verdicts_that_its_release_gave():
    engine = restored()
    owing = np.array(engine.symbols.names)[engine.open_alerts()]
    assert engine.warm().all()
    assert {*owing} == {event.symbol for event in OPEN.values()}
    found = verdicts(engine.push(BARS).events)
    assert found == verdicts(AFTER)
    assert sorted(name for _, _, name, _, _ in found) == sorted(OPEN)
    assert {kind for _, kind, *_ in found} == {"jump", "move", "spike", "swing"}
    assert {symbol for symbol, *_, reason in found if reason} == {"PRINT", "UNDONE", "STRAY"}


def test_a_verdict_has_its_alerts_start_and_all_of_its_size():
    found = {event.id: event for event in restored().push(BARS).events}
    for then in (event for event in AFTER if event.id in OPEN):
        now = found[then.id]
        assert (now.since, now.time) == (OPEN[then.id].since, then.time)
        assert now.log_return == pytest.approx(then.log_return, rel=0.15)
        assert now.swing.log_return == pytest.approx(then.swing.log_return, rel=0.15)
        assert now.swing.size == pytest.approx(then.swing.size, rel=0.3)


def test_only_what_happens_afterwards_is_news():
    """OVER's fall was told, and creeps on. MOVE's grows, which its verdict says."""
    found = [event for event in restored().push(BARS).events if event.id not in OPEN]
    assert {(event.symbol, event.kind) for event in found} == {("HEAVY", "jump"), ("THIN", "gap")}


def test_a_thin_symbol_keeps_its_scale():
    then, now = (
        next(event for event in events if event.symbol == "THIN")
        for events in (AFTER, restored().push(BARS).events)
    )
    assert now.swing.size == pytest.approx(then.swing.size, rel=0.2)


def test_alerts_are_settled_if_no_bar_ever_follows():
    engine = restored()
    events = engine.settle(np.arange(len(engine.symbols))).events
    assert sorted(event.id for event in events if event.id in LAST) == sorted(OPEN)
    assert "provisional" not in {event.status for event in events}
    assert not engine.open_alerts().any()


@pytest.mark.parametrize("bars", [0, 11, 40])
def test_a_second_restart_changes_nothing(bars):
    first = restored()
    events = first.push(BARS[:bars]).events
    events += restored(dump_state(first)).push(BARS[bars:]).events
    assert events == restored().push(BARS).events


@pytest.mark.parametrize("bars", [1, 4])
def test_a_crash_straight_afterwards_is_rare_though_ranks_start_afresh(bars):
    own = BARS[np.flatnonzero(TABLE["symbol"] == "SPIKE")].closes_only()
    fall = np.exp(-0.1 * np.arange(1, len(own) + 1).clip(max=bars) / bars)
    events = restored().push(replace(own, close=own.close * fall)).events
    rare = [event for event in events if EventFilter(min_rarity=30)(event) and event.id not in OPEN]
    assert min(event.swing.log_return for event in rare) < -0.09
    assert max(event.swing.days for event in rare) <= 3


def test_a_saved_detector_goes_on_as_the_checkpoint_does():
    detector = jumpwatch.Detector.load(STORED / "detector", model=STORED / "model")
    found = detector.push_many(BARS.symbol, BARS.time, BARS.close, **BARS.candle_columns())
    assert found == restored().push(BARS).events


@pytest.fixture
def pager():
    cursor = SimpleNamespace(memory=(STORED / "person.json").read_bytes())
    return Pager(Templates(""), EventFilter(), 10, recall(cursor, "desk").pager)


def test_a_person_hears_how_the_stories_end_and_nothing_twice(pager):
    """PRINT, STRAY and the market's fall have been told. SWING and MOVE then fall further."""
    assert {name for story in pager.state.stories.values() for name in story.open} == {*OPEN}
    messages = list(pager.replay(restored().push(BARS).events))
    assert [message.title.split()[:2] for message in messages] == [
        ["SWING", "now"],
        ["Retracted:", "PRINT"],
        ["Retracted:", "STRAY"],
        ["HEAVY", "back"],
        ["MOVE", "−2.2%"],
        ["THIN", "+4.3%"],
    ]
    assert "The last message said −1.5%." in messages[0].body
    assert not any(story.open.keys() & OPEN for story in pager.state.stories.values())


def test_the_days_summary_has_no_bad_print_and_no_run_twice(pager):
    list(pager.replay(restored().push(BARS).events))
    listed = [(entry.symbol, entry.leg.rising) for entry in pager.state.ledger.listed()]
    assert len({*listed}) == len(listed) == 5
    assert not {symbol for symbol, _ in listed} & {"PRINT", "UNDONE", "STRAY"}


@asynccontextmanager
async def watching(folder):
    shutil.copy(STORED / "jumpwatch.db", folder)
    async with sqlite_store(folder, writer=True) as store:
        rig = Rig(store, False, SETTINGS)
        await rig.worker.restore()
        await rig.worker.replay()
        yield rig


async def episodes_of(rig):
    shared = Shared(PipelineConfig(), rig.metrics, rig.health)
    async with TestClient(TestServer(make_app(rig.store, shared, markets(**SETTINGS)))) as client:
        return (await (await client.get("/api/episodes")).json())["episodes"]


async def test_the_database_of_watch_settles_its_alerts_for_its_person(tmp_path):
    async with watching(tmp_path) as rig:
        assert await rig.events() == BEFORE
        await rig.worker.send(BARS, live=True)
        await (cursor := Cursor(rig.store, "desk")).load()
        unread = [entry.event for entry in await cursor.read(99, 0)]
    assert sorted(event.id for event in unread if event.id in LAST) == sorted(OPEN)
    stories = recall(cursor, "desk").pager.stories.values()
    assert ({name for story in stories for name in story.open}, rig.faults()) == ({*OPEN}, set())


async def test_each_stored_event_is_an_episode_of_its_own(tmp_path):
    async with watching(tmp_path) as rig:
        rows = await episodes_of(rig)
    assert sorted((row["episode"], row["status"], row["return"]) for row in rows) == sorted(
        (e.id, e.status, e.swing.log_return) for e in LAST.values() if e.kind in SHOCKS
    )


async def test_no_episode_stays_provisional_after_its_verdict(tmp_path):
    async with watching(tmp_path) as rig:
        await rig.worker.send(BARS, live=True)
        rows = await episodes_of(rig)
    waiting = [(row["symbol"], row["kinds"]) for row in rows if row["status"] == "provisional"]
    assert waiting == [("THIN", ["gap"])]  # It came after the upgrade, among the last bars.
