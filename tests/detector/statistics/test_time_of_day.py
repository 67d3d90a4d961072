import numba
import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.statistics.time_of_day import SLOT, new_scratch, prior_shape, refit_factors
from tests.support.markets import SIGMA, engine, noise, prices, series, times


def learnt(shape, days, start, **settings):
    """The engine after `days` sessions whose σ is `shape` of the local time in hours."""
    detector = engine(**settings)
    grid = detector.config.grid
    stamps = times(days * grid.bars_per_day, start, **settings)
    local = pd.to_datetime(stamps, utc=True).tz_convert(grid.calendar.zone)
    hours = (local.hour + local.minute / 60).to_numpy()
    returns = SIGMA * shape(hours) * np.random.default_rng(0).standard_normal(len(stamps))
    outcome = detector.push(series(prices(returns), stamps))
    return (
        detector.symbols.used("measure")["slots"]["factor"][0],
        np.concatenate(outcome.bars),
        hours,
    )


def test_a_spike_keeps_its_local_time_through_a_clock_change_and_a_half_day():
    factors, bars, hours = learnt(lambda h: np.where(h == 10, 4, 1), 60, "2024-09-16")
    assert factors.argmax() == 15
    assert factors[15] / np.median(factors) == pytest.approx(4, rel=0.25)
    assert set(bars["slot"][hours == 10]) == {15}
    assert np.std(bars["z"][hours == 10][30:]) < 1.5


def test_the_afternoon_after_a_lunch_break_has_its_own_level():
    factors, bars, hours = learnt(
        lambda h: np.where(h >= 13, 2, 1), 40, "2019-03-01", calendar="XSHG"
    )
    morning, afternoon = (np.median(factors[bars["slot"][at]]) for at in (hours < 12, hours >= 13))
    assert afternoon / morning == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("calendar", ["XNYS", "24/7"])
def test_a_market_without_a_pattern_gets_a_flat_factor(calendar):
    factors, _, _ = learnt(np.ones_like, 30, "2024-01-02", calendar=calendar)
    assert np.std(factors) < 0.06


def test_the_prior_makes_the_first_week_usable():
    _, bars, hours = learnt(lambda h: 1 + 2 * np.exp(-(h - 9.5) * 1.5), 5, "2024-01-02")
    assert np.nanstd(bars["z"][(hours < 9.8) & bars["warm"]]) < 1.5
    prior = prior_shape(engine().config.grid)
    assert prior[0] > prior[-1] > prior[120]


def test_only_past_days_count_and_one_jump_barely_does():
    returns = noise(195 * 31)
    jumpy = returns.copy()
    jumpy[195 * 29 + 100] = 0.2

    def factors(returns, bars):
        detector = engine()
        detector.push(series(prices(returns))[:bars])
        return detector.symbols.used("measure")["slots"]["factor"][0]

    np.testing.assert_array_equal(factors(returns, 195 * 30), factors(jumpy, 195 * 30))
    np.testing.assert_allclose(factors(returns, 195 * 31), factors(jumpy, 195 * 31), rtol=0.1)


def test_the_factors_do_not_depend_on_the_unit_of_the_means():
    grid = engine().config.grid
    slots = np.zeros((2, grid.slots), SLOT)
    slots["weight"] = 50
    slots["mean"] = np.outer([1, 3], np.where(np.arange(grid.slots) < 60, 2, 1))
    refit = numba.njit(lambda *arguments: refit_factors(*arguments))
    for each in slots:
        refit(each, prior_shape(grid), new_scratch(grid.slots))
    np.testing.assert_allclose(slots["factor"][1], slots["factor"][0], rtol=1e-4)
    assert slots["factor"][0, 30] / slots["factor"][0, 120] == pytest.approx(2, rel=0.1)
    assert slots["factor"][0].mean() == pytest.approx(1, rel=1e-3)
