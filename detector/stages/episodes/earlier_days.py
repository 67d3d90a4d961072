"""Gives a symbol's ranks the days that another engine has seen, from before its own first bar."""

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.stages.episodes.path import POINTS, Symbol
from jumpwatch.detector.stages.episodes.ranks import DAYS


def past_days(symbol: Symbol) -> int:
    """How many it has had before that of its newest bar, whose date is `path["date"]`."""
    return int(symbol.points[(symbol.path["count"] - 1) % POINTS]["day"])


def daily_maxima(symbol: Symbol) -> Array:
    """A column for each day that it keeps: the oldest first, and its newest bar's last."""
    today = past_days(symbol)
    filed = symbol.maxima[:, np.arange(max(today + 1 - DAYS, 0), today) % DAYS]
    return np.column_stack([filed, symbol.points[(symbol.path["count"] - 1) % POINTS]["largest"]])


def replace_first_days(symbol: Symbol, count: int, maxima: Array) -> None:
    """The days in `maxima` take the place of its first `count`, if they are more.

    Both must end with the same day. Its later days are renumbered, in open episodes too.
    """
    added = maxima.shape[1] - count
    if added <= 0:
        return
    symbol.points["day"] += added
    symbol.episodes["day"] += added
    symbol.maxima[:] = np.roll(symbol.maxima, added, axis=1)
    kept = np.arange(max(past_days(symbol) + 1 - DAYS, 0), maxima.shape[1])
    symbol.maxima[:, kept % DAYS] = maxima[:, kept]
