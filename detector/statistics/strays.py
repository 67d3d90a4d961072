"""Stray trades: a high or low that one trade made away from the market, as a late report does.

A real spike eats through the order book, so it brings volume, often leaves the close moved, and is
followed by wider bars. A stray trade does none of these.
"""

import math

from jumpwatch.detector.jit import Record, step

_LONG_WICK = 4.0
"""In σ, on top of the bar's own return."""
_LEAST_SURGE, _EVEN_SURGE, _EVEN_WIDENING = 2.5, 4.0, 1.4
_NOTHING_FOLLOWED = -0.5


@step
def is_long_wick(bar: Record, wick: float) -> bool:
    return bool(wick > _LONG_WICK * bar["spike_sigma"] + abs(bar["return"]))


@step
def has_surge(bar: Record) -> bool:
    return bool(bar["surge"] >= _LEAST_SURGE)


@step
def evidence_at_close(bar: Record) -> float:
    """Above zero if the bar's volume and its close speak for a real spike."""
    volume = 1.6 * math.log(max(bar["surge"], 0.5) / _EVEN_SURGE) if bar["surge"] >= 0 else 0.0
    moved: float = abs(bar["return"]) / bar["spike_sigma"]
    return volume + 0.6 * min(max(moved - 1, 0.0), 2.0)


@step
def evidence_afterwards(widening: float, bars: int) -> float:
    """From the sum of later bars' ranges, each over the usual one.

    Calm counts for little, since a thin book is swept and refilled within a bar.
    """
    if not bars:
        return _NOTHING_FOLLOWED
    return 3 * math.log(max(widening / bars / _EVEN_WIDENING, 0.67))
