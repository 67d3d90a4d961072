"""Moves: runs of bars that together went far, and clearly further than the largest of them.

A run of k bars that sum to S has the statistic |S| / (σ √k), in the σ from before it began, since
its own first bars raise σ and would hide the rest. A move is provisional at the first bar that
ends such a run, and confirmed when its closes stop making new extremes. Closes alone decide that;
its size is taken to its furthest high or low that was no stray trade.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jumpwatch.detector.events import Status
from jumpwatch.detector.features import Features
from jumpwatch.detector.jit import Array, OutputBuffer, Record, inner, kernel, step
from jumpwatch.detector.sessions.grid import MISSING, SILENT
from jumpwatch.detector.stages.base import (
    CANDLE_SUMMARY,
    Detection,
    Findings,
    Stage,
    StageParameters,
    Timing,
    no_candle,
    summarise,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec, row_of
from jumpwatch.detector.statistics.logistic import size_at, size_probability
from jumpwatch.detector.statistics.returns import return_between
from jumpwatch.detector.statistics.strays import has_surge, is_long_wick

EVEN_ODDS = 7.0
"""The probability is a half at this statistic. It is an uncalibrated score."""
_OVER_LARGEST = 1.5
_LOOK_BACK, _LONGEST_WAIT, _STALL = 12, 15, 3
_GIVEN_BACK = 0.4
_RING = 16
_MOST_A_BAR = 3
"""A session's last bar may end one move, and both begin and end the next."""
_PROVISIONAL, _CONFIRMED, _RETRACTED = range(3)
_STATUSES: tuple[Status, ...] = "provisional", "confirmed", "retracted"

_POINT = np.dtype(
    [
        ("time", "i8"),
        ("close", "f8"),
        ("return", "f4"),
        ("sigma", "f4"),  # That which a run starting with this bar is measured in.
        *CANDLE_SUMMARY.descr,
        ("stray_high", "?"),
        ("stray_low", "?"),
    ]
)
_EXTENT = np.dtype([("until", "i8"), ("extreme", "f8"), ("candle", CANDLE_SUMMARY)])
"""How far a move's bars went, up to the one that opens at `until`."""
_RUN = np.dtype(
    [
        ("count", "i8"),  # Bars so far. The ring holds the last ones.
        ("earliest", "i8"),  # The first bar that a new run may start with.
        ("open", "?"),
    ],
    align=True,
)
_MOVE = np.dtype(
    [
        *((name, "i8") for name in ("time", "since")),
        *((name, "i8") for name in ("seen", "first", "last")),  # The numbers of those bars.
        ("start", "f8"),  # The close before its first bar.
        ("close", "f8"),  # Its furthest.
        ("sigma", "f8"),
        ("statistic", "f8"),
        ("extent", _EXTENT),  # Up to `seen`, until it is settled. The ring has the later bars.
    ]
)
_FOUND = OutputBuffer(np.dtype([("place", "i8"), ("status", "i8"), ("move", _MOVE)]))


class _State(NamedTuple):
    run: Array
    ring: Array
    move: Array


def _add_extent(version: int, fields: Arrays) -> Arrays:
    """Version 1 knew only closes."""
    return fields | {
        "move.extent.until": fields["move.until"],
        "move.extent.extreme": fields["move.start"],
    }


