"""The size and power of the daily tests: `python -m benchmarks.daily_tests`."""

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.scanning.realised.measures import measure_sessions, p_values


def simulated_days(days: int, n: int, share: float, steady: bool, seed: int = 0) -> Array:
    """Returns by day. One jump, at any place and of either sign, makes `share` of the variance.

    Volatility that is not `steady` is twice as high at the open as at noon, and wanders by a third.
    """
    rng, clock = np.random.default_rng(seed), np.linspace(0, 1, n)
    sigma = np.ones((days, n))
    if not steady:
        wander = np.cumsum(rng.standard_normal((days, n)), axis=1) / np.sqrt(n) / 3
        sigma = (1 + np.exp(-8 * clock) + 0.4 * np.exp(8 * (clock - 1))) * np.exp(wander)
    sigma *= 0.01 / np.sqrt((sigma**2).sum(axis=1, keepdims=True))
    returns: Array = sigma * rng.standard_normal((days, n))
    jumps = rng.choice([-0.01, 0.01], days) * np.sqrt(share / (1 - share))
    returns[np.arange(days), rng.integers(n, size=days)] += jumps
    return returns


def rejections(returns: Array, alpha: float) -> dict[str, float]:
    days, n = returns.shape
    table = measure_sessions(returns.ravel(), n * np.arange(1, days + 1))
    return {test: float((p < alpha).mean()) for test, p in p_values(table).items()}


if __name__ == "__main__":
    print("| Returns a day | Test | No jump, steady | No jump | Jump of 20% | Jump of 50% |")
    print("|---" * 6 + "|")
    for _n in (25, 77, 194, 1440):
        _cases = (0, True), (0, False), (0.2, False), (0.5, False)
        _rates = [rejections(simulated_days(20_000, _n, *case), 0.01) for case in _cases]
        for _test in _rates[0]:
            _cells = " | ".join(f"{each[_test]:.1%}" for each in _rates)
            print(f"| {_n:,} | {_test.upper()} | {_cells} |")
