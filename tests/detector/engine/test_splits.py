"""When a move is marked as a possible split."""

import numpy as np
import pytest

from tests.support.markets import noise, prices, scanned, series, story, times, upheld

DAILY = {"interval": "1d"}


def halved(at, missing=0, **settings):
    returns = noise(1000)
    returns[at] = -np.log(2)
    stamps = np.delete(times(1000 + missing, **settings), np.s_[at : at + missing])
    return scanned(series(prices(returns), stamps), **settings)[0]


@pytest.mark.parametrize(
    ("at", "missing", "settings", "reason"),
    [
        (500, 15, {}, "missing_bars"),
        (540, 0, {"calendar": "XSHG"}, "lunch"),
        (500, 15, {"calendar": "24/7"}, "missing_bars"),
        (585, 0, {}, "possible_split"),
        (585, 15, {}, "possible_split"),
        (500, 525, {"calendar": "24/7"}, "possible_split"),
    ],
    ids=["halt", "lunch", "outage", "night", "late open", "night in a calendar without any"],
)
def test_shares_split_only_between_sessions(at, missing, settings, reason):
    events = halved(at, missing, **settings)
    assert story(events) == upheld("gap", reason)
    assert {event.split for event in events} == {"2:1" if reason == "possible_split" else None}


def splits_in(returns):
    bars = series(prices(returns), times(len(returns), "2005-01-03", **DAILY))
    jumps = [e for e in scanned(bars, **DAILY)[0] if e.kind == "jump" and e.status == "confirmed"]
    return [event.split for event in jumps if abs(event.log_return) > 0.6]


def test_a_series_that_often_moves_that_far_needs_more_for_a_split():
    returns = 20 * noise(700)
    returns[500], returns[600] = -np.log(2), np.log(10)
    assert splits_in(returns) == ["2:1", "1:10"]
    returns[100] = -0.55
    assert splits_in(returns) == ["2:1", "1:10"]
    returns[250] = 0.52
    assert splits_in(returns) == [None, "1:10"]


def test_wild_years_are_forgotten_and_splits_do_not_count_as_wild():
    returns = 20 * noise(2400)
    returns[[100, 200]], returns[[1400, 1700, 2000, 2300]] = 0.55, -np.log(2)
    assert splits_in(returns) == ["2:1"] * 4


def test_a_series_that_keeps_halving_and_doubling_is_not_splitting():
    """The first follows no other, so it does not count. It takes two to make a series wild."""
    returns = 20 * noise(700)
    returns[100::200], returns[200::200] = -np.log(2), np.log(2)
    assert splits_in(returns) == ["2:1", "1:2", "2:1", None, None, None]


def test_a_bad_print_is_no_split_and_hides_none():
    returns = 20 * noise(700)
    returns[[200, 300]], returns[[201, 301]], returns[500] = np.log(9), -np.log(9), -np.log(2)
    assert splits_in(returns) == ["2:1"]
    returns[200], returns[201] = np.log(10), -np.log(10)
    events = scanned(series(prices(returns), **DAILY), **DAILY)[0]
    assert [(e.reason, e.split) for e in events if e.status == "retracted"] == [
        ("bad_print", None)
    ] * 2
