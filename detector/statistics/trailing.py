"""The trailing σ of daily and longer bars: the root mean square of the last 60 returns.

It is the yardstick that people hold a day's move to. The local σ and the day's follow the last few
bars, so the nervous week that leads up to a shock makes the shock look small in both.
"""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, step

TRAILING_BARS = 60
TRAILING = np.dtype([("count", "i8")])
"""Beside a ring of |return|."""
_FEWEST, _CLIP = 40, 12.0


@step
def standardise_trailing(state: Record, ring: Array, move: float, least_sigma: float) -> float:
    """The return in the trailing σ, which it then helps to estimate. NaN until there is one."""
    total, count, z = 0.0, min(state["count"], len(ring)), math.nan
    for index in range(len(ring)):
        total += np.float64(ring[index]) ** 2
    size = abs(move)
    if count >= _FEWEST:
        sigma = max(math.sqrt(total / count), least_sigma)
        # One split must not hide a quarter's shocks.
        z, size = move / sigma, min(size, _CLIP * sigma)
    ring[state["count"] % len(ring)] = size
    state["count"] += 1
    return z
