"""The measures and test statistics of sessions, from their log returns."""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, kernel, step

MEASURES = np.dtype(
    [("returns", "i8")]
    + [(name, "f8") for name in ("rv", "bv", "medrv", "rs_down", "rs_up", "jump_share")]
    + [(name, "f8") for name in ("bns", "jo", "aj")]
)
FEWEST_MOVES = 20
"""Returns other than zero that a test needs. They must also be half of the session's."""


def _moment(power: float) -> float:
    """E|Z|^power."""
    return float(2 ** (power / 2) * math.gamma((power + 1) / 2) / math.sqrt(math.pi))


_MEDIAN = math.pi / (6 - 4 * math.sqrt(3) + math.pi)
_TRIPOWER = _moment(4 / 3) ** -3
_BNS_VARIANCE = math.pi**2 / 4 + math.pi - 5
_SWAP_VARIANCE = _moment(6) / 9 * _moment(1.5) ** -4
_AJ_VARIANCE = 160 / 3
"""M(p, k) of the paper, for p = 4 and k = 2."""
_TRUNCATION = 5.0
"""In σ: the returns from which Aït-Sahalia and Jacod's variance is estimated."""


def measure_sessions(returns: Array, ends: Array) -> Array:
    """A `MEASURES` row for each run of returns up to one of `ends`, with NaN for a blank."""
    table = np.empty(len(ends), MEASURES)
    _measure(np.ascontiguousarray(returns, np.float64), np.array(ends, np.int64), table)
    return table


def p_values(table: Array) -> dict[str, Array]:
    """A jump raises `bns`, lowers `aj`, and moves `jo` with its own sign."""

    def above(z: Array) -> Array:
        return np.array([math.erfc(each) / 2 for each in (z / math.sqrt(2)).tolist()], float)

    return {
        "bns": above(table["bns"]),
        "jo": 2 * above(np.abs(table["jo"])),
        "aj": above(-table["aj"]),
    }


@kernel
def _measure(returns: Array, ends: Array, table: Array) -> None:
    for at in range(len(ends)):
        own, row = returns[ends[at - 1] if at else 0 : ends[at]], table[at]
        row["returns"] = len(own)
        row["rv"] = row["rs_down"] = row["rs_up"] = row["bv"] = row["medrv"] = math.nan
        row["jump_share"] = row["bns"] = row["jo"] = row["aj"] = math.nan
        moves = _variations(own, row) if len(own) >= 3 else 0
        if moves >= max(FEWEST_MOVES, len(own) / 2) and row["bv"] > 0:
            row["jump_share"] = max(1 - row["bv"] / row["rv"], 0.0)
            row["bns"] = _barndorff_nielsen_shephard(own, row["rv"], row["bv"])
            row["jo"] = _jiang_oomen(own, row["rv"], row["bv"])
            row["aj"] = _ait_sahalia_jacod(own, row["bv"])


@step
def _variations(returns: Array, row: Record) -> int:
    """Gives the number of returns that are not zero."""
    n, moves = len(returns), 0
    down = up = products = medians = before = earlier = 0.0
    for at in range(n):
        size = abs(returns[at])
        down += min(returns[at], 0.0) ** 2
        up += max(returns[at], 0.0) ** 2
        products += size * before
        if at >= 2:
            medians += max(min(earlier, before), min(max(earlier, before), size)) ** 2
        moves += size > 0
        earlier, before = before, size
    if down + up > 0:
        row["rv"], row["rs_down"], row["rs_up"] = down + up, down, up
        row["bv"], row["medrv"] = math.pi / 2 * products, _MEDIAN * n / (n - 2) * medians
    return moves


@step
def _barndorff_nielsen_shephard(returns: Array, rv: float, bv: float) -> float:
    n, total = len(returns), 0.0
    for at in range(2, n):
        product = abs(returns[at] * returns[at - 1] * returns[at - 2])
        total += product * np.cbrt(product)
    quarticity = n * n / (n - 2) * _TRIPOWER * total
    return math.sqrt(n) * (1 - bv / rv) / math.sqrt(_BNS_VARIANCE * max(1.0, quarticity / bv**2))


@step
def _jiang_oomen(returns: Array, rv: float, bv: float) -> float:
    n, excess, total = len(returns), 0.0, 0.0
    for at in range(n):
        r = returns[at]
        # Swap variance less realised variance. Subtracting the two would leave mostly rounding.
        if abs(r) < 0.01:
            excess += r**3 * (1 / 3 + r * (1 / 12 + r * (1 / 60 + r * (1 / 360 + r / 2520))))
        else:
            excess += 2 * (math.expm1(r) - r) - r * r
        if at >= 3:
            product = abs(r * returns[at - 1] * returns[at - 2] * returns[at - 3])
            total += product * math.sqrt(product)
    # As with the quarticity, no path of volatility gives less than a constant one does.
    variance = max(_SWAP_VARIANCE * float(n) ** 3 / (n - 3) * total, 15 / 9 * bv**3)
    return n * bv / math.sqrt(variance) * excess / (rv + excess)


@step
def _ait_sahalia_jacod(returns: Array, bv: float) -> float:
    n, limit = len(returns), _TRUNCATION * math.sqrt(bv / len(returns))
    fine = coarse = fourth = eighth = 0.0
    for at in range(n):
        power = returns[at] ** 4
        fine += power
        if at % 2:
            coarse += (returns[at - 1] + returns[at]) ** 4
        elif at == n - 1:  # It has no partner, and counts as half a pair does without jumps.
            coarse += min(2 * power, power + 3 * (bv / n) ** 2)
        if abs(returns[at]) <= limit:
            fourth, eighth = fourth + power, eighth + power * power
    if fourth == 0:
        return math.nan
    unevenness = max(n * (eighth / 105) / (fourth / 3) ** 2, 1.0)
    return (coarse / fine - 2) / math.sqrt(_AJ_VARIANCE / n * unevenness)
