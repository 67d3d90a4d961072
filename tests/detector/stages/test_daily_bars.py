"""Shocks in daily and weekly bars, beside the plain threshold that people use on them."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.daily_shocks import judged, simulated_series
from tests.support.markets import noise, prices, scanned, series, story
from tests.support.tools import shared

DAILY = {"interval": "1d", "calendar": "24/7"}


@pytest.mark.parametrize("candles", [False, True])
@pytest.mark.parametrize(("interval", "calendar"), [("1d", "XNYS"), ("1d", "24/7"), ("7d", "24/7")])
def test_the_shocks_of_a_volatile_series_are_told(interval, calendar, candles):
    bars = simulated_series(interval, calendar, 12, 1500, candles)
    found = judged(bars, interval=interval, calendar=calendar)
    shocks = found[found["size"] >= 5.5]
    assert len(shocks) > 30
    assert shocks["alert"].mean() >= 0.95
    assert shocks["kept"].mean() >= 0.95
    assert found["kept"].sum() < 1.7 * len(shocks)


def test_the_shocks_of_nine_indices_are_told():
    table = pd.read_csv(shared("data/daily/indices_close_2000-2020.csv"), index_col="date")
    found = judged(table)
    shocks = found[found["size"] >= 5.5]
    assert shocks["kept"].mean() > 0.95
    assert found["kept"].sum() < 1.7 * len(shocks)


def test_a_nervous_week_hides_no_shock():
    returns = 30 * np.r_[noise(300), [0.0025, -0.0025] * 3, -0.0075, 3 * noise(20, seed=1)]
    alert, verdict = scanned(series(prices(returns), **DAILY), **DAILY)[0]
    assert story([alert, verdict]) == [("jump", "provisional", None), ("jump", "confirmed", None)]
    assert -alert.scores["day"] < 5.2 < -alert.scores["trailing"]


@pytest.mark.parametrize(("size", "reason"), [(7, None), (20, "bad_print")])
def test_a_day_that_is_undone_is_a_bad_print_only_if_it_is_far_off(size, reason):
    returns = 10 * np.r_[noise(300), -size / 1000, size / 1000, noise(20, seed=1)]
    events = scanned(series(prices(returns), **DAILY), **DAILY)[0]
    verdicts = [event for event in events if event.kind == "jump" and event.status != "provisional"]
    assert {event.reason for event in verdicts} == {reason}


def test_a_split_hides_no_shock_of_the_next_quarter():
    returns = 10 * np.r_[noise(300), -0.3, noise(40, seed=1), 0.012, noise(20)]
    events = scanned(series(prices(returns), **DAILY), **DAILY)[0]
    assert events[-1].scores["trailing"] > 5.5


def test_one_tick_after_a_still_quarter_is_no_shock():
    closes = np.r_[np.resize([1.0, 1.01], 100), np.full(70, 1.0), np.full(20, 1.01)]
    assert scanned(series(closes, **DAILY), **DAILY)[0] == []
