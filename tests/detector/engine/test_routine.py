"""A move that recurs at one time of day and is undone is learned, and real news is not lost."""

from dataclasses import replace

import numpy as np
import pytest

from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.sessions.clocks import time_of_day_apart, weekly_offsets
from jumpwatch.detector.times import MINUTE
from tests.support.markets import at, engine, joined
from tests.support.rollover import PIP, SHAPES, Rollover


@pytest.mark.parametrize("calendar", ["24/5", "24/7"])
@pytest.mark.parametrize("minutes", [1, 2, 5, 15])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_daily_dip_gives_no_event_after_two_weeks(shape, minutes, calendar):
    market = Rollover(minutes, calendar, seed=minutes).dip(shape, 14)
    marked, _ = market.events()
    assert marked[market.at()[:2]].all()
    assert not market.disturbed_days(marked).any()


@pytest.mark.parametrize("size", [9, 40])
@pytest.mark.parametrize("signs", [(1,), (-1, 1)])
def test_of_any_size_and_sign(size, signs):
    market = Rollover().dip(size=size, spread=0.5, signs=signs)
    assert market.disturbed_days(market.events()[0]).sum() <= (size < 10)  # Noise may double it.


def test_the_way_back_is_routine_though_noise_hid_the_way_out():
    market = Rollover().dip(size=8)
    day = market.at(learned=True)[4]
    market.offsets[day], market.returns[day : day + 2] = 0, [-2.8, 6.8]
    assert not market.disturbed_days(market.events()[0]).any()


@pytest.mark.parametrize("calendar", ["24/5", "24/7"])
@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "UTC"])
def test_it_is_followed_through_the_autumns_clock_changes(calendar, zone):
    market = Rollover(5, calendar, "2024-10-07", zone=zone).dip("after an hour")
    assert not market.disturbed_days(market.events()[0]).any()


def test_a_dip_across_missing_bars_is_no_gap():
    market = Rollover(2, "24/7").dip(size=20)
    bars = market.bars()
    marked, _ = market.events(bars[np.setdiff1d(np.arange(len(bars)), market.at() - 1)])
    assert marked[market.at()[0]]
    assert not market.disturbed_days(marked).any()


def test_a_dip_is_learned_in_differences():
    market = Rollover().dip("three bars")
    bars = market.bars()
    marked, _ = market.events(replace(bars, close=(bars.close - 1) / PIP), differences="*")
    assert marked[market.at()[0]]
    assert not market.disturbed_days(marked).any()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("shock", [-25, 25])
def test_a_shock_at_that_very_time_is_told_at_once(shape, shock):
    market = Rollover().dip(shape)
    days = market.at(learned=True)[[3, 4, 9]]
    market.returns[days] += shock
    assert market.events()[1][days].all()


@pytest.mark.parametrize("shape", ["next bar", "three bars", "fading"])
@pytest.mark.parametrize(
    ("minutes", "clock"), [(2, "08:30"), (2, "18:00"), (5, "18:00"), (2, "16:30"), (15, "16:30")]
)
def test_a_daily_release_beside_the_dip_is_told_at_once(minutes, clock, shape):
    market = Rollover(minutes, "24/7").dip(shape).release(clock, 14)
    assert market.events()[1][market.at(clock, learned=True)].all()


@pytest.mark.parametrize(("signs", "least"), [((-1, 1), 1.0), ((-1,), 0.9)])
@pytest.mark.parametrize("minutes", [1, 5, 15])
def test_a_daily_release_that_is_not_undone_is_told(minutes, signs, least):
    """One that always goes the same way looks like a dip while its noise happens to undo it."""
    market = Rollover(minutes).release("17:00", signs=signs)
    for bar in market.at():
        market.returns[bar + 1 : bar + 9] *= 3
    assert market.events()[1][market.at(learned=True)].mean() >= least


def test_a_move_that_is_no_longer_undone_is_told_again_within_a_week():
    market = Rollover(5, "24/7").dip(spread=0)
    later = market.at()[21:]
    market.offsets[later] = 0
    market.returns[later] -= 12
    assert market.events()[1][later[7:]].all()


def test_batching_and_restarts_change_nothing():
    market = Rollover(15).dip("fading").release("08:30")
    bars, current, events = market.bars(), engine(**market.settings), []
    edges = [0, *np.sort(np.r_[market.at(), market.at() + 1, market.at() + 3]), len(bars)]
    for part in map(slice, edges, edges[1:]):
        events += current.push(bars[part]).events
        saved, current = dump_state(current), engine(**market.settings)
        restore_state(current, saved)
    assert events == engine(**market.settings).push(bars).events != []


def test_one_symbols_habit_hides_nothing_of_another():
    habitual, other = Rollover().dip(), Rollover(seed=1)
    day = other.at(learned=True)[5]
    other.returns[day] -= 12
    bars = joined([habitual.bars(), replace(other.bars(), symbol=["Y"] * len(other.times))])
    assert habitual.events(bars[np.argsort(bars.time, kind="stable")])[1][day]


@pytest.mark.parametrize(
    ("later", "minutes"),
    [
        ("2024-03-07T22:03Z", 3),
        ("2024-03-07T21:00Z", -60),
        ("2024-03-11T21:00Z", 0),
        ("2024-03-11T21:58Z", -2),
    ],
)
def test_times_of_day_are_compared_by_the_closest_clock(later, minutes):
    apart = time_of_day_apart(weekly_offsets("UTC"), at("2024-03-06T22:00Z"), at(later))
    assert apart == minutes * MINUTE


@pytest.mark.parametrize(
    ("shape", "minutes", "within"),
    [("next bar", 2, 6), ("three bars", 2, 20), ("fading", 15, 75), ("after an hour", 15, 75)],
)
def test_a_move_at_that_time_is_told_once_it_has_failed_to_come_back(shape, minutes, within):
    market = Rollover(minutes, "24/7").dip(shape)
    day = market.at(learned=True)[9]
    market.offsets[day : day + market.hour], market.returns[day] = 0, -12
    events = engine(**market.settings).push(market.bars()).events
    (told,) = [e for e in events if abs(at(e.time) - market.times[day]) < 180 * MINUTE]
    assert (told.status, told.swing.log_return < -11.9 * PIP) == ("confirmed", True)
    assert 0 < at(told.as_of) - market.times[day] - minutes * MINUTE <= within * MINUTE
    assert told.probability > 0.45
