"""The swing that each detection is part of, and its rarity; and swings that no detection shows.

A swing's size is in the σ of the last five days, which hardly moves within a crisis. The other
stages judge by a faster σ, so they miss a steady slide, and the depth of one that they have seen
begin. Such a swing is an event of its own.
"""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from jumpwatch.detector.events import RAREST, Status
from jumpwatch.detector.features import SILENCE
from jumpwatch.detector.jit import Array, OutputBuffer, Record, inner, kernel, step
from jumpwatch.detector.sessions.grid import FIRST, MISSING, SILENT
from jumpwatch.detector.stages.base import Detection, StageParameters, Timing
from jumpwatch.detector.state_spec import Arrays, StateSpec, row_of
from jumpwatch.detector.statistics.bad_prints import LONGEST_PRINT
from jumpwatch.detector.statistics.daily_level import opening_allowance
from jumpwatch.detector.statistics.logistic import size_at, size_probability
from jumpwatch.detector.statistics.rarity import (
    YARDSTICK,
    Periods,
    observe_bar,
    periods_of,
    rarity_of,
    yardstick_prior,
)
from jumpwatch.detector.statistics.returns import return_between
from jumpwatch.detector.statistics.swings import (
    LONGEST_SWING,
    MOST_OF_IT,
    PATH,
    POINT,
    RING,
    VERDICT_AFTER,
    bound,
    haste,
    longest_around,
    number_at,
    reach,
    remember_point,
    shortest_run,
    volume_ratio,
)
from jumpwatch.detector.statistics.time_of_day import prior_shape

EVEN_ODDS = 20.0
"""The probability of a swing's own event is a half at this size. It is an uncalibrated score."""
_LEAST_RARITY, _FURTHER, _BEYOND_NOISE = 3.0, 1.15, 7.0
"""Such an event also needs so many days, and so many times the size that any event has shown. The
first of a run must add so many σ to that, or the noise after a jump would make one."""
_RARE, _SMALLER = 18.0, 0.7
"""From so many days, and that share of the size, it gets one if no other has shown any of it."""
_ACROSS_BREAK, _LARGE_GAP = 0.4, 0.05
"""Prices go further in a night than in ten bars, so such a swing counts for this share. But a gap
that is large in percent is news for any symbol, so in its size the share grows with it."""
_UNKNOWN_SIGMA, _LEAST_SIZE = 0.01, 0.1
_FROZEN_BARS = 16
"""After a detection the yardstick stands still for so long: a swing is not measured by itself."""
_MOST_A_BAR = 3
"""A session's last bar may settle one swing, and both begin and settle the next."""
_PROVISIONAL, _CONFIRMED, _RETRACTED = range(3)
_STATUSES: tuple[Status, ...] = "provisional", "confirmed", "retracted"
_IN_ORDER = attrgetter("place", "time", "kind")

SWING = np.dtype(
    [
        *((name, "i8") for name in ("as_of", "start", "end")),
        *((name, "f8") for name in ("price", "return", "close", "volume_ratio", "size", "rarity")),
    ]
)
"""The fields of `events.Swing`, and the event's `as_of` and `rarity`. A `price` of NaN says that
the detection's own bars went furthest."""
Measured = tuple[Detection, tuple[Any, ...]]
"""With its `SWING`."""
_Reach = tuple[float, float]
_QUERY = np.dtype([*((name, "i8") for name in ("place", "first", "last")), ("return", "f8")])
_WATCH = np.dtype(
    [
        ("path", PATH),
        ("yardstick", YARDSTICK),
        ("shown", "f4", 2),  # Down and up: the largest size that a recent event gave,
        ("shown_until", "i8", 2),  # and the number of the last bar for which that counts.
        (
            "unlearned",
            "f4",
        ),  # A size that waits until the bar `learn_at`, as it may prove a bad print.
        ("learn_at", "i8"),
        ("alert", _QUERY),  # A provisional swing. `place` is its bar's number.
        ("alert_price", "f8"),
        ("alert_volume_ratio", "f8"),
        ("open", "?"),
    ],
    align=True,
)
_FOUND = OutputBuffer(
    np.dtype([*((name, "i8") for name in ("place", "status", "time")), ("swing", SWING)])
)


class _Parameters(NamedTuple):
    interval: int
    periods: Periods
    allowance: Array
    """For each time-of-day slot."""
    least: float


