"""A price that steps by a power of ten."""

import numpy as np
import pytest

from jumpwatch.detector.times import DAY
from tests.support.faults import (
    ALWAYS,
    events_of,
    incidents,
    others,
    scaled,
    shocks,
    sound,
    without,
)
from tests.support.markets import engine, in_order, market_events, noise, prices, scanned, series


def steps(*bars):
    return [("gap", "confirmed", "unit_change", bar) for bar in bars]


def with_jump(at, count=2000):
    returns = noise(count)
    returns[at] = 0.03
    return sound(returns=returns)


@pytest.mark.parametrize("factor", [100, 1000, 1e8, 0.01, 0.001])
def test_it_is_noticed_at_once_and_makes_no_jump(factor):
    events = events_of(scaled(sound(), factor, 900, 950))
    assert incidents(events) == [("X", "unit_change", 900, 901, 950)]
    assert shocks(events) == steps(900, 950)
    opened, ended = (event for event in events if event.kind == "incident")
    assert 1 + opened.change == pytest.approx(factor, rel=0.01)
    assert abs(ended.change) < 0.03


@pytest.mark.parametrize("factor", [0.1, 10, 0.013, 75, 300])
def test_other_ratios_are_moves(factor):
    events = events_of(scaled(sound(), factor, 900))
    assert incidents(events) == []
    assert ("jump", "confirmed", None, 900) in shocks(events)


def test_a_step_that_the_next_bar_undoes_was_a_bad_print():
    events = events_of(scaled(sound(), 100, 900, 901))
    assert incidents(events) == [("X", "unit_change", 900, 901, 901)]
    assert shocks(events) == [("gap", "retracted", "bad_print", 900)]


def test_its_prices_teach_nothing():
    wild = noise(1200)
    wild[901:949] = np.tile([0.02, -0.02], 24)
    faulty, absent = (
        scaled(sound(returns=wild), 100, 900, 950),
        without(sound(returns=wild), 900, 950),
    )
    ours, theirs = (scanned(bars, **ALWAYS)[1][-249:] for bars in (faulty, absent))
    np.testing.assert_array_equal(ours["sigma"], theirs["sigma"])


@pytest.mark.parametrize("factor", [100, 0.01])
def test_a_unit_that_stays_is_believed_after_its_probation_and_ends_after_a_day(factor):
    events = events_of(scaled(with_jump(1000), factor, 900))
    assert incidents(events) == [("X", "unit_change", 900, 901, 900 + 720)]
    assert shocks(events) == [*steps(900), ("jump", "confirmed", None, 1000)]
    jump = next(event for event in events if event.kind == "jump")
    assert jump.swing.change == pytest.approx(0.03, abs=0.005)
    assert 1 + events[-1].change == pytest.approx(factor, rel=0.1)


def test_a_jump_on_probation_is_not_believed():
    assert shocks(events_of(scaled(with_jump(950), 100, 900, 960))) == steps(900, 960)


def test_a_step_back_after_the_probation_ends_it_and_is_no_move():
    events = events_of(scaled(with_jump(1301), 100, 900, 1300))
    assert incidents(events) == [("X", "unit_change", 900, 901, 1300)]
    assert shocks(events) == [*steps(900, 1300), ("jump", "confirmed", None, 1301)]


def test_a_collapse_that_goes_on_is_told_at_once():
    events = events_of(scaled(scaled(sound(), 0.01, 900), 0.5, 903))
    gap = next(event for event in events if event.reason == "missing_bars")
    assert (gap.change, gap.as_of) == (pytest.approx(-0.5, abs=0.01), "2024-01-03T06:08:00Z")


def test_a_coin_that_returns_after_a_pause_at_a_thousand_times_its_price():
    events = events_of(without(scaled(sound(count=4200), 1070, 3000), 900, 3800))
    assert shocks(events) == steps(3800)


def test_no_verdict_is_dated_after_the_bar_that_led_to_it():
    bars = scaled(scaled(with_jump(899), 0.01, 900), 0.5, 902)
    outcome = engine(**ALWAYS).push(bars)
    known = [np.datetime64(event.as_of[:-1], "ns").astype(int) for event in outcome.events]
    assert (np.array(known) <= bars.time[np.array(outcome.sources) + 1]).all()


def test_daily_closes_are_judged_again_from_the_next_day():
    returns = 10 * noise(400)
    returns[310] = 0.2
    closes = prices(returns) * np.where(np.arange(400) < 300, 1, 0.01)
    events = (
        engine(interval="1d", **ALWAYS).push(series(closes, np.arange(19000, 19400) * DAY)).events
    )
    assert [(e.kind, round(e.log_return, 1)) for e in events if e.status == "confirmed"] == [
        ("gap", -4.6),
        ("jump", 0.2),
        ("incident", pytest.approx(-4.4, abs=0.2)),
    ]


def test_a_series_in_differences_has_no_unit():
    closes = np.tile([0.01, 1.0, 0.5], 100)
    assert incidents(events_of(series(closes, **ALWAYS), differences="*")) == []


def test_a_whole_feed_in_another_unit_is_no_market_event():
    feed = in_order(*(scaled(bars, 100, 300) for bars in others(8, 400)))
    assert market_events(feed, **ALWAYS) == []