class Moves(Stage):
    state = StateSpec(
        "move",
        {"run": _RUN, "ring": row_of(_RING, _POINT), "move": _MOVE},
        version=2,
        defaults=no_candle("ring") | no_candle("move.extent.candle"),
        migrate=_add_extent,
    )

    def __init__(self, parameters: StageParameters) -> None:
        super().__init__(parameters)
        self._least = size_at(parameters.threshold, EVEN_ODDS)

    def detect(self, state: Arrays, features: Features) -> Findings:
        found = _FOUND(_MOST_A_BAR * len(features.bars))
        found = found[: _follow(_State(**state), features.bars, self._least, found)]
        return Findings([self._detection(each) for each in found.tolist()])

    def open_alerts(self, state: Arrays) -> Array:
        return state["run"]["open"]

    def forget_candidates(self, state: Arrays) -> None:
        run = state["run"]
        run["earliest"][run["open"]] = run["count"][run["open"]]
        run["open"] = False

    def _detection(self, found: Any) -> Detection:
        place, status, (time, since, _, _, _, start, _, _, statistic, extent) = found
        until, extreme, candle = extent
        whole = extreme - start if self.parameters.differences else math.log(extreme / start)
        retracted = status == _RETRACTED
        return Detection(
            *(place, time, extreme, whole, "move", _STATUSES[status]),
            probability=0.0 if retracted else size_probability(statistic, EVEN_ODDS),
            scores={"move": round(math.copysign(statistic, whole), 4)},
            model=self.parameters.model.id,
            reason="second_look" if retracted else None,
            timing=Timing.FOLLOW_UP if status else Timing.AT_CLOSE,
            span=(since, until),
            candle=candle,
        )


@kernel
def _follow(state: _State, bars: Array, least: float, found: Array) -> int:
    """Gives the number of rows written to `found`."""
    count = 0
    for index in range(len(bars)):
        bar = bars[index]
        run, ring, move = state.run[bar["row"]], state.ring[bar["row"]], state.move[bar["row"]]
        if bar["after"] == SILENT:
            if run["open"]:
                _reach(move, ring, move["seen"] + 1, run["count"] - 1)
                run["open"], count = False, _report(found, count, bar, _CONFIRMED, move)
            if not math.isnan(bar["close"]):  # The ring lacks this start of the next return.
                run["earliest"] = run["count"] + 1
            continue
        number = run["count"]
        point = ring[number % _RING]
        point["time"], point["close"] = bar["time"], bar["close"]
        point["return"], point["sigma"] = bar["return"], bar["run_sigma"]
        summarise(bar, point)
        point["stray_high"] = is_long_wick(bar, bar["upper_wick"]) and not has_surge(bar)
        point["stray_low"] = is_long_wick(bar, bar["lower_wick"]) and not has_surge(bar)
        run["count"] += 1
        # A run starts after a bar that is there, and spans no break and no long outage.
        cut = bar["after"] > MISSING or bar["span"] > _STALL or not bar["warm"] or number == 0
        printed = bar["undoes"]
        if run["open"]:
            if printed and _is_turn(move, ring, number, printed):
                printed = 0
            status = _CONFIRMED if cut else _continue(move, ring, number, bar, printed)
            if status != _PROVISIONAL:
                _reach(
                    move, ring, move["seen"] + 1, number - 1 - printed if cut or printed else number
                )
                run["open"], run["earliest"] = False, move["last"] + 1
                count = _report(found, count, bar, status, move)
        if cut or printed or bar["routine"]:
            run["earliest"] = number + 1
        elif (
            not run["open"]
            and abs(bar["return"]) > bar["run_sigma"]
            and _begin(move, ring, max(run["earliest"], number + 1 - _LOOK_BACK), number, least)
        ):
            count = _report(found, count, bar, _PROVISIONAL, move)
            run["open"] = not bar["ends_session"]
            if bar["ends_session"]:
                count = _report(found, count, bar, _CONFIRMED, move)
    return count


@step
def _begin(move: Record, ring: Array, earliest: int, number: int, least: float) -> bool:
    """If the strongest run that ends with this bar is a move, fill in `move`."""
    sign = 1.0 if ring[number % _RING]["return"] > 0 else -1.0
    total = best = 0.0
    first = number
    for other in range(number, earliest - 1, -1):
        point = ring[other % _RING]
        total += sign * point["return"]
        square = total * abs(total) / (point["sigma"] ** 2 * (number + 1 - other))
        if square > best and sign * point["return"] > 0:
            best, first = square, other
    if best < least**2:
        return False
    sigma = ring[first % _RING]["sigma"]
    # Bars that led into it belong to its whole size, though they would dilute its statistic.
    while first > earliest and sign * ring[(first - 1) % _RING]["return"] > sigma:
        first -= 1
    total = largest = 0.0
    for other in range(first, number + 1):
        total += sign * ring[other % _RING]["return"]
        largest = max(largest, abs(ring[other % _RING]["return"]))
    if total < _OVER_LARGEST * largest:
        return False
    now = ring[number % _RING]
    move["time"] = now["time"]
    move["since"] = ring[first % _RING]["time"]
    move["seen"], move["first"], move["last"] = number, first, number
    move["start"], move["close"] = ring[(first - 1) % _RING]["close"], now["close"]
    move["sigma"], move["statistic"] = sigma, math.sqrt(best)
    move["extent"]["extreme"] = move["start"]
    _reach(move, ring, first, number)
    return True


