"""Any number of stamps far ahead, from one symbol or from all, cost no later bar."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jumpwatch
from jumpwatch.detector.bars import Bars, Reason
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.times import DAY, HOUR, MINUTE, format_time
from tests.support.markets import (
    engine,
    in_order,
    joined,
    noise,
    of_prices,
    prices,
    series,
    story,
    times,
)
from tests.support.tools import shared

ALWAYS, YEAR = {"calendar": "24/7"}, 365 * DAY
STAMPS = times(2000, **ALWAYS)
JUMP = [("jump", "provisional", None), ("jump", "confirmed", None)]


def jumping(symbol, at, length, seed=0, stamps=STAMPS):
    returns = noise(length, seed)
    returns[at] = 0.05
    return series(prices(returns), stamps[:length], symbol)


def shifted(feed, symbols, start, offsets):
    """From the time `start` on, those symbols' stamps are ahead by each of `offsets` in turn."""
    stamps = feed.time.copy()
    for symbol in symbols:
        own = np.flatnonzero((np.array(feed.symbol) == symbol) & (feed.time >= start))
        stamps[own[: len(offsets)]] += offsets
    return Bars(feed.symbol, stamps, feed.close)


def of(symbol, events):
    return [event for event in of_prices(events) if event.symbol == symbol]


def reasons(outcome):
    return {each.reason for each in outcome.rejections}


OFFSETS = {
    "two": [YEAR] * 2,
    "three": [YEAR] * 3,
    "hundreds": [YEAR] * 400,
    "an hour": [HOUR] * 12,
    "ever further": YEAR * np.arange(1, 9).repeat(2) ** 2,
    "ever nearer": YEAR * np.arange(8, 0, -1).repeat(3),
    "at random": DAY * np.random.default_rng(0).integers(30, 9000, 60),
}


@pytest.mark.parametrize("offsets", OFFSETS.values(), ids=OFFSETS)
@pytest.mark.parametrize("start", [0, 1, 100])
@pytest.mark.parametrize(("company", "wrong"), [("", "X"), ("YZ", "X"), ("YZ", "XYZ")])
def test_the_symbol_and_the_watermark_recover(offsets, start, wrong, company):
    """Y jumps and halts, so only the watermark can settle its alert."""
    parts = {"X": (700, 750), "Y": (600, 601, 1), "Z": (650, 670, 2)}
    feed = in_order(*(jumping(name, *parts[name]) for name in f"X{company}"))
    outcome = engine(**ALWAYS).push(shifted(feed, wrong, STAMPS[start], offsets))
    for name in f"X{company}":
        events = of(name, outcome.events)
        assert story(events) == JUMP
        assert events[0].time == format_time(int(STAMPS[parts[name][0]]))
    assert len({(each.id, each.status) for each in outcome.events}) == len(outcome.events)
    assert all(each.time > STAMPS[start + len(offsets)] for each in outcome.rejections)


@pytest.mark.parametrize("minutes", [1, 2])
@pytest.mark.parametrize("order", [1, -1])
def test_other_symbols_never_notice(minutes, order):
    stamps = STAMPS[0] + minutes * MINUTE * np.arange(500)
    parts = [jumping("X", 450, 500, 0, stamps), jumping("Y", 298, 500, 1, stamps)]
    feed = in_order(*parts[::order])
    events = engine(**ALWAYS).push(shifted(feed, "X", stamps[300], [YEAR] * 50)).events
    assert of("Y", events) == engine(**ALWAYS).push(parts[1]).events != []


def test_the_watermark_returns_though_the_symbol_that_moved_it_never_does():
    feed = in_order(jumping("X", 700, 750), jumping("Y", 600, 601, 1))
    junk = series(np.ones(200), STAMPS[:200] + YEAR, "JUNK")
    events = engine(**ALWAYS).push(joined([feed[:200], junk, feed[200:]])).events
    assert of_prices(events) == of_prices(engine(**ALWAYS).push(feed).events)


