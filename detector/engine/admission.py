"""Stage one: admit bars, resample them, and say what separates each from the one before."""

import math
from typing import NamedTuple

import numpy as np

from detector.bars import Reason
from detector.compiled import Array, Record, kernel, step
from detector.sessions.grid import ADJACENT, FIRST, MISSING, bar_number, break_between, locate
from detector.times import DAY

_RELEARN_AFTER = 256  # Input bars. One odd stamp must not pass for a fine feed for ever.

INTAKE = np.dtype(
    [
        ("seen", "i8"),
        ("time", "i8"),  # The last input bar.
        ("close", "f8"),
        ("segment", "i8"),
        ("spacing", "i8"),  # The feed's own bar length, as the gcd of the steps between stamps.
        ("recent_spacing", "i8"),
        ("bucket", "i8"),  # The open of the output bar that the last input bar fell in.
        ("emitted_time", "i8"),
        ("held_time", "i8"),  # A bar that leapt ahead and waits for the next to bear it out.
        ("held_close", "f8"),
        ("holding", "?"),
        ("filling", "?"),
        ("has_emitted", "?"),
        ("active", "?"),  # Since the last search for idle symbols.
    ],
    align=True,
)

BAR = np.dtype(
    [
        ("source", "i8"),  # Position in the batch of the input bar that completed this one.
        ("row", "i8"),
        ("time", "i8"),
        ("close", "f8"),
        ("day", "i8"),
        ("span", "i8"),  # Bars of trading time since the previous bar.
        ("slot", "i4"),
        ("after", "i1"),  # ADJACENT, MISSING, a kind of break, or FIRST.
        ("ends_session", "?"),
        # Stage two fills in the rest.
        ("warm", "?"),
        ("return", "f8"),
        ("lm", "f8"),
        ("z", "f8"),  # The return in local σ; after a gap, in σ of such gaps.
        ("sigma", "f8"),  # The local σ of a bar that is judged.
        # Only series methods fill in these.
        ("score", "f8"),
        ("probability", "f4"),
        ("flag", "?"),
        ("regime", "?"),
    ],
    align=True,
)

REJECTION = np.dtype([("source", "i8"), ("time", "i8"), ("close", "f8"), ("reason", "i8")])


class Schedule(NamedTuple):
    segments: Array
    interval: int
    slot_width: int
    slots: int
    leap: int
    """A bar that skips more bars than this is held back."""


class Admitted(NamedTuple):
    """Output buffers. For n input bars they need room for 3n bars and n rejections."""

    bars: Array
    rejections: Array
    counts: Array


@kernel
def admit(
    intake: Array, schedule: Schedule, rows: Array, times: Array, closes: Array, out: Admitted
) -> None:
    """A negative row is the `Reason`, negated, for which the bar's symbol was refused."""
    segments = schedule.segments
    for source in range(len(rows)):
        row, time, close = rows[source], times[source], closes[source]
        if row < 0:
            reason = -row
        elif not 0 < close < math.inf:
            reason = Reason.BAD_PRICE.value
        elif not segments[0]["admit"] <= time < segments[len(segments) - 1]["close"]:
            reason = Reason.BAD_TIME.value
        else:
            reason = _admit_bar(intake[row], schedule, source, row, time, close, out)
        if reason:
            _reject(out, source, time, close, reason)


@step
def _admit_bar(
    state: Record, schedule: Schedule, source: int, row: int, time: int, close: float, out: Admitted
) -> int:
    state["active"] = True
    index = locate(schedule.segments, time, state["segment"])
    segment = schedule.segments[index]
    intraday = 0 < state["spacing"] < DAY
    if time < segment["admit"] or (intraday and not segment["open"] <= time < segment["close"] - 1):
        return Reason.OUTSIDE_HOURS.value

    if state["holding"] and time >= state["held_time"]:
        if time == state["held_time"]:
            return _repeat(close, state["held_close"])
        state["holding"] = False
        _resample(state, schedule, source, row, state["held_time"], state["held_close"], out)
    if state["seen"] and time <= state["time"]:
        if time == state["time"]:
            return _repeat(close, state["close"])
        if state["seen"] > 1 or state["holding"] or not _leaps(schedule, time, state["time"]):
            return Reason.LATE.value
        # Nothing bears the symbol's only bar out, so that one has the wrong date.
        _reject(out, source, state["time"], state["close"], Reason.FUTURE.value)
        state["seen"] = 0
    if state["holding"]:
        state["holding"] = False
        _reject(out, source, state["held_time"], state["held_close"], Reason.FUTURE.value)

    if state["seen"] and index != state["segment"] and _leaps(schedule, state["time"], time):
        state["holding"], state["held_time"], state["held_close"] = True, time, close
    else:
        _resample(state, schedule, source, row, time, close, out)
    return 0


