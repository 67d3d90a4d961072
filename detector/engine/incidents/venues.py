"""A venue whose prices lie beyond all that a symbol's other venues traded at.

A bar is compared with the others' bars from one before it to one after, so that a venue which leads
or lags a real move by a bar has not diverged.
"""

import math
from collections.abc import Sequence

import numpy as np

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.engine.incidents.notices import (
    BESIDE,
    DIVERGED,
    ENDS,
    OPENS,
    Out,
    Rules,
    report,
)
from jumpwatch.detector.features import WARM_RETURNS
from jumpwatch.detector.jit import Array, Record, inner, step

KEPT, MOST_NAMED = 4, 8
"""Bars of each series; and the other venues that an event lists."""
_CLOSES, _CALM = 3, 10
"""So many closes in a row beyond the limit open an incident, and so many within half end it."""
_LEAST, _LEAST_IF_CALM, _IN_RETURNS = 0.008, 0.004, 20.0
"""Fees keep venues up to the second apart, and a lively symbol's up to the first. Between the two,
the limit is so many mean returns of a bar."""
_TIMES_USUAL, _MOST = 4.0, 0.04
"""It is wider for a venue that is usually apart, as a thin one is, up to a point."""
_WICK, _LEAST_WICK = 3.0, 0.025
"""One high or low opens an incident at so many times the limit."""
_MEMORY_DAYS = 7

QUOTE = np.dtype(
    [
        *((name, "i8") for name in ("number", "time")),
        *((name, "f8") for name in ("high", "low", "close")),
        ("judged", "?"),
    ],
    align=True,
)
DISTANCE = np.dtype(
    [
        ("compared", "i8"),
        ("usual", "f8"),  # An EWMA of how far its closes lie beyond the others,
        ("usual_return", "f8"),  # and one of its |returns|.
        ("close", "f8"),
        ("run", "i8"),  # Bars in a row that speak for opening an incident, or for ending it.
        ("run_since", "i8"),
        ("largest", "f8"),  # Of the open incident, with its sign.
        ("diverged", "?"),
    ],
    align=True,
)


class Siblings:
    """Links each row to the next of its symbol, in a ring. A series without a venue has -1."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self._next = names, np.empty(0, np.int64)
        self._ends: dict[str, tuple[int, int]] = {}
        self.any = False

    def links(self) -> Array:
        """The names may have grown."""
        known = len(self._next)
        if known < len(self.names):
            self._next = np.r_[self._next, np.full(len(self.names) - known, -1)]
        for row in range(known, len(self.names)):
            symbol, venue = split_series(self.names[row])
            if venue:
                first, last = self._ends.get(symbol, (row, row))
                self._next[last], self._next[row] = row, first
                self._ends[symbol], self.any = (first, row), True
        return self._next


@step
def keep_quote(quotes: Array, bar: Record) -> None:
    quote, close = quotes[bar["number"] % KEPT], bar["close"]
    quote["number"], quote["time"], quote["close"] = bar["number"], bar["time"], close
    quote["high"], quote["low"] = np.fmax(bar["high"], close), np.fmin(bar["low"], close)
    quote["judged"] = False


@inner
def compare_venues(
    distances: Array, quotes: Array, siblings: Array, rules: Rules, until: int, out: Out
) -> None:
    """Judge the bars up to that number."""
    for number in range(until + 1 - KEPT, until + 1):
        for row in range(len(siblings)):
            quote = quotes[row][number % KEPT]
            if _holds(quote, number) and not quote["judged"]:
                quote["judged"] = True
                _compare(distances, quotes, siblings, rules, row, quote, out)


@step
def _holds(quote: Record, number: int) -> bool:
    return bool(quote["number"] == number and quote["close"] > 0)


@inner
def _compare(
    distances: Array, quotes: Array, siblings: Array, rules: Rules, row: int, own: Record, out: Out
) -> None:
    top, bottom, sound, other = 0.0, math.inf, False, siblings[row]
    while other != row:
        for number in range(own["number"] - 1, own["number"] + 2):
            quote = quotes[other][number % KEPT]
            if _holds(quote, number):
                top, bottom = max(top, quote["high"]), min(bottom, quote["low"])
                sound |= not distances[other]["diverged"]
        other = siblings[other]
    # Beside only a venue that has diverged, it would open the same incident again.
    if not top or not (sound or distances[row]["diverged"]):
        return
    edge = min(max(own["close"], bottom), top)
    price, wick_edge = own["high"], min(own["high"], top)
    if bottom / own["low"] > own["high"] / top:
        price, wick_edge = own["low"], max(own["low"], bottom)
    apart, wick = math.log(own["close"] / edge), math.log(price / wick_edge)
    distance = distances[row]
    limit = _limit(distance)
    spiked = abs(wick) >= max(_WICK * limit, _LEAST_WICK)
    if distance["diverged"]:
        if abs(wick if spiked else apart) > abs(distance["largest"]):
            distance["largest"] = wick if spiked else apart
        if _extend_run(distance, own, abs(apart) < limit / 2 and not spiked) >= _CALM:
            distance["diverged"], distance["run"] = False, 0
            before = own["close"] / math.exp(distance["largest"])
            report(out, row, DIVERGED, ENDS, distance["run_since"], own["close"], before)
    elif _extend_run(distance, own, abs(apart) >= limit or spiked) >= _CLOSES or spiked:
        price, edge = (price, wick_edge) if spiked else (own["close"], edge)
        distance["diverged"], distance["run"] = True, 0
        distance["largest"] = math.log(price / edge)
        _name_others(quotes, siblings, row, own["number"], out)
        report(out, row, DIVERGED, OPENS, distance["run_since"], price, edge)
    else:
        _learn(distance, rules, own["close"], min(abs(apart), limit))


@step
def _limit(distance: Record) -> float:
    if not distance["compared"]:  # Whatever lies within that is taken for its usual premium.
        return _MOST
    least = min(max(_IN_RETURNS * distance["usual_return"], _LEAST_IF_CALM), _LEAST)
    least = least if distance["compared"] >= WARM_RETURNS else _LEAST
    return float(min(max(_TIMES_USUAL * distance["usual"], least), _MOST))


@step
def _extend_run(distance: Record, quote: Record, goes_on: bool) -> int:
    if not distance["run"]:
        distance["run_since"] = quote["time"]
    distance["run"] = distance["run"] + 1 if goes_on else 0
    return int(distance["run"])


@step
def _learn(distance: Record, rules: Rules, close: float, apart: float) -> None:
    move = min(abs(math.log(close / distance["close"])), _LEAST) if distance["compared"] else 0.0
    distance["compared"], distance["close"] = distance["compared"] + 1, close
    share = 1 / min(distance["compared"], _MEMORY_DAYS * rules.day)
    distance["usual"] += share * (apart - distance["usual"])
    distance["usual_return"] += max(share, 1 / rules.day) * (move - distance["usual_return"])


@inner
def _name_others(quotes: Array, siblings: Array, row: int, number: int, out: Out) -> None:
    other, named = siblings[row], 0
    while other != row and named < MOST_NAMED:
        for nearest in (number, number - 1, number + 1):
            quote = quotes[other][nearest % KEPT]
            if _holds(quote, nearest):
                report(out, other, DIVERGED, BESIDE, quote["time"], quote["close"], 0.0)
                named += 1
                break
        other = siblings[other]