class Swings:
    """It runs after the stages, and reads their detections."""

    def __init__(self, parameters: StageParameters) -> None:
        grid, self._model = parameters.grid, parameters.model.id
        periods, least = periods_of(grid.bars_per_day), size_at(parameters.threshold, EVEN_ODDS)
        allowance = opening_allowance(prior_shape(grid))
        self._parameters = _Parameters(grid.interval, periods, _trailing(allowance), least)
        self.state = StateSpec(
            "swing",
            {"watch": _WATCH, "ring": row_of(RING, POINT)},
            defaults=yardstick_prior(periods, grid.calendar.round_the_clock, "watch.yardstick"),
        )

    def __call__(
        self, state: Arrays, bars: Array, detections: Sequence[Detection]
    ) -> list[Measured]:
        """Gives those detections and its own, by place and time."""
        detections = sorted(detections, key=_IN_ORDER)
        queries = np.array(
            [(d.place, *(d.span or (d.time, d.time)), d.log_return) for d in detections], _QUERY
        )
        swings, found = np.empty(len(queries), SWING), _FOUND(_MOST_A_BAR * len(bars))
        count = _watch_swings(_State(**state), self._parameters, bars, queries, swings, found)
        pairs: list[Any] = list(zip(detections, swings.tolist(), strict=True))
        pairs += ((self._detection(*each), each[-1]) for each in found[:count].tolist())
        return sorted(pairs, key=lambda pair: _IN_ORDER(pair[0])) if count else pairs

    def open_alerts(self, state: Arrays) -> Array:
        return state["watch"]["open"]

    def forget_candidates(self, state: Arrays) -> None:
        state["watch"]["open"] = False

    def _detection(self, place: int, status: int, time: int, swing: Any) -> Detection:
        _, start, end, price, log_return, _, _, size, _ = swing
        retracted = status == _RETRACTED
        return Detection(
            *(place, time, price, log_return, "swing", _STATUSES[status]),
            probability=0.0 if retracted else size_probability(size, EVEN_ODDS),
            scores={"swing": math.copysign(size, log_return)},
            model=self._model,
            reason="bad_print" if retracted else None,
            timing=Timing.FOLLOW_UP if status else Timing.AT_CLOSE,
            span=(start, end - self._parameters.interval),
        )


class _State(NamedTuple):
    watch: Array
    ring: Array


def _trailing(by_slot: Array) -> Array:
    """For each slot, the mean over it and the few before, which a swing's bars lie in."""
    padded = np.r_[np.repeat(by_slot[0], LONGEST_SWING - 1), by_slot]
    return np.convolve(padded, np.full(LONGEST_SWING, 1 / LONGEST_SWING), "valid")


@kernel
def _watch_swings(
    state: _State, p: _Parameters, bars: Array, queries: Array, swings: Array, found: Array
) -> int:
    """Gives the number of rows written to `found`."""
    asked = count = 0
    for index in range(len(bars)):
        bar, row = bars[index], bars[index]["row"]
        watch, ring = state.watch[row], state.ring[row]
        path, as_of = watch["path"], bar["time"] + p.interval
        silence = bar["after"] == SILENT or bar["span"] > SILENCE
        if silence or bar["after"] > MISSING:
            # What a silence settles is the same at a `SILENT` row as at the symbol's next bar.
            known = as_of
            if silence and path["count"]:
                known = ring[(path["count"] - 1) % RING]["time"] + (SILENCE + 2) * p.interval
            while _is_for(queries, asked, index) and (
                bar["after"] == SILENT or queries[asked]["last"] < bar["time"]
            ):
                _answer(state, row, p, queries[asked], known, swings[asked])
                asked += 1
            if watch["open"]:
                count = _settle(state, row, p, index, known, found, count)
        if bar["after"] == SILENT:
            if not math.isnan(bar["close"]):  # Its stamps have gone back.
                path["earliest"] = path["count"]
            continue
        down, up = _take_bar(watch, ring, p, bar)
        while _is_for(queries, asked, index):
            _answer(state, row, p, queries[asked], as_of, swings[asked])
            _show(watch, swings[asked])
            asked += 1
        way = _unshown(watch, ring[(path["count"] - 1) % RING], p, down, up) if bar["warm"] else 0
        due = path["count"] > watch["alert"]["place"] + VERDICT_AFTER
        if watch["open"] and (way or due or bar["ends_session"]):
            count = _settle(state, row, p, index, as_of, found, count)
        if way:
            count = _begin(state, row, p, bar, way, found, count)
            if bar["ends_session"]:
                count = _settle(state, row, p, index, as_of, found, count)
    return count


