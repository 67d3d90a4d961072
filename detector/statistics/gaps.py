"""Moves across a break or missing bars, judged against what is usual for such a gap."""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, step
from jumpwatch.detector.sessions.grid import LUNCH
from jumpwatch.detector.statistics.volatility import SIGMA_PER_MEAN

BREAKS = np.dtype([("mean", "f4", 3), ("weight", "f4", 3)])
"""For lunch, overnight and weekend breaks: the usual |move|, in σ of a whole session."""
BOUNCE = np.dtype([("square", "f4"), ("weight", "f4")])
"""An EWMA of the squared move after a pause in a symbol's trades."""
OPENINGS = np.dtype([("log_median", "f4"), ("count", "f4")])
"""The median |move| of a symbol's nights and weekends, over the last year or two."""

_PRIOR = (0.1, 0.55, 0.55)
_PRIOR_WEIGHT, _MEMORY = 3.0, 40.0
_CALM_PAUSES, _PAUSES_MEMORY = 20.0, 200.0
"""A symbol starts as if it had had so many pauses without a move, so a few halts teach little."""
_UNUSUAL_SHARE, _UNUSUAL_WIDTH = 0.02, 8.0
LARGE_GAP, _LARGE_IN_MEDIANS, _LARGE_IN_SIGMAS = 0.045, 4.0, 3.0
_MEDIAN_PER_SIGMA, _OPENINGS_MEMORY = 0.55, 250


@step
def traded_sigma(slots: Array, slot: int, bars: int, sigma: float) -> float:
    """σ of the move over `bars` bars that end in `slot`."""
    counted = min(bars, len(slots))
    variance = 0.0
    for back in range(counted):
        variance += slots[(slot - back) % len(slots)]["factor"] ** 2
    return sigma * math.sqrt(variance * bars / counted)


@step
def bounce_sigma(bounce: Record) -> float:
    """A thin symbol's trades bounce between bid and ask, however short the pause between them."""
    return math.sqrt(bounce["square"])


@step
def standardise_pause(bounce: Record, move: float, traded: float, learns: bool) -> float:
    """The move over missing bars in σ of such moves, which it may then help to estimate."""
    sigma = max(traded, bounce_sigma(bounce))
    if learns:
        bounce["weight"] = min(bounce["weight"] + 1, _PAUSES_MEMORY)
        seen = min(abs(move), 4 * sigma) ** 2
        bounce["square"] += (seen - bounce["square"]) / (bounce["weight"] + _CALM_PAUSES)
    return move / sigma


@step
def usual_break(state: Record, kind: int) -> float:
    """Its mean |move|, in σ of a whole session."""
    index = kind - LUNCH
    return float(state["mean"][index] if state["weight"][index] else _PRIOR[index])


@step
def standardise_gap(state: Record, kind: int, move: float, traded: float, session: float) -> float:
    """The move across a break in σ of such breaks, which it then helps to estimate.

    `traded` is the σ of the trading time that the gap spans, and `session` that of a whole day.
    """
    index, usual = kind - LUNCH, usual_break(state, kind)
    sigma = max(SIGMA_PER_MEAN * usual * session, traded)
    state["weight"][index] = min(state["weight"][index] + 1, _MEMORY)
    seen = min(abs(move), 4 * sigma) / session
    state["mean"][index] = usual + (seen - usual) / (state["weight"][index] + _PRIOR_WEIGHT)
    z: float = move / sigma
    return z


@step
def gap_probability(z: float) -> float:
    """The posterior that a gap is unusual.

    Usual gaps follow Student's t with 4 degrees of freedom, and one in fifty is 8 times as wide.
    """
    t_squared = (z * SIGMA_PER_MEAN) ** 2 / 4
    ratio = ((1 + t_squared) / (1 + t_squared / _UNUSUAL_WIDTH**2)) ** 2.5 / _UNUSUAL_WIDTH
    odds: float = ratio * _UNUSUAL_SHARE / (1 - _UNUSUAL_SHARE)
    return odds / (1 + odds)


@step
def observe_opening(state: Record, move: float, z: float) -> float:
    """The move in median openings, which it then helps to estimate. `z` gives the first guess."""
    if state["count"] == 0:
        state["log_median"] = math.log(_MEDIAN_PER_SIGMA * move / z)
    size: float = move / math.exp(state["log_median"])
    state["count"] = min(state["count"] + 1, _OPENINGS_MEMORY)
    # Steps of this length towards each value converge on the median (Robbins and Monro).
    state["log_median"] += math.copysign(1.5 / (state["count"] + _PRIOR_WEIGHT), abs(size) - 1)
    return size


@step
def large_gap_probability(move: float, z: float, medians: float) -> float:
    """A half for 4.5% that is also 4 median openings; or, within a session, 3 σ of such a gap.

    In a crisis σ soars, and `gap_probability` finds a fall of 10% usual. No trader does.
    """
    unusual = z / _LARGE_IN_SIGMAS if math.isnan(medians) else medians / _LARGE_IN_MEDIANS
    odds = min(abs(move) / LARGE_GAP, abs(unusual)) ** 8
    return odds / (1 + odds)
