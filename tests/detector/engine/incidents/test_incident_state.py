"""Incidents do not depend on batches, and outlast a checkpoint."""

from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jumpwatch.detector.bars import TradingStatus
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from tests.support.faults import ALWAYS, STAMPS, frozen, incidents, scaled, sound, without
from tests.support.markets import engine, in_order


def named(bars, name):
    return replace(bars, symbol=[name] * len(bars))


_PAIR = sound(count=400, seed=5)
_FAULTY = [
    frozen(scaled(sound("F", 400, 1), 1.1, 120), 100, 140),
    without(sound("S", 400, 2), 110, 150),
    scaled(sound("U", 400, 3), 0.01, 90, 200),
    named(_PAIR, "V@a"),
    named(scaled(_PAIR, 1.03, 130, 170), "V@b"),
]
FEED = in_order(*(without(bars, 300, 330) for bars in _FAULTY[1:]), _FAULTY[0])


@pytest.fixture(scope="module")
def whole():
    return engine(**ALWAYS).push(FEED)


def test_the_feed_has_every_reason_that_bars_can_show(whole):
    assert [each[:2] for each in incidents(whole.events)] == [
        ("U", "unit_change"),
        ("F", "frozen"),
        ("S", "silent"),
        ("V@b", "diverged"),
        ("*", "silent"),
    ]
    assert whole.sources == sorted(whole.sources)


@settings(max_examples=15)
@given(st.lists(st.integers(0, len(FEED)), max_size=12))
def test_batches_and_restarts_change_nothing(whole, cuts):
    detector, events, sources = engine(**ALWAYS), [], []
    for start, end in pairwise([0, *sorted(cuts), len(FEED)]):
        outcome, before = detector.push(FEED[start:end]), detector
        events += outcome.events
        sources += (start + source for source in outcome.sources)
        restore_state(detector := engine(**ALWAYS), dump_state(before))
    assert (events, sources) == (whole.events, whole.sources)


def test_one_bar_at_a_time_changes_nothing(whole):
    detector = engine(**ALWAYS)
    events = [event for at in range(len(FEED)) for event in detector.push(FEED[at : at + 1]).events]
    assert events == whole.events


def test_a_checkpoint_holds_those_that_are_open():
    first, second = engine(**ALWAYS), engine(**ALWAYS)
    events = first.push(FEED[: FEED.time.searchsorted(STAMPS[138])]).events
    events += first.announce(TradingStatus("H", int(STAMPS[138]), "halted", "news")).events
    restore_state(second, dump_state(first))
    assert second.open_incidents() == [event for event in events if event.kind == "incident"]
    assert len(second.open_incidents()) == 5


def test_a_freeze_from_the_history_is_published_when_it_goes_on_live():
    history, live, bars = engine(**ALWAYS), engine(**ALWAYS), frozen(sound(count=400), 200, 350)
    history.push(bars[:250])
    live.symbols.history = history.as_history()
    assert incidents(live.push(bars[300:]).events) == [("X", "frozen", 200, 301, 350)]
