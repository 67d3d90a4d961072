"""Moves across a break or missing bars, judged against what is usual for such a gap."""

import math

import numpy as np

from detector.compiled import Array, Record, step
from detector.sessions.grid import LUNCH, MISSING
from detector.statistics.volatility import SIGMA_PER_MEAN

BREAKS = np.dtype([("mean", "f4", 3), ("weight", "f4", 3)])
"""For lunch, overnight and weekend breaks: the usual |move|, in σ of a whole session."""

_PRIOR = (0.1, 0.55, 0.55)
_PRIOR_WEIGHT, _MEMORY = 3.0, 40.0
_UNUSUAL_SHARE, _UNUSUAL_WIDTH = 0.02, 8.0
_SPLITS = ((3, 2), *((n, 1) for n in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)))


@step
def traded_sigma(slots: Array, slot: int, bars: int, sigma: float) -> float:
    """σ of the move over `bars` bars that end in `slot`."""
    counted = min(bars, len(slots))
    variance = 0.0
    for back in range(counted):
        variance += slots[(slot - back) % len(slots)]["factor"] ** 2
    return sigma * math.sqrt(variance * bars / counted)


@step
def judge_gap(state: Record, kind: int, move: float, traded: float, session: float) -> float:
    """The move in σ of such gaps, which it then helps to estimate.

    `traded` is the σ of the trading time that the gap spans, and `session` that of a whole day.
    """
    if kind == MISSING:
        return move / traded
    index = kind - LUNCH
    weight = state["weight"][index]
    usual = state["mean"][index] if weight else _PRIOR[index]
    sigma = max(SIGMA_PER_MEAN * usual * session, traded)
    state["weight"][index] = min(weight + 1, _MEMORY)
    seen = min(abs(move), 4 * sigma) / session
    state["mean"][index] = usual + (seen - usual) / (state["weight"][index] + _PRIOR_WEIGHT)
    z: float = move / sigma
    return z


def gap_probability(z: Array) -> Array:
    """The posterior that a gap is unusual.

    Usual gaps follow Student's t with 4 degrees of freedom, and one in fifty is 8 times as wide.
    """
    t_squared = (z * SIGMA_PER_MEAN) ** 2 / 4
    ratio = ((1 + t_squared) / (1 + t_squared / _UNUSUAL_WIDTH**2)) ** 2.5 / _UNUSUAL_WIDTH
    odds = ratio * _UNUSUAL_SHARE / (1 - _UNUSUAL_SHARE)
    probability: Array = odds / (1 + odds)
    return probability


def possible_split(move: float) -> str | None:
    """The split, as in `4:1` or `1:10`, that explains a log return to within 6%."""
    new, old = min(_SPLITS, key=lambda split: abs(abs(move) - math.log(split[0] / split[1])))
    if abs(abs(move) - math.log(new / old)) > 0.06:
        return None
    return f"{new}:{old}" if move < 0 else f"{old}:{new}"