@step
def _is_turn(move: Record, ring: Array, number: int, undone: int) -> bool:
    """A bar that is undone at the end of a run of its like is the low of a crash, not a print."""
    largest = 0.0
    for other in range(max(move["first"], number + 1 - _RING), number - undone):
        largest = max(largest, abs(ring[other % _RING]["return"]))
    return bool(abs(ring[(number - undone) % _RING]["return"]) < 2 * largest)


@step
def _continue(move: Record, ring: Array, number: int, bar: Record, printed: int) -> int:
    """Take the next bar into an open move, and give the move's status.

    `printed` counts the bars just before it that may have been a bad print.
    """
    sign = 1.0 if move["close"] > move["start"] else -1.0
    if printed and move["last"] >= number - printed:
        # Its extreme may be a bad print, so it ends with what is certain.
        if move["seen"] >= number - printed:
            return _RETRACTED
        move["close"] = move["start"]
        for other in range(move["seen"], number - printed):
            _extend(move, ring[other % _RING], other, sign)
        return _CONFIRMED
    _extend(move, ring[number % _RING], number, sign)
    whole = sign * return_between(move["start"], move["close"], bar["differences"])
    bars = move["last"] + 1 - move["first"]
    move["statistic"] = max(move["statistic"], whole / (move["sigma"] * math.sqrt(bars)))
    stopped = (
        number - move["last"] >= _STALL
        or number - move["seen"] >= _LONGEST_WAIT
        or sign * return_between(bar["close"], move["close"], bar["differences"])
        > _GIVEN_BACK * whole
    )
    return _CONFIRMED if stopped or bar["ends_session"] else _PROVISIONAL


@step
def _extend(move: Record, point: Record, number: int, sign: float) -> None:
    if sign * (point["close"] - move["close"]) > 0:
        move["close"], move["last"] = point["close"], number


@inner
def _reach(move: Record, ring: Array, first: int, last: int) -> None:
    """Take those bars into the move's extent, up to its furthest price or furthest close."""
    extent, until = move["extent"], move["last"]
    sign = 1.0 if move["close"] > move["start"] else -1.0
    if sign * (move["close"] - extent["extreme"]) > 0:
        extent["extreme"] = move["close"]
    for number in range(first, last + 1):
        point = ring[number % _RING]
        price = point["high"] if sign > 0 else point["low"]
        stray = point["stray_high"] if sign > 0 else point["stray_low"]
        if sign * (price - extent["extreme"]) > 0 and not stray:
            extent["extreme"], until = price, max(until, number)
    candle = extent["candle"]
    for number in range(first, min(until, last) + 1):
        point = ring[number % _RING]
        extent["until"] = point["time"]
        if number == move["first"]:
            summarise(point, candle)
            continue
        candle["high"] = np.fmax(candle["high"], point["high"])
        candle["low"] = np.fmin(candle["low"], point["low"])
        if point["volume"] >= 0:
            known = candle["volume"] >= 0
            candle["volume"] = point["volume"] + (candle["volume"] if known else 0.0)
            candle["usual_volume"] = point["usual_volume"] + (
                candle["usual_volume"] if known else 0.0
            )


@step
def _report(found: Array, count: int, bar: Record, status: int, move: Record) -> int:
    row = found[count]
    row["place"], row["status"], row["move"] = bar["place"], status, move
    return count + 1