@step
def _is_for(queries: Array, asked: int, place: int) -> bool:
    return bool(asked < len(queries) and queries[asked]["place"] == place)


@step
def _take_bar(watch: Record, ring: Array, p: _Parameters, bar: Record) -> tuple[_Reach, _Reach]:
    """Gives the bar's reach down and up, or zeros where that is too short to matter."""
    path, yardstick, allowance = watch["path"], watch["yardstick"], p.allowance[bar["slot"]]
    least = min(max(yardstick["largest"], watch["unlearned"]), _SMALLER * p.least)
    least *= yardstick["sigma"] * allowance
    may_fall, may_rise = bound(path, bar, False) >= least, bound(path, bar, True) >= least
    remember_point(path, ring, bar, allowance)
    down = reach(path, ring, path["count"] - 1, False, p.interval) if may_fall else (0.0, 0.0)
    up = reach(path, ring, path["count"] - 1, True, p.interval) if may_rise else (0.0, 0.0)

    hasty = max(down[1], up[1]) / allowance
    if MISSING < bar["after"] < FIRST:
        hasty = _ACROSS_BREAK * abs(bar["return"])
    if bar["undoes"]:
        watch["unlearned"] = 0.0
    elif bar["warm"] and hasty > watch["unlearned"] * yardstick["sigma"]:
        watch["unlearned"] = hasty / max(yardstick["sigma"], 1e-12)
        watch["learn_at"] = path["count"] + LONGEST_PRINT
    size = 0.0
    if path["count"] > watch["learn_at"]:
        size, watch["unlearned"] = watch["unlearned"], 0.0
    observe_bar(yardstick, p.periods, bar, size)
    return down, up


@step
def _between(watch: Record, before: float, after: float) -> float:
    return return_between(np.float64(before), np.float64(after), watch["path"]["differences"])


@step
def _shown(watch: Record, way: int) -> float:
    recent = watch["path"]["count"] <= watch["shown_until"][way]
    return float(watch["shown"][way]) if recent else 0.0


@step
def _show(watch: Record, swing: Record) -> None:
    way = int(swing["return"] > 0)
    if swing["size"] >= _shown(watch, way):
        watch["shown"][way] = swing["size"]
        watch["shown_until"][way] = watch["path"]["count"] + LONGEST_SWING
    watch["yardstick"]["frozen"] = _FROZEN_BARS


@step
def _unshown(watch: Record, point: Record, p: _Parameters, down: _Reach, up: _Reach) -> int:
    """1 or -1 if the newest bar ends a swing up or down that needs an event, and otherwise 0."""
    yardstick = watch["yardstick"]
    sigma = yardstick["sigma"] * point["allowance"]
    for way in (int(up[0] > down[0]), int(up[0] <= down[0])):
        length, hasty = up if way else down
        if not length >= _SMALLER * p.least * sigma > 0:
            break
        wick = _between(watch, point["close"], point["high"] if way else point["low"])
        if abs(wick) > length / 2:
            continue  # That was for the spikes to judge.
        rarity, shown = rarity_of(yardstick, p.periods, hasty / sigma), _shown(watch, way)
        least = max(p.least, _FURTHER * shown, 0.0 if watch["open"] else shown + _BEYOND_NOISE)
        if (length / sigma >= least and rarity >= _LEAST_RARITY) or (rarity >= _RARE and not shown):
            return 2 * way - 1
    return 0


@step
def _begin(
    state: _State, row: int, p: _Parameters, bar: Record, way: int, found: Array, count: int
) -> int:
    watch, out = state.watch[row], found[count]
    alert, swing = watch["alert"], out["swing"]
    alert["first"], alert["last"], alert["return"] = bar["time"], bar["time"], way * 1e-12
    _answer(state, row, p, alert, bar["time"] + p.interval, swing)
    _show(watch, swing)
    alert["place"], alert["first"] = watch["path"]["count"] - 1, swing["start"]
    alert["return"], watch["open"] = swing["return"], True
    watch["alert_price"], watch["alert_volume_ratio"] = swing["price"], swing["volume_ratio"]
    out["place"], out["status"], out["time"] = bar["place"], _PROVISIONAL, bar["time"]
    return count + 1


