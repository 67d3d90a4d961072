"""Possible splits: a move between sessions by a common ratio, far beyond the symbol's own."""

import math

import numpy as np

from jumpwatch.detector.jit import Record, step

EXTREMES = np.dtype([("first", "f4"), ("second", "f4"), ("days_left", "i4")])
"""A symbol's two largest |returns| that were no possible split. Both fade."""

_SPLITS = ((3, 2), *((n, 1) for n in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)))
_SIZES, _WITHIN = np.log([new / old for new, old in _SPLITS]), 0.06
SMALLEST_SPLIT = 0.3
"""No smaller log return comes near any of them."""
_BEYOND = 2.0
"""A split is so many times the second largest. One crash does not make a symbol wild."""
_LARGEST_COUNTED = 1.0
"""So 8:1 and more is a possible split however wild the symbol is."""
_KEPT_A_DAY = 0.5 ** (1 / 1000)
_APART = 250
"""Sessions. A possible split that follows another sooner than this counts among the extremes."""


@step
def fade_extremes(state: Record) -> None:
    state["first"] *= _KEPT_A_DAY
    state["second"] *= _KEPT_A_DAY
    state["days_left"] = max(state["days_left"] - 1, 0)


@step
def least_split(state: Record) -> float:
    return float(max(_BEYOND * state["second"], SMALLEST_SPLIT))


@step
def observe_extreme(state: Record, size: float, least: float) -> None:
    counts = size > state["second"]
    if size >= least and _is_ratio(size):
        counts, state["days_left"] = counts and state["days_left"] > 0, _APART
    if counts:
        size = min(size, _LARGEST_COUNTED)
        state["second"], state["first"] = min(size, state["first"]), max(size, state["first"])


@step
def _is_ratio(size: float) -> bool:
    nearest = math.inf
    for each in _SIZES:
        nearest = min(nearest, abs(size - each))
    return nearest <= _WITHIN


def possible_split(move: float, least: float = SMALLEST_SPLIT) -> str | None:
    """The split, as in `4:1` or `1:10`, that explains a log return to within 6%."""
    if not abs(move) >= least:
        return None
    errors = np.abs(_SIZES - abs(move))
    if errors.min() > _WITHIN:
        return None
    new, old = _SPLITS[errors.argmin()]
    return f"{new}:{old}" if move < 0 else f"{old}:{new}"