def test_an_alert_of_a_symbol_that_stays_ahead_is_settled_too():
    busy, ahead = jumping("X", 50, 1000), jumping("Y", 99, 100, 1, STAMPS + YEAR)
    events = engine(**ALWAYS).push(joined([busy[:100], ahead, busy[100:]])).events
    assert story(of("Y", events)) == JUMP


def test_the_wrongly_stamped_bars_count_as_missing():
    """Their prices are no more to be trusted than their times."""
    bars = jumping("X", 300, 320)
    junk = series(np.full(5, 7.0), STAMPS[:5] + YEAR)
    outcome = engine(**ALWAYS).push(joined([bars[:300], junk, bars[300:]]))
    now = [event for event in of_prices(outcome.events) if event.time < "2025"]
    assert [(e.id, e.status, e.log_return) for e in now] == [
        (e.id, e.status, e.log_return) for e in engine(**ALWAYS).push(bars).events
    ]


BARS = jumping("X", 520, 700)
OUTAGE = joined([BARS[:300], BARS[500:540]])


def test_a_stray_bar_from_within_an_outage_is_only_late():
    outcome = engine(**ALWAYS).push(joined([OUTAGE, BARS[400:401], BARS[540:]]))
    assert [(each.reason, each.time) for each in outcome.rejections] == [(Reason.LATE, STAMPS[400])]
    assert outcome.events == engine(**ALWAYS).push(joined([OUTAGE, BARS[540:]])).events


@pytest.mark.parametrize("again", [OUTAGE, BARS[300:540], BARS[:540]], ids=["same", "gap", "all"])
def test_history_that_is_sent_after_an_outage_doubles_no_event(again):
    outcome = engine(**ALWAYS).push(joined([OUTAGE, again, BARS[540:]]))
    assert story(outcome.events) == JUMP
    assert reasons(outcome) == {Reason.LATE, Reason.DUPLICATE}
    assert outcome.bars[-1]["time"][-1] == BARS.time[-1]


def test_a_leap_stands_once_the_symbol_has_gone_on_for_as_long():
    outcome = engine(**ALWAYS).push(joined([BARS[:300], BARS[350:], BARS[300:350]]))
    assert [each.reason for each in outcome.rejections] == [Reason.LATE] * 50


@given(st.integers(0, 999), st.lists(st.integers(0, 1200), max_size=4))
def test_neither_batches_nor_restarts_change_the_recovery(seed, cuts):
    rng = np.random.default_rng(seed)
    feed = in_order(*(jumping(name, 380, 400, n) for n, name in enumerate("XYZ")))
    for start in rng.choice(STAMPS[:300:30], 4, replace=False):
        names = rng.choice(["X", "Y", "XY", "XYZ"])
        offsets = np.full(rng.integers(1, 20), rng.choice([DAY, YEAR]))
        own = feed.time < start + 30 * 2 * MINUTE
        wrong = shifted(
            Bars(feed.symbol, np.where(own, feed.time, 0), feed.close), names, start, offsets
        )
        feed = Bars(feed.symbol, np.where(own, wrong.time, feed.time), feed.close)
    detector, events = engine(**ALWAYS), []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), len(feed)], strict=True):
        events += detector.push(feed[start:end]).events
        stored, detector = dump_state(detector), engine(**ALWAYS)
        restore_state(detector, stored)
    assert events == engine(**ALWAYS).push(feed).events
    assert [story(of(name, events)) for name in "XYZ"] == [JUMP] * 3


def test_a_reported_feed():
    table, detector = (
        pd.read_csv(shared("data/inputs/future_stamps.csv")),
        jumpwatch.Detector(**ALWAYS),
    )
    events = detector.push_many(table["symbol"], table["time"], table["close"])
    confirmed = [(e.symbol, e.time) for e in events if (e.kind, e.status) == ("jump", "confirmed")]
    assert confirmed == [("HALT", "2024-04-08T02:20:00Z"), ("AHEAD", "2024-04-08T18:44:00Z")]
    assert not detector.rejected