@inner
def _settle(
    state: _State, row: int, p: _Parameters, place: int, as_of: int, found: Array, count: int
) -> int:
    watch, out = state.watch[row], found[count]
    alert, swing = watch["alert"], out["swing"]
    _answer(state, row, p, alert, as_of, swing)
    _show(watch, swing)
    if math.isnan(swing["price"]):
        swing["price"], swing["volume_ratio"] = watch["alert_price"], watch["alert_volume_ratio"]
        swing["start"] = alert["first"]
    watch["open"], printed = False, _was_print(watch, state.ring[row])
    out["place"], out["time"] = place, alert["last"]
    out["status"] = _RETRACTED if printed else _CONFIRMED
    return count + 1


@step
def _was_print(watch: Record, ring: Array) -> bool:
    """An undone bar at the end of a run is the low of a crash. A print is most of its swing."""
    point, before = ring[watch["alert"]["place"] % RING], ring[(watch["alert"]["place"] - 1) % RING]
    leap = abs(_between(watch, before["close"], point["close"]))
    return bool(point["undone"] and (before["undone"] or leap > abs(watch["alert"]["return"]) / 2))


@inner
def _answer(
    state: _State, row: int, p: _Parameters, query: Record, as_of: int, swing: Record
) -> None:
    watch, ring, rising = state.watch[row], state.ring[row], query["return"] > 0
    path, yardstick = watch["path"], watch["yardstick"]
    own_first = number_at(path, ring, query["first"])
    own_last = number_at(path, ring, query["last"] + 1) - 1
    length, hasty, last = longest_around(path, ring, own_first, own_last, rising, p.interval)

    own = abs(query["return"])
    if own_first == path["earliest"]:
        own_hasty = own * _ACROSS_BREAK
        own = own_hasty * (1.0 if path["differences"] else min(max(own / _LARGE_GAP, 1.0), 2.0))
    else:
        own *= math.sqrt(LONGEST_SWING / max(own_last + 1 - own_first, LONGEST_SWING))
        own /= max(ring[own_last % RING]["allowance"], 1.0)
        faster = haste(query["last"] - query["first"], p.interval)
        own_hasty = own * faster if path["differences"] else math.log1p(math.expm1(own) * faster)
    sigma = yardstick["sigma"] if yardstick["sigma"] > 0 else _UNKNOWN_SIGMA
    allowance = max(ring[last % RING]["allowance"], 1.0)
    swing["size"] = max(max(length / allowance, own) / sigma, _LEAST_SIZE)
    hasty = max(max(hasty / allowance, own_hasty) / sigma, _LEAST_SIZE)
    swing["rarity"] = min(rarity_of(yardstick, p.periods, hasty), RAREST)
    swing["as_of"], swing["close"] = as_of, ring[(path["count"] - 1) % RING]["close"]

    if MOST_OF_IT * length <= abs(query["return"]):
        swing["price"], swing["return"], swing["volume_ratio"] = math.nan, query["return"], math.nan
        swing["start"], swing["end"], first = query["first"], query["last"] + p.interval, own_first
    else:
        end = ring[last % RING]
        first, run = shortest_run(path, ring, min(own_last, last), last, rising, length)
        swing["price"], swing["return"] = (end["high"], run) if rising else (end["low"], -run)
        swing["start"], swing["end"] = ring[first % RING]["time"], end["time"] + p.interval
        swing["volume_ratio"] = volume_ratio(ring, first, last)
    if first > max(path["count"] - RING, 0):  # After missing bars, it left from an earlier close.
        swing["start"] = min(swing["start"], ring[(first - 1) % RING]["time"] + p.interval)
    _round(swing, path["differences"])


@step
def _round(swing: Record, differences: bool) -> None:
    """As events give them. The ring keeps seven digits of a price."""
    if not differences:
        swing["return"] = np.rint(1e6 * swing["return"]) / 1e6
    swing["size"] = np.rint(100 * swing["size"]) / 100
    swing["rarity"] = max(np.rint(100 * swing["rarity"]) / 100, 0.01)
    swing["volume_ratio"] = np.rint(100 * swing["volume_ratio"]) / 100
    swing["price"], swing["close"] = _seven_digits(swing["price"]), _seven_digits(swing["close"])


@step
def _seven_digits(price: float) -> float:
    if not abs(price) > 0:
        return price
    scale = 10.0 ** max(6.0 - math.floor(math.log10(abs(price))), 0.0)
    return float(np.rint(price * scale) / scale)
