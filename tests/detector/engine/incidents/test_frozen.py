"""A price that stops changing."""

from dataclasses import replace

import numpy as np
import pytest

from jumpwatch.detector.bars import TradingStatus
from jumpwatch.detector.engine.market_returns import page_parts, read_sums
from jumpwatch.detector.sessions.grid import OVERNIGHT
from tests.support.faults import (
    ALWAYS,
    PRICES,
    STAMPS,
    bar_of,
    events_of,
    frozen,
    incidents,
    scaled,
    shocks,
    sound,
    without,
)
from tests.support.markets import engine, noise, scanned, series, times


@pytest.mark.parametrize("volume", [0.0, 500.0, np.nan, None], ids=["no", "same", "nan", "own"])
def test_it_is_noticed_at_the_fifth_bar_whatever_the_volume(volume):
    events = events_of(frozen(sound(), 900, 1000, volume))
    assert incidents(events) == [("X", "frozen", 900, 905, 1000)]
    assert shocks(events) == []


def test_four_bars_are_no_incident():
    assert events_of(frozen(sound(), 900, 904)) == []


def test_a_whole_candle_that_repeats_is_frozen_too():
    bars = sound()
    for name in (*PRICES, "volume"):
        getattr(bars, name)[900:950] = getattr(bars, name)[899]
    assert incidents(events_of(bars)) == [("X", "frozen", 900, 905, 950)]


def test_equal_closes_with_ranges_of_their_own_are_alive():
    bars = sound()
    bars.close[900:950] = bars.open[900:950] = bars.close[899]
    bars.high[900:950] = bars.close[899] * np.linspace(1.0001, 1.001, 50)
    bars.low[900:950] = bars.close[899]
    assert incidents(events_of(bars)) == []


def test_a_price_that_never_moves_is_noticed_once_it_has_had_a_warm_up():
    assert incidents(events_of(series(np.ones(200), **ALWAYS))) == [("X", "frozen", 1, 49, None)]


@pytest.mark.parametrize(("volume", "limit"), [(0.0, 8), (None, 12)], ids=["no trades", "trades"])
def test_the_limit_is_twice_its_longest_pause_or_thrice_with_trades(volume, limit):
    bars = frozen(frozen(sound(), 300, 304, volume), 900, 1000, volume)
    assert incidents(events_of(bars)) == [("X", "frozen", 900, 900 + limit, 1000)]


def test_flat_trades_do_not_excuse_a_feed_without_any():
    bars = frozen(frozen(sound(), 300, 304, None), 900, 1000)
    assert incidents(events_of(bars)) == [("X", "frozen", 900, 905, 1000)]


def test_the_limit_is_wider_on_its_first_day():
    bars = frozen(frozen(sound(), 20, 24), 180, 300)
    assert incidents(events_of(bars)) == [("X", "frozen", 180, 196, 300)]


@pytest.mark.parametrize(("day", "limit"), [(6, 8), (8, 5)])
def test_a_pause_is_remembered_for_a_week(day, limit):
    first = 720 * day + 100
    bars = frozen(frozen(sound(count=6200), 300, 304), first, first + 30)
    assert incidents(events_of(bars)) == [("X", "frozen", first, first + limit, first + 30)]


def test_one_long_freeze_does_not_hide_the_next():
    bars = frozen(frozen(sound(count=1500), 800, 1100), 1300, 1330)
    assert incidents(events_of(bars))[1] == ("X", "frozen", 1300, 1308, 1330)


def test_a_large_catch_up_is_a_gap_that_says_since_when():
    events = events_of(frozen(scaled(sound(), 1.12, 1000), 900, 1050))
    assert shocks(events) == [("gap", "confirmed", "frozen", 1050)]
    _, over, gap, *_ = events
    assert (bar_of(gap.since), gap.as_of) == (900, over.as_of)
    assert over.change == pytest.approx(gap.change) == pytest.approx(0.09, abs=0.01)


def test_a_catch_up_is_judged_by_the_whole_time_that_it_makes_up_for():
    def z(bars):
        return np.concatenate(engine(**ALWAYS).push(bars).bars)["z"][-150]

    stuck, absent = frozen(sound(), 900, 1050), without(sound(), 900, 1050)
    assert z(stuck) == pytest.approx(z(absent), rel=0.2)


def test_a_jump_before_it_is_settled_while_it_lasts():
    returns = noise(1000)
    returns[899] = 0.03
    events = events_of(frozen(sound(returns=returns), 900, 1000))
    assert shocks(events) == [("jump", "confirmed", None, 899)]
    assert bar_of(events[-1].as_of) == 908


def test_its_bars_keep_their_rows_among_the_scores_and_a_later_jump_its_own():
    returns = noise(1200)
    returns[1100] = 0.03
    _, scores = scanned(frozen(sound(returns=returns), 900, 1000), **ALWAYS)
    assert scores["time"].tolist() == STAMPS[:1200].tolist()
    assert np.isnan(scores["score"][904:1001]).all()
    assert np.flatnonzero(scores["jump"]).tolist() == [1100]


def test_the_market_counts_each_of_its_bars_once():
    detector = engine(**ALWAYS)
    parts = page_parts(detector.push(frozen(sound(), 900, 1000)), detector.config)
    assert read_sums(b"".join(part.sums for part in parts))["weight"].sum() == 1200


def test_a_night_within_it_stays_a_night():
    bars = np.concatenate(engine().push(replace(frozen(sound(), 960, 1000), time=times(1200))).bars)
    assert bars["after"][975] == bars["after"][1000] == OVERNIGHT


def test_one_that_goes_on_after_it_was_unfollowed_is_another_incident():
    detector, bars = engine(**ALWAYS), frozen(sound(), 900, 1000)
    events = detector.push(bars[:920]).events
    events += detector.announce(TradingStatus("X", int(STAMPS[920]), "unfollowed")).events
    events += detector.push(bars[950:]).events
    assert incidents(events) == [("X", "frozen", 900, 905, 920), ("X", "frozen", 950, 955, 1000)]
