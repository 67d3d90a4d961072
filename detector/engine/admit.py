"""Step 1: admit bars in order of time, and keep the partition's clock.

The clock is the latest stamp that its own symbol has followed with a later one, so one wrong stamp
cannot move it. It closes half-filled bars and settles the alerts of symbols that have gone silent.
In a feed in order of time each would happen anyway at the symbol's next bar, so the clock decides
only when. A symbol that arrives behind the clock, as history does, is measured by how far the
clock moves on.
"""

import math
from functools import partial

import numpy as np

from jumpwatch.detector.bars import Bars, Reason, Rejection
from jumpwatch.detector.engine.resample import (
    BARS,
    FEED,
    REJECTIONS,
    SERIAL,
    SOURCE,
    Admitted,
    Schedule,
    amend,
    close_bars,
    resample,
    tell_silence,
)
from jumpwatch.detector.features import BAR, SILENCE
from jumpwatch.detector.jit import Array, Record, inner, kernel, step
from jumpwatch.detector.scratch import Rows, copy_of
from jumpwatch.detector.sessions.grid import Grid, bar_number, locate
from jumpwatch.detector.state_spec import Arrays, StateSpec
from jumpwatch.detector.times import DAY, SECOND

_LEAP = 4
"""An input more bars ahead than this, of both its symbol and the clock, is held back."""
_REJECTION = np.dtype([("source", "i8"), ("time", "i8"), ("close", "f8"), ("reason", "i8")])
_BARS, _REJECTIONS = Rows(BAR), Rows(_REJECTION)
_TIME, _NUMBER, _BREAKS = range(3)
_NEVER = -(2**62)
EVICTED, FILE_ENDED = 1, 2


class Admission:
    def __init__(self, grid: Grid, close_stamps: bool, ticks: bool) -> None:
        self.state = StateSpec("admit", {"feed": FEED}, version=2, migrate=partial(_number, grid))
        self._grid = grid
        self._schedule = Schedule(
            grid.segments,
            grid.interval,
            grid.slot_width,
            grid.slots,
            grid.bars_per_day,
            close_stamps and grid.interval < DAY and not ticks,
            ticks,
        )
        self._clock = np.full(3, _NEVER)
        self.completed = 0

    @property
    def clock(self) -> int | None:
        return None if self._clock[_TIME] == _NEVER else int(self._clock[_TIME])

    @clock.setter
    def clock(self, time: int | None) -> None:
        self._clock[:] = _NEVER
        if time is not None:
            (segment,), (number,) = self._grid.locate(np.array([time]))
            self._clock[:] = time, number, segment["breaks_before"]

    def __call__(
        self, state: Arrays, bars: Bars, start: int, rows: Array, rejections: list[Rejection]
    ) -> Array:
        """Take a bar for each of `rows`, from `start` on, and give the completed `BAR`s."""
        part = slice(start, start + len(rows))
        times, closes = np.array(bars.time[part], np.int64), np.array(bars.close[part], np.float64)
        out = self._buffers(len(rows), len(state["feed"]), start)
        _admit(state["feed"], self._schedule, self._clock, rows, times, closes, out)
        for source, time, close, reason in out.rejections[: out.counters[REJECTIONS]].tolist():
            rejections.append(Rejection(source, Reason(reason), bars.symbol[source], time, close))
        return self._completed(out)

    def close(self, state: Arrays, rows: Array, occasion: int, source: int) -> Array:
        """The last `BAR`s of symbols that get no more, as they are `EVICTED` or `FILE_ENDED`."""
        out = self._buffers(0, len(rows), source)
        _close(state["feed"], self._schedule, self._clock, rows, occasion, out)
        return self._completed(out)

    def _buffers(self, inputs: int, symbols: int, source: int) -> Admitted:
        """An input leads to a bar and a silence at most, and a symbol may still owe four rows."""
        counters = np.zeros(4, np.int64)
        counters[SOURCE], counters[SERIAL] = source, self.completed
        return Admitted(_BARS(2 * inputs + 4 * symbols), _REJECTIONS(2 * inputs), counters)

    def _completed(self, out: Admitted) -> Array:
        self.completed = int(out.counters[SERIAL])
        return copy_of(out.bars[: out.counters[BARS]])


def _number(grid: Grid, version: int, fields: Arrays) -> Arrays:
    """Version 1 had no clock."""
    _, number = grid.locate(fields["feed.time"])
    return fields | {"feed.number": number, "feed.heard": number}


def idle_rows(state: Arrays, idle: int) -> Array:
    """Marks the symbols that were silent since the last call, and are `idle` behind the rest."""
    feed = state["feed"]
    active = feed["active"].copy()
    feed["active"] = False
    current = feed["time"][active & (feed["seen"] > 0)]
    keep: Array = active | (feed["seen"] > 0)
    if len(current):
        keep &= active | (feed["time"] >= np.median(current) - idle)
    return ~keep


@kernel
def _admit(
    feed: Array,
    schedule: Schedule,
    clock: Array,
    rows: Array,
    times: Array,
    closes: Array,
    out: Admitted,
) -> None:
    """A negative row is the `Reason`, negated, for which the bar's symbol was refused."""
    segments = schedule.segments
    for at in range(len(rows)):
        row, time, close, before = rows[at], times[at], closes[at], clock[_NUMBER]
        if row < 0:
            reason = -row
        elif not 0 < close < math.inf:
            reason = Reason.BAD_PRICE.value
        elif not segments[0]["admit"] < time < segments[len(segments) - 1]["close"]:
            reason = Reason.BAD_TIME.value
        else:
            # A close of 09:31:59.999 and one of 09:32:00 both end the second 09:31:59.
            moved = (time - 1) // SECOND * SECOND if schedule.close_stamps else time
            reason = _admit_bar(feed[row], schedule, clock, row, moved, close, out)
        if reason:
            _reject(out, time, close, reason)
        if clock[_NUMBER] > before:
            _catch_up(feed, schedule, clock, out)
        out.counters[SOURCE] += 1


