"""A symbol at several venues in messages, from bars through the engine."""

import io
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.market_returns import page_parts
from jumpwatch.detector.market.overview import overviews
from jumpwatch.detector.times import HOUR, format_time
from jumpwatch.scanning.messages import MessageScan
from tests.jumpwatch.paging.test_wishes import Desk
from tests.support.markets import engine, noise, times
from tests.support.shocks import incident, over

BARS, AT = 140, 100


@cache
def _calm(symbols, venues):
    common = np.column_stack([noise(BARS, seed) for seed in range(symbols)]).repeat(venues, axis=1)
    own = np.column_stack([noise(BARS + 1, 100 + seed) for seed in range(symbols * venues)])
    return common + np.diff(own, axis=0) / 10


def calm(symbols=1, venues=3):
    return _calm(symbols, venues).copy()


def scanned(returns, venues=3, incidents=(), desk=None, wicks=None):
    """The engine's own incidents are left out."""
    names = [f"S{at // venues}@{'abcde'[at % venues]}" for at in range(returns.shape[1])]
    closes = 100 * np.exp(returns.cumsum(axis=0))
    detector, scan = engine(), MessageScan((desk or Desk()).pager, io.BytesIO())
    highs = None if wicks is None else (closes * np.exp(wicks)).ravel()
    stamps = times(BARS).repeat(len(names))
    outcome = detector.push(Bars(names * BARS, stamps, closes.ravel(), high=highs))
    scan.add_events([*(each for each in outcome.events if each.kind != "incident"), *incidents])
    scan.add_parts(page_parts(outcome, detector.config))
    return scan


def told(returns, *arguments, **settings):
    return list(scanned(returns, *arguments, **settings).messages())


def diverged(bar, noticed, **venues):
    since, as_of = (format_time(int(times(BARS)[at])) for at in (bar, noticed))
    event = incident("S0@a", "diverged", price=105.0, change=0.05, venues=venues)
    return replace(event, time=since, since=since, as_of=as_of)


def test_a_move_on_all_venues_is_one_message():
    returns = calm()
    returns[AT] += 0.05
    (message,) = told(returns)
    assert " · on 3 venues" in message.title
    assert sorted(each.symbol for each in message.facts) == ["S0@a", "S0@b", "S0@c"]
    assert all(each.change == pytest.approx(0.05, abs=0.01) for each in message.facts)
    assert "Also" not in message.body


def test_venues_that_follow_add_nothing_until_the_move_grows():
    returns = calm()
    returns[[AT, AT + 1, AT + 2], [0, 1, 2]] += 0.05
    assert len(told(returns)) == 1
    returns[AT + 4] += 0.06
    first, second = told(returns)
    assert second.title.startswith("S0 now +1")
    assert first.key == second.key


def test_a_move_on_one_venue_says_so():
    returns = calm()
    returns[AT, 0] += 0.05
    returns[AT - 5 :, 2] = 0
    (message,) = told(returns)
    lead, other = message.facts
    assert " · on a only" in message.title
    assert message.lines[1].startswith("On a only; b ")
    assert (lead.symbol, other.symbol, other.start) == ("S0@a", "S0@b", lead.start)
    assert abs(other.change) < 0.005


@pytest.mark.parametrize(
    ("sizes", "where"),
    [([0.05, 0, 0], "on a only"), ([0.03, 0, 0], "on a"), ([0.05, 0.04, 0], "on 2 venues")],
)
def test_a_wick_is_on_one_venue_only_if_it_would_have_shown_on_the_others(sizes, where):
    wicks = np.zeros((BARS, 3))
    wicks[AT] = sizes
    assert where in told(calm(), wicks=wicks)[0].title.split(" · ")


@pytest.mark.parametrize("others", ["frozen", "went a third as far", "muted"])
def test_only_needs_prices_that_bear_it_out(others):
    returns, desk = calm(), Desk()
    returns[AT, 0] += 0.012
    if others == "frozen":
        returns[AT - 3 :, 1:] = 0
    elif others == "muted":
        desk.wish("*@b", "*@c")
    else:
        returns[AT, 1] = 0.0045
    (message,) = told(returns, desk=desk)
    assert " · on a" in message.title
    assert "only" not in str(message)


@pytest.mark.parametrize("noticed", [AT + 1, AT + 2])
def test_a_divergence_and_its_move_are_one_message(noticed):
    returns = calm()
    returns[AT, 0] += 0.05
    (message,) = told(returns, incidents=[diverged(AT, noticed, b=100.0, c=100.1)])
    assert " · on a only" in message.title
    assert ("5.0% above the other venues" in message.body) == (noticed == AT + 1)


@pytest.mark.parametrize(("venues", "count"), [(1, 1), (3, 2)])
def test_a_divergence_that_was_told_hides_no_move_of_all_venues(venues, count):
    returns = calm()
    returns[AT, :venues] += 0.05
    assert len(told(returns, incidents=[diverged(AT - 3, AT - 1, b=100.0, c=100.1)])) == count


@pytest.mark.parametrize(("bars", "count"), [(10, 1), (35, 2)])
def test_the_end_of_a_divergence_that_its_move_told_is_news_if_it_lasted(bars, count):
    returns, first = calm(), diverged(AT, AT + 2, b=100.0, c=100.1)
    returns[AT, 0] += 0.05
    until, as_of = (format_time(int(times(BARS)[AT + bars + late])) for late in (0, 1))
    passing = replace(diverged(AT, AT + 32), symbol="OTHER", id="unknown", status="confirmed")
    end = replace(first, status="confirmed", until=until, as_of=as_of)
    found = told(returns, incidents=[first, passing, end])
    assert len(found) == count
    assert ("was up to 5.0% above" in found[-1].title) == (count == 2)


def test_of_two_venues_either_may_be_wrong():
    first = incident("S0@a", "diverged", price=105.0, change=0.05, venues={"b": 100.0})
    opening, end = Desk().hears(first, replace(over(first, 20), change=0.07))
    assert opening.title == "S0 on a and b went 5.0% apart"
    assert opening.lines == ["Since 14:00 UTC, at first a 105.00; b 100.00. Either may be wrong."]
    assert end.title == "S0 on a and b is back in line after 40 min"


@pytest.mark.parametrize(("symbols", "venues"), [(3, 5), (10, 2)])
def test_a_market_counts_each_symbol_once(symbols, venues):
    returns = calm(symbols, venues)
    returns[AT] -= 0.04
    returns[AT - 20 :, 0] = 0
    scan = scanned(returns, venues)
    (message,), (overview,) = scan.messages(), overviews(scan.markets(), 2 * HOUR)
    assert overview.of == overview.down == symbols
    if symbols < 10:
        assert message.lines[-1].count(" on ") == 2
    else:
        assert " · 10 of 10 down" in message.title
        assert len({each.symbol[:2] for each in message.facts[1:]}) == 6
