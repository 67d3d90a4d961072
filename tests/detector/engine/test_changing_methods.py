"""A checkpoint of one method, restored under another."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.detector.times import format_time
from tests.support.markets import SIGMA, engine, story, times

SETTINGS = {"calendar": "24/7", "window": 100}
SYMBOLS, SWITCH, LENGTH = 20, 300, 570
TIMES = times(LENGTH, **SETTINGS)
ALERTS = {METHODS["combined"]: {"jump"}, METHODS["regime"]: {"move"}}
"""The kinds that are provisional first. Where no stage finds jumps, their episodes are the news."""


def market():
    """Random walks, each with a candidate that is no jump. S0 jumps, and S1 has a bad print."""
    returns = SIGMA * np.random.default_rng(0).standard_normal((LENGTH, SYMBOLS)).clip(-2.5, 2.5)
    returns[SWITCH - 2] = 3.1 * SIGMA
    returns[SWITCH - 3, 0] = returns[LENGTH - 10, 2] = 0.05
    returns[SWITCH - 1 : SWITCH + 1, 1] = 0.05, -0.05
    closes = 100 * np.exp(returns.cumsum(axis=0))
    names = [f"S{number}" for number in range(SYMBOLS)]
    return Bars(names * LENGTH, TIMES.repeat(SYMBOLS), closes.ravel())


BARS, CUT = market(), SWITCH * SYMBOLS


@cache
def run(method):
    """The events before the switch, the state then, and the events after it without a switch."""
    detector = engine(method=method, **SETTINGS)
    return detector.push(BARS[:CUT]).events, dump_state(detector), detector.push(BARS[CUT:]).events


def restored(method, state):
    detector = engine(method=method, **SETTINGS)
    restore_state(detector, state)
    return detector


def earlier(events):
    return [event for event in events if event.time < format_time(int(TIMES[SWITCH]))]


def provisional_kinds(events):
    return {event.kind for event in events if event.status == "provisional"}


@pytest.mark.parametrize(("old", "new"), list(product(METHODS, METHODS)))
def test_alerts_are_settled_once_and_nothing_else_pending_becomes_a_jump(old, new):
    told, state, unbroken = run(old)
    detector = restored(new, state)
    assert detector.warm().all()
    events = detector.push(BARS[CUT:]).events
    last = {event.id: event for event in told}.values()
    alerts = sorted(event.id for event in last if event.status == "provisional")
    assert provisional_kinds(last) == ALERTS.get(METHODS[old], set())
    assert provisional_kinds(events) == ALERTS.get(METHODS[new], set())
    assert sorted(event.id for event in earlier(events)) == alerts
    if METHODS[old] is not METHODS[new]:
        assert earlier(events) == earlier(unbroken)
    assert "S2" in [event.symbol for event in events if event.log_return > 0.04]
    assert not detector.detectors.retiring
    assert detector.symbols.state.keys() == engine(method=new, **SETTINGS).symbols.state.keys()


def test_an_alert_survives_two_changes_of_method_before_its_verdict():
    _, state, unbroken = run("combined")
    between = restored("hampel", state)
    events = between.push(BARS[CUT : CUT + 2 * SYMBOLS]).events
    assert between.detectors.retiring
    events += restored("mixture", dump_state(between)).push(BARS[CUT + 2 * SYMBOLS :]).events
    assert earlier(events) == earlier(unbroken)
    assert story(earlier(events)) == [
        ("jump", "confirmed", None),
        ("jump", "retracted", "bad_print"),
    ]