@step
def _admit_bar(
    state: Record,
    schedule: Schedule,
    clock: Array,
    row: int,
    time: int,
    close: float,
    out: Admitted,
) -> int:
    state["active"] = True
    segment = schedule.segments[locate(schedule.segments, time, state["segment"])]
    intraday = 0 < state["spacing"] < DAY
    if time < segment["admit"] or (intraday and not segment["open"] <= time < segment["close"] - 1):
        return Reason.OUTSIDE_HOURS.value

    if state["holding"] and time >= state["held_time"]:
        if time == state["held_time"] and not state["ticks"]:
            return _repeat(close, state["held_close"])
        _release(state, schedule, clock, row, out)
    if state["seen"] and time <= state["time"]:
        if amend(state, schedule, time, close):
            return 0
        if time == state["time"]:
            return _repeat(close, state["close"])
        behind = state["number"] - bar_number(segment, time, schedule.interval)
        if state["seen"] > 1 or state["holding"] or behind <= _LEAP:
            return Reason.LATE.value
        # The symbol's only bar lies far after this one, so its stamp was wrong.
        _reject(out, state["time"], state["close"], Reason.FUTURE.value)
        state["seen"] = 0
    if state["holding"]:
        number = bar_number(segment, time, schedule.interval)
        # After a real outage, a tick may be overtaken by the one that is held.
        if not state["ticks"] or _held_number(state, schedule) - number > 1:
            state["holding"] = False
            _reject(out, state["held_time"], state["held_close"], Reason.FUTURE.value)

    near = time - state["time"] <= _LEAP * schedule.interval or state["holding"]
    if state["seen"] and not near and _leaps(state, schedule, clock, segment, time):
        state["holding"], state["held_time"], state["held_close"] = True, time, close
    else:
        _accept(state, schedule, clock, row, time, close, out)
    return 0


@step
def _repeat(close: float, earlier_close: float) -> int:
    return Reason.DUPLICATE.value if close == earlier_close else Reason.REVISED.value


@step
def _leaps(state: Record, schedule: Schedule, clock: Array, segment: Record, time: int) -> bool:
    """A thin symbol may skip several times its usual span, though never more than a day."""
    skipped = bar_number(segment, time, schedule.interval) - state["number"]
    usual = max(min(_LEAP * state["usual_span"], schedule.bars_per_day + 1), _LEAP)
    return bool(skipped > usual and skipped > clock[_NUMBER] - state["heard"] + _LEAP + 1)


@step
def _held_number(state: Record, schedule: Schedule) -> int:
    segment = schedule.segments[locate(schedule.segments, state["held_time"], state["segment"])]
    return bar_number(segment, state["held_time"], schedule.interval)


@inner
def _release(state: Record, schedule: Schedule, clock: Array, row: int, out: Admitted) -> None:
    state["holding"] = False
    if state["held_time"] > state["time"]:
        _accept(state, schedule, clock, row, state["held_time"], state["held_close"], out)


@step
def _accept(
    state: Record,
    schedule: Schedule,
    clock: Array,
    row: int,
    time: int,
    close: float,
    out: Admitted,
) -> None:
    if state["seen"] and state["time"] > clock[_TIME]:
        segment = schedule.segments[locate(schedule.segments, state["time"], state["segment"])]
        clock[_TIME], clock[_NUMBER] = state["time"], state["number"]
        clock[_BREAKS] = segment["breaks_before"]
    resample(state, schedule, row, time, close, out)
    state["heard"] = max(clock[_NUMBER], state["number"])


@inner
def _catch_up(feed: Array, schedule: Schedule, clock: Array, out: Admitted) -> None:
    """The clock has entered a new bar. Do what each symbol's next bar would do."""
    for row in range(len(feed)):
        state = feed[row]
        waited = clock[_NUMBER] - state["heard"]
        if waited <= 0 or not state["seen"]:
            continue
        if state["holding"] and waited >= _held_number(state, schedule) - state["number"]:
            _release(state, schedule, clock, row, out)
        elif not state["silent"] and state["seen"] > 1:
            _wait(state, schedule, clock, row, waited, out)


@inner
def _wait(
    state: Record, schedule: Schedule, clock: Array, row: int, waited: int, out: Admitted
) -> None:
    # The clock enters a bar with its first tick, when ticks of the one before may yet come.
    if waited > state["ticks"]:
        close_bars(state, schedule, row, out)
        segment = schedule.segments[locate(schedule.segments, state["time"], state["segment"])]
        ended = state["heard"] == state["number"] and clock[_BREAKS] > segment["breaks_before"]
        if waited > SILENCE or ended:
            tell_silence(state, row, out)


@kernel
def _close(
    feed: Array, schedule: Schedule, clock: Array, rows: Array, occasion: int, out: Admitted
) -> None:
    for row in rows:
        state = feed[row]
        if state["holding"] and occasion == FILE_ENDED:
            _release(state, schedule, clock, row, out)
        if state["seen"] > 1 and not state["silent"]:
            state["heard"] = state["number"]
            waited = clock[_NUMBER] - state["number"] if occasion == FILE_ENDED else SILENCE + 1
            _wait(state, schedule, clock, row, waited, out)


@step
def _reject(out: Admitted, time: int, close: float, reason: int) -> None:
    rejection = out.rejections[out.counters[REJECTIONS]]
    out.counters[REJECTIONS] += 1
    rejection["source"], rejection["reason"] = out.counters[SOURCE], reason
    rejection["time"], rejection["close"] = time, close
