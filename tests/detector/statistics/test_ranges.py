import numpy as np
import pytest

from jumpwatch.detector.statistics.ranges import RANGES, bar_sigma, range_sigma, update_ranges


def brownian_bars(trades, count=4000):
    """Each bar's return and wicks, from a random walk whose σ is 1 a bar."""
    paths = np.random.default_rng(0).normal(0, trades**-0.5, (count, trades)).cumsum(axis=1)
    close = paths[:, -1]
    upper = paths.max(axis=1).clip(0) - close.clip(0)
    return close, upper, close.clip(max=0) - paths.min(axis=1).clip(max=0)


def test_one_bars_estimate_is_unbiased_and_far_steadier_than_its_return():
    close, upper, lower = brownian_bars(2000)
    sigmas = bar_sigma.py_func(np.abs(close), upper + lower)
    assert sigmas.mean() == pytest.approx(1, abs=0.03)
    assert sigmas.std() < 0.4 * np.std(np.sqrt(np.pi / 2) * np.abs(close))


@pytest.mark.parametrize("trades", [2, 10, 500])
def test_sigma_is_right_however_few_trades_a_bar_has(trades):
    state, found = np.zeros(1, RANGES)[0], []
    for number, (close, upper, lower) in enumerate(zip(*brownian_bars(trades), strict=True)):
        update_ranges(state, close, np.nan if number % 10 == 0 else upper, lower, 0.01)
        found.append(range_sigma(state))
    assert np.mean(found[500:]) == pytest.approx(0.01, rel=0.05)
