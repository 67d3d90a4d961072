"""Rarity: on how many of the last days did the symbol go as far?"""

import numpy as np
import pytest

from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.events import RAREST
from jumpwatch.detector.filters import EventFilter
from tests.detector.stages.episodes.shapes import AT, STILL, events, run
from tests.support.markets import SIGMA, engine, noise, prices, series


def test_a_larger_jump_is_rarer_up_to_the_cap():
    rarities = [events(run([size]))[0].rarity for size in (6, 8, 10, 100)]
    assert rarities == sorted(set(rarities))
    assert rarities[-1] == RAREST


def test_beyond_the_largest_seen_rarity_grows_as_the_cube():
    returns = np.r_[noise(AT - 10), STILL, -20 * SIGMA]
    returns[300] = 10 * SIGMA
    last = events(series(prices(returns)))[-1]
    assert (last.swing.rank, last.swing.days, last.swing.within) == (1, 6, 1)
    assert last.rarity == pytest.approx(6 * 2**3)


def test_a_symbols_first_day_has_a_rarity():
    small, large = (events(run([size], at=100))[0] for size in (8, 16))
    assert (small.swing.rank, small.swing.days) == (1, 1)
    assert 1 < small.rarity < large.rarity


@pytest.mark.parametrize("days", [30, 250])
@pytest.mark.parametrize("sizes", [[-40], [-10] * 5, [-5] * 20], ids=["1 bar", "5 bars", "20 bars"])
def test_a_minimum_rarity_passes_a_crash_after_five_days_and_stops_a_small_jump(days, sizes):
    wanted = EventFilter(min_rarity=days)
    passed = list(filter(wanted, events(run(sizes, at=5 * 195 + 20))))
    assert {event.status for event in passed} == {"provisional", "confirmed"}
    assert {event.swing.days for event in passed} == {6}
    returns = noise(AT + 20)
    returns[[300, AT]] = 7 * SIGMA, 8 * SIGMA
    assert list(map(wanted, events(series(prices(returns)))[-2:])) == [False, False]


def test_what_a_symbol_does_every_day_becomes_common():
    returns = np.concatenate([[*noise(184, day), *STILL, 15 * SIGMA] for day in range(30)])
    returns = np.r_[returns[95:], noise(20)]
    alerts = [e for e in events(series(prices(returns)), "jump") if e.status == "provisional"]
    assert alerts[0].rarity > 20
    assert (alerts[-1].swing.rank, alerts[-1].swing.days, alerts[-1].rarity) == (30, 30, 1)


def test_a_bad_print_makes_no_later_jump_common():
    returns = noise(AT + 1)
    returns[[300, 301, AT]] = np.array([50, -50, 20]) * SIGMA
    assert events(series(prices(returns)))[-1].swing.rank == 1


@pytest.mark.parametrize(("ago", "rank"), [(249, 2), (250, 1)])
def test_the_last_250_days_count(ago, rank):
    settings = {"interval": "2h", "calendar": "24/7"}
    returns = np.r_[noise(300 * 12), STILL, 20 * SIGMA]
    returns[-1 - 12 * ago] = 30 * SIGMA
    swing = events(series(prices(returns), **settings), **settings)[-1].swing
    assert (swing.rank, swing.days) == (rank, 250)


def test_a_weekly_bar_counts_for_five_days():
    bars = series(prices([*noise(99), 40 * SIGMA]), interval="7d")
    assert events(bars, interval="7d")[-1].swing.days == pytest.approx(5 * 99, abs=5)


def test_a_checkpoint_without_episodes_sizes_the_next_jump_alike():
    bars, old, new = run([12]), engine(), engine()
    old.push(bars[: AT - 20])
    old.symbols.drop(old.detectors.episodes.state)
    restore_state(new, dump_state(old))
    found, expected = new.push(bars[AT - 20 :]).events[0].swing, events(bars)[0].swing
    assert (found.start, found.size) == (expected.start, expected.size)
    assert (found.days, expected.days) == (1, 6)
