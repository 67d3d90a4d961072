"""The day's σ: how far a bar usually moves these days, at whatever time of day.

The local σ divides out the time of day, and so the news that comes at the same time each day. This
one does not. It is the larger of the last few days' σ and the last 30 bars', so a bar must stand
out from a quiet morning and from the volatility just before it alike.
"""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, step
from jumpwatch.detector.statistics.volatility import SIGMA_PER_MEAN

LEVEL = np.dtype([("recent", "f8"), ("week", "f8"), ("traded", "f8")], align=True)
"""EWMAs of |return|: for one bar of time, and like `week` but from one traded bar to the next."""

_RECENT_BARS = 16
"""The mean age of a bar in a window of 30."""
_WEEK_DAYS, _FEWEST_WEEK_BARS = 2.5, 40
_CLIP = 12.0
"""In the day's σ. One split or bad tick must not hide a week of news."""


def opening_allowance(prior: Array) -> Array:
    """For each slot, how much wider a bar is at any exchange: 1, except after the open.

    It comes from the prior shape alone, so nothing that a symbol does can raise it.
    """
    allowance: Array = np.maximum(np.exp(prior) / np.exp(prior).mean() / 1.3, 1.0) ** 2
    return allowance


@step
def day_sigma(level: Record) -> float:
    sigma: float = SIGMA_PER_MEAN * max(level["recent"], level["week"])
    return sigma


@step
def update_level(
    level: Record, move: float, span: int, sigma: float, count: int, bars_per_day: int
) -> None:
    """Learn from the symbol's `count`th return, over `span` bars. A NaN `sigma` clips nothing."""
    size = abs(move) / math.sqrt(span)
    clipped = _CLIP * sigma if size > _CLIP * sigma else size
    week_bars = max(_WEEK_DAYS * bars_per_day, _FEWEST_WEEK_BARS)
    level["recent"] += (clipped - level["recent"]) / min(count, _RECENT_BARS)
    level["week"] += (clipped - level["week"]) / min(count, week_bars)
    week_trades = max(week_bars / span, 2)
    level["traded"] += (clipped * math.sqrt(span) - level["traded"]) / min(count, week_trades)
