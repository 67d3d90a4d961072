"""Spikes: the bar's high or low went far, and its close kept less than half of that.

A spike is provisional at its bar's close, unless the bar's volume shows a stray trade. The next
bars then confirm it, or it is retracted as a bad print. See `statistics.strays`.
"""

import math
from typing import Any

import numpy as np

from jumpwatch.detector.events import Status
from jumpwatch.detector.features import SILENCE, Features
from jumpwatch.detector.jit import Array, OutputBuffer, Record, kernel, step
from jumpwatch.detector.sessions.grid import FIRST, MISSING
from jumpwatch.detector.stages.base import (
    CANDLE_SUMMARY,
    Detection,
    Findings,
    Stage,
    StageParameters,
    Timing,
    summarise,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec
from jumpwatch.detector.statistics.logistic import size_at, size_probability
from jumpwatch.detector.statistics.ranges import bar_sigma
from jumpwatch.detector.statistics.returns import return_between
from jumpwatch.detector.statistics.strays import (
    evidence_afterwards,
    evidence_at_close,
    has_surge,
    is_long_wick,
)

EVEN_ODDS = 7.5
"""The probability is a half at this many of the day's σ. It is an uncalibrated score."""
LATER_BARS = 3
_USUAL_BARS, _WIDEST = 30, 3.0
"""A range counts for at most so many usual ones."""
_A_RUN, _FURTHER, _KEPT = 1.5, 1.3, 0.95
"""Late reports come in runs. After two spikes close together, another must go so much further."""
_MOST_A_BAR = 3
"""A session's last bar may settle one spike, and both begin and settle the next."""
_PROVISIONAL, _CONFIRMED, _RETRACTED = range(3)
_STATUSES: tuple[Status, ...] = "provisional", "confirmed", "retracted"

_SPIKE = np.dtype(
    [
        ("time", "i8"),
        ("price", "f8"),  # These three are of the extreme.
        ("return", "f8"),
        ("size", "f4"),
        ("candle", CANDLE_SUMMARY),
    ],
    align=True,
)
_WATCH = np.dtype(
    [
        ("spike", _SPIKE),
        ("usual_range", "f4"),  # An EWMA of the bars' own σ, without the time-of-day factor.
        ("evidence", "f4"),
        ("widening", "f4"),  # The sum of the later bars' ranges, in usual ones.
        ("recent", "f4"),  # The number of spikes, and the largest. Both fade with each bar.
        ("largest", "f4"),
        ("later", "i1"),
        ("open", "?"),
    ],
    align=True,
)
_FOUND = OutputBuffer(np.dtype([("place", "i8"), ("status", "i8"), ("spike", _SPIKE)]))


class Spikes(Stage):
    state = StateSpec("spike", {"watch": _WATCH})

    def __init__(self, parameters: StageParameters) -> None:
        super().__init__(parameters)
        self._least = size_at(parameters.threshold, EVEN_ODDS)

    def detect(self, state: Arrays, features: Features) -> Findings:
        found = _FOUND(_MOST_A_BAR * len(features.bars))
        found = found[: _watch(state["watch"], features.bars, self._least, found)]
        return Findings([self._detection(each) for each in found.tolist()])

    def open_alerts(self, state: Arrays) -> Array:
        return state["watch"]["open"]

    def forget_candidates(self, state: Arrays) -> None:
        state["watch"]["open"] = False

    def _detection(self, found: Any) -> Detection:
        place, status, (time, price, move, size, candle) = found
        retracted = status == _RETRACTED
        return Detection(
            *(place, time, price, move, "spike", _STATUSES[status]),
            probability=0.0 if retracted else size_probability(size, EVEN_ODDS),
            scores={"spike": round(math.copysign(size, move), 4)},
            model=self.parameters.model.id,
            reason="bad_print" if retracted else None,
            timing=Timing.FOLLOW_UP if status else Timing.AT_CLOSE,
            candle=candle,
        )


@kernel
def _watch(state: Array, bars: Array, least: float, found: Array) -> int:
    """Gives the number of rows written to `found`."""
    count = 0
    for index in range(len(bars)):
        bar = bars[index]
        watch = state[bar["row"]]
        if watch["open"] and (bar["after"] > MISSING or bar["span"] > SILENCE):
            count = _settle(watch, bar, found, count)
        if bar["after"] >= FIRST:
            continue
        _take_range(watch, bar)
        sign, size = _furthest(bar, least)
        sign *= _is_news(watch, size)
        if watch["open"] and (sign or watch["later"] >= LATER_BARS or bar["ends_session"]):
            count = _settle(watch, bar, found, count)
        if sign:
            _begin(watch, bar, sign, size)
            # With no bar to follow, its verdict is known already.
            watch["open"] = not bar["ends_session"] or _is_real(watch)
            if watch["open"]:
                count = _report(found, count, bar, _PROVISIONAL, watch)
            if watch["open"] and bar["ends_session"]:
                count = _settle(watch, bar, found, count)
    return count


@step
def _take_range(watch: Record, bar: Record) -> None:
    """Long wicks are left out, or one stray trade would confirm another."""
    wicks = 0.0
    for wick in (bar["upper_wick"], bar["lower_wick"]):
        wicks += wick if wick > 0 and not is_long_wick(bar, wick) else 0.0
    size = bar_sigma(abs(bar["return"]), wicks) / bar["factor"]
    if not watch["usual_range"] > 0:
        watch["usual_range"] = size
    elif bar["after"] <= MISSING:
        widening = min(size / watch["usual_range"], _WIDEST)
        if watch["open"]:
            watch["widening"] += widening
            watch["later"] += 1
        else:
            watch["usual_range"] *= 1 + (widening - 1) / _USUAL_BARS


@step
def _furthest(bar: Record, least: float) -> tuple[int, float]:
    """1 for a spike up, -1 for one down and 0 for none, and its size. Of two, the larger counts."""
    direction, furthest = 0, 0.0
    for sign, wick in ((1, bar["upper_wick"]), (-1, bar["lower_wick"])):
        kept = max(sign * bar["return"], 0.0)
        far = wick + kept >= max(least * bar["spike_sigma"], furthest) and wick > kept
        stray = bar["surge"] >= 0 and not has_surge(bar) and is_long_wick(bar, wick)
        if far and bar["warm"] and not (stray or bar["undoes"] or bar["routine"]):
            direction, furthest = sign, wick + kept
    return direction, furthest


@step
def _is_news(watch: Record, size: float) -> bool:
    """Takes in each bar's spike, or a `size` of zero."""
    kept = _KEPT if watch["recent"] > 0.1 else 0.0
    recent, largest = kept * watch["recent"], kept * watch["largest"]
    watch["recent"], watch["largest"] = recent + (size > 0), max(largest, size)
    return bool(recent < _A_RUN or size > _FURTHER * largest)


@step
def _begin(watch: Record, bar: Record, sign: int, size: float) -> None:
    spike = watch["spike"]
    spike["time"], spike["price"] = bar["time"], bar["high"] if sign > 0 else bar["low"]
    spike["return"] = bar["return"] + return_between(
        bar["close"], spike["price"], bar["differences"]
    )
    spike["size"] = size / bar["spike_sigma"]
    summarise(bar, spike["candle"])
    watch["evidence"], watch["widening"], watch["later"] = evidence_at_close(bar), 0.0, 0


@step
def _is_real(watch: Record) -> bool:
    return bool(watch["evidence"] + evidence_afterwards(watch["widening"], watch["later"]) >= 0)


@step
def _settle(watch: Record, bar: Record, found: Array, count: int) -> int:
    watch["open"] = False
    return _report(found, count, bar, _CONFIRMED if _is_real(watch) else _RETRACTED, watch)


@step
def _report(found: Array, count: int, bar: Record, status: int, watch: Record) -> int:
    row = found[count]
    row["place"], row["status"], row["spike"] = bar["place"], status, watch["spike"]
    return count + 1
