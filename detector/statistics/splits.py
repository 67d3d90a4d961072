"""Steps by a round ratio: possible splits between sessions, and changes of unit at any time."""

import math

import numpy as np

from jumpwatch.detector.jit import Record, step
from jumpwatch.detector.sessions.grid import ADJACENT

EXTREMES = np.dtype([("first", "f4"), ("second", "f4"), ("days_left", "i4")])
"""A symbol's two largest |returns| that were no possible split. Both fade."""

_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40])
_SIZES, _WITHIN = np.log(_RATIOS), 0.06
_ANY_RATIO = math.log(50) - _WITHIN
"""No price moves so far in a night, so from here on the ratio need not be a common one."""
_IN_SIGMAS = 15.0
"""Where no open shows that it came overnight, a split must be so many of the trailing σ. The
largest days of a volatility index are about ten, and a 2:1 split of a stock is thirty."""
_BEYOND = 2.0
"""A split is so many times the second largest. One crash does not make a symbol wild."""
_LARGEST_COUNTED = 1.0
"""So 8:1 and more is a possible split however wild the symbol is."""
_KEPT_A_DAY = 0.5 ** (1 / 1000)
_APART = 250
"""Sessions. A possible split that follows another sooner than this counts among the extremes."""
_UNIT_WITHIN, _TEN = 0.15, math.log(10)
"""As a log return: what a price may really move in the bar in which its unit changes."""
SMALLEST_UNIT_STEP = 100 / math.exp(_UNIT_WITHIN)


@step
def unit_power(move: float) -> int:
    """The power of ten that explains a log return, or 0. Prices do fall to a tenth."""
    power = round(move / _TEN)
    return power if abs(power) > 1 and abs(move - power * _TEN) < _UNIT_WITHIN else 0


@step
def fade_extremes(state: Record) -> None:
    state["first"] *= _KEPT_A_DAY
    state["second"] *= _KEPT_A_DAY
    state["days_left"] = max(state["days_left"] - 1, 0)


@step
def mark_split(state: Record, bar: Record, previous: float, between_sessions: bool) -> None:
    """Write the bar's `split`, and learn from its return."""
    size, move = abs(bar["return"]), bar["return"]
    counts = size > state["second"]
    if between_sessions:
        least = _BEYOND * state["second"]
        if bar["after"] == ADJACENT and bar["open"] > 0:  # A daily candle.
            move = math.log(bar["open"] / previous)
        elif abs(bar["trailing_z"]) < _IN_SIGMAS:
            least = _BEYOND * _LARGEST_COUNTED
        if abs(move) >= least and _is_ratio(abs(move)):
            bar["split"] = move
            counts, state["days_left"] = counts and state["days_left"] > 0, _APART
    if counts:
        size = min(size, _LARGEST_COUNTED)
        state["second"], state["first"] = min(size, state["first"]), max(size, state["first"])


@step
def _is_ratio(size: float) -> bool:
    found = size >= _ANY_RATIO
    for each in _SIZES:
        found |= abs(size - each) <= _WITHIN
    return found


def possible_split(move: float) -> str | None:
    """The split, as in `4:1` or `1:10`, that explains a log return."""
    errors = np.abs(_SIZES - abs(move))
    if _ANY_RATIO <= abs(move) < math.inf:
        new, old = int(float(f"{math.exp(abs(move)):.1g}")), 1
    elif errors.min() <= _WITHIN:
        new, old = _RATIOS[errors.argmin()].as_integer_ratio()
    else:
        return None
    return f"{new}:{old}" if move < 0 else f"{old}:{new}"