@step
def _repeat(close: float, earlier_close: float) -> int:
    return Reason.DUPLICATE.value if close == earlier_close else Reason.REVISED.value


@step
def _leaps(schedule: Schedule, earlier: int, later: int) -> bool:
    segments, interval = schedule.segments, schedule.interval
    first = bar_number(segments[locate(segments, earlier, -1)], earlier, interval)
    return (
        bar_number(segments[locate(segments, later, -1)], later, interval) - first > schedule.leap
    )


@step
def _resample(
    state: Record, schedule: Schedule, source: int, row: int, time: int, close: float, out: Admitted
) -> None:
    """Put an input bar in its output bar, and emit that as soon as nothing more can fall in it."""
    interval = schedule.interval
    index = locate(schedule.segments, time, state["segment"])
    segment = schedule.segments[index]
    bucket = segment["open"] + max(time - segment["open"], 0) // interval * interval
    if state["seen"] == 0:
        state["spacing"] = state["recent_spacing"] = interval
        state["filling"] = True
    else:
        if state["time"] >= segment["admit"]:
            _learn_spacing(state, time - state["time"], interval)
        if bucket != state["bucket"]:
            if state["filling"]:
                _emit(state, schedule, source, row, out)
            state["filling"] = True
    state["seen"] += 1
    state["time"], state["close"], state["segment"], state["bucket"] = time, close, index, bucket
    # A symbol's first bar waits for the second, which shows whether the feed is finer.
    complete = time + state["spacing"] >= min(bucket + interval, segment["close"] - 1)
    if state["filling"] and state["seen"] > 1 and (complete or state["spacing"] == interval):
        _emit(state, schedule, source, row, out)


@step
def _learn_spacing(state: Record, elapsed: int, interval: int) -> None:
    if elapsed != state["recent_spacing"]:
        state["recent_spacing"] = math.gcd(state["recent_spacing"], elapsed)
        state["spacing"] = math.gcd(state["spacing"], elapsed)
    if state["seen"] % _RELEARN_AFTER == 0:
        state["spacing"], state["recent_spacing"] = state["recent_spacing"], interval


@step
def _emit(state: Record, schedule: Schedule, source: int, row: int, out: Admitted) -> None:
    segments, interval = schedule.segments, schedule.interval
    segment = segments[locate(segments, state["bucket"], state["segment"])]
    # Bars that needed no resampling keep their stamps, even off the session's grid.
    time = state["time"] if state["spacing"] == interval else state["bucket"]
    bar = out.bars[out.counts[0]]
    out.counts[0] += 1
    bar["source"], bar["row"], bar["time"], bar["close"] = source, row, time, state["close"]
    bar["day"] = segment["day"]
    slot = (state["bucket"] - segment["origin"]) // schedule.slot_width
    bar["slot"] = min(max(slot, 0), schedule.slots - 1)
    bar["ends_session"] = segment["before_break"] and time + interval >= segment["close"]
    bar["after"], bar["span"] = FIRST, 1
    if state["has_emitted"]:
        before = state["emitted_time"]
        earlier = segments[locate(segments, before, state["segment"])]
        bar["after"] = break_between(earlier, segment)
        if time - before > interval:
            span = bar_number(segment, time, interval) - bar_number(earlier, before, interval)
            bar["span"] = max(span, 1)
            if bar["after"] == ADJACENT and span > 1:
                bar["after"] = MISSING
    state["emitted_time"], state["has_emitted"], state["filling"] = time, True, False


@step
def _reject(out: Admitted, source: int, time: int, close: float, reason: int) -> None:
    rejection = out.rejections[out.counts[1]]
    out.counts[1] += 1
    rejection["source"], rejection["reason"] = source, reason
    rejection["time"], rejection["close"] = time, close
