"""A venue that leaves the others."""

import numpy as np
import pytest

from tests.support.faults import (
    ALWAYS,
    STAMPS,
    events_of,
    frozen,
    incidents,
    scaled,
    shocks,
    without,
)
from tests.support.markets import candles, in_order, market_events, noise, prices

TRUE = noise(1200)


def venue(name, returns=TRUE, scatter=0.05, symbol="X"):
    """`scatter` is in the σ of a bar."""
    closes = prices(returns) * np.exp(scatter * noise(len(returns), ord(name)))
    wick = np.abs(returns).mean() / 10
    return candles(closes, STAMPS[: len(returns)], f"{symbol}@{name}", wick, ord(name))


def diverged(*parts):
    return [each for each in incidents(events_of(*parts)) if each[1] == "diverged"]


def test_the_venue_that_leaves_is_named_with_the_others_prices():
    a, b, c = venue("a"), scaled(venue("b"), 1.02, 900, 950), venue("c")
    events = [event for event in events_of(a, b, c) if event.kind == "incident"]
    assert incidents(events) == [("X@b", "diverged", 900, 905, 950)]
    assert events[0].venues == {"a": a.close[902], "c": c.close[902]}
    assert events[0].price == b.close[902]
    assert 0.015 < events[0].change <= events[1].change <= 0.02


def test_its_move_is_still_an_event():
    events = events_of(venue("a"), scaled(venue("b"), 1.02, 900), venue("c"))
    assert shocks(events) == [("jump", "confirmed", None, 900)]


def test_two_venues_apart_are_one_incident():
    events = events_of(venue("a"), scaled(venue("b"), np.linspace(1, 1.05, 200), 900, 1100))
    ((_, _, since, _, until),) = incidents(events)
    assert 930 < since < 950
    assert until == 1099
    assert len(next(event for event in events if event.kind == "incident").venues) == 1


@pytest.mark.parametrize(("factor", "bars", "count"), [(1.02, 2, 0), (1.02, 3, 1), (1.006, 50, 0)])
def test_it_takes_three_closes_and_more_than_fees_explain(factor, bars, count):
    assert len(diverged(venue("a"), scaled(venue("b"), factor, 900, 900 + bars))) == count


@pytest.mark.parametrize(("factor", "count"), [(1.005, 1), (1.003, 0)])
def test_a_calm_symbol_has_a_tighter_limit(factor, count):
    a, b = (venue(name, TRUE / 20, scatter=0.01) for name in "ab")
    assert len(diverged(a, scaled(b, factor, 900, 950))) == count


@pytest.mark.parametrize(("factor", "count"), [(1.0, 0), (1.01, 0), (1.04, 1)])
def test_a_venue_that_is_usually_apart_has_a_wider_one(factor, count):
    premium = scaled(scaled(venue("b"), 1.012, 0), factor, 900, 950)
    assert len(diverged(venue("a"), premium)) == count


@pytest.mark.parametrize(
    ("wick", "found"), [(0.97, [("X@b", "diverged", 900, 903, 901)]), (0.98, [])]
)
def test_one_long_wick_is_enough(wick, found):
    b = venue("b")
    b.low[900] *= wick
    assert diverged(venue("a"), b) == found


def test_a_short_calm_does_not_end_it():
    b = scaled(scaled(venue("b"), 1.02, 900, 920), 1.02, 928, 950)
    assert diverged(venue("a"), b, venue("c")) == [("X@b", "diverged", 900, 905, 950)]


def test_a_venue_may_lead_a_crash_by_a_bar():
    assert diverged(scaled(venue("a"), 0.9, 900), scaled(venue("b"), 0.9, 901)) == []


@pytest.mark.parametrize(("fault", "reason"), [(frozen, "frozen"), (without, "silent")])
def test_a_frozen_or_silent_venue_is_no_reference(fault, reason):
    a, b = (scaled(venue(name), 0.9, 901) for name in "ab")
    assert [each[:2] for each in incidents(events_of(a, fault(b, 900, 1000)))] == [("X@b", reason)]


def test_a_venue_in_another_unit_has_only_that_incident():
    found = incidents(events_of(venue("a"), scaled(venue("b"), 100, 900, 1100)))
    assert [each[:2] for each in found] == [("X@b", "unit_change")]


def test_other_symbols_are_not_compared():
    assert (
        events_of(venue("a"), scaled(venue("b", symbol="Y"), np.linspace(1, 1.1, 300), 900)) == []
    )


def test_one_symbol_that_jumps_at_five_venues_is_no_market_event():
    feed = in_order(*(scaled(venue(name), 0.9, 900) for name in "abcde"))
    assert market_events(feed, **ALWAYS) == []


@pytest.mark.parametrize(("factor", "first"), [(1.02, 12), (1.05, 0)])
def test_venues_are_compared_from_their_first_bars(factor, first):
    ((_, _, since, _, _),) = diverged(venue("a"), scaled(venue("b"), factor, first, 50))
    assert since <= first + 1
