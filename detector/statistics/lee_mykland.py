"""The Lee-Mykland statistic, online.

    z_i = r_i / sqrt(π/2 · mean(|r_j|·|r_(j-1)|, j = i-K+2 … i-1))

is about N(0, 1) without a jump, provided that volatility barely changes over K bars. On real
bars it does change, and the test flags far too much.
"""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, step

BIPOWER = np.dtype([("returns", "i8"), ("previous", "f8"), ("newer", "f8")], align=True)
"""Goes with a ring of K-2 floats."""


def default_window(bars_per_day: int) -> int:
    return math.ceil(math.sqrt(252 * bars_per_day))


def critical_value(bars_per_day: int, alpha: float) -> float:
    """The |z| that a jump-free day exceeds with probability `alpha`; for daily bars, a year.

    >>> round(critical_value(390, 0.01), 8)
    4.36179858
    """
    log_n = math.log(bars_per_day if bars_per_day > 1 else 252)
    a = math.sqrt(2 * log_n)
    return a - math.log(math.pi * log_n) / (2 * a) - math.log(-math.log1p(-alpha)) / a


@step
def update_bipower(state: Record, ring: Array, log_return: float) -> float:
    """Add a return and give its statistic: NaN until the window is full, or if its sum is zero.

    The sum never subtracts, so it cannot drift or turn negative. From the write position on, the
    ring holds suffix sums of the previous lap's products; before it, this lap's products, whose
    sum is `newer`. Turning a full lap into suffix sums costs one addition a bar.
    """
    size, products = len(ring), state["returns"] - 1
    statistic = math.nan
    if products >= 0:
        position = products % size
        total = state["newer"] + ring[position]
        if products >= size and total > 0:
            statistic = log_return / math.sqrt(math.pi / 2 * total / size)
        ring[position] = abs(log_return) * state["previous"]
        state["newer"] += ring[position]
        if position == size - 1:
            for index in range(size - 2, -1, -1):
                ring[index] += ring[index + 1]
            state["newer"] = 0.0
    state["previous"] = abs(log_return)
    state["returns"] += 1
    return statistic
