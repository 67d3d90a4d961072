"""Leaps in a symbol's stamps, and the way back from those that were wrong.

Two stamps far ahead look just like an outage, so they are believed. The symbol remembers the time
that it skipped, until it has gone on for as many bars. If its stamps return to that time, the leap
was wrong: it goes back to the bar before, and those in between count as missing. No bar was ever
judged in skipped time, so bars that are merely sent again never lead back.
"""

import math

from jumpwatch.detector.engine.resample import (
    LEAP,
    LEAPS,
    NEVER,
    Buffers,
    Schedule,
    close_bars,
    mark_silent,
)
from jumpwatch.detector.jit import Record, inner, step
from jumpwatch.detector.sessions.grid import bar_number, locate


@step
def is_leap(state: Record, schedule: Schedule, number: int, others: int) -> bool:
    """Whether the bar `number` is too far on, given that the others have gone `others` bars.

    A thin symbol may skip several times its usual span, though never more than a day.
    """
    skipped = number - state["number"]
    usual = max(min(LEAP * state["usual_span"], schedule.bars_per_day + 1), LEAP)
    return bool(skipped > usual and skipped > others + LEAP + 1)


@inner
def remember(state: Record, schedule: Schedule, time: int, close: float, steps: int) -> None:
    """If the input at `time` is one, after `steps` of the watermark. A symbol's first always is."""
    origin, until = NEVER, -NEVER
    if state["seen"]:
        number = number_at(state, schedule, time)
        if not is_leap(state, schedule, number, steps):
            return
        origin, until = state["time"], state["bars"] + number - state["number"]
    at = 0
    for other in range(LEAPS):
        if state["leap_until"][other] <= state["bars"]:
            at = other
            state["leap_from"][at], state["leap_from_close"][at] = origin, state["close"]
            break
        if state["leap_to"][other] > state["leap_to"][at]:  # With no room, the latest is extended.
            at = other
    state["leap_to"][at], state["leap_to_close"][at] = time, close
    state["leap_until"][at] = max(state["leap_until"][at], until)


@inner
def over(state: Record, schedule: Schedule, time: int) -> int:
    """The place of the remembered leap that skipped `time`, or -1."""
    number = number_at(state, schedule, time)
    for at in range(LEAPS if state["number"] - number > LEAP else 0):
        origin, target = state["leap_from"][at], state["leap_to"][at]
        if origin < time < target and state["bars"] < state["leap_until"][at]:
            # The leap to a symbol's first stamp has no length but the way back.
            way_back = number_at(state, schedule, target) - number
            return at if origin != NEVER or state["bars"] < way_back else -1
    return -1


@inner
def go_back(state: Record, schedule: Schedule, row: int, at: int, out: Buffers) -> None:
    """Undo the leap at that place, and all later ones."""
    origin, target = state["leap_from"][at], state["leap_to"][at]
    state["undone_from"], state["undone_from_close"] = target, state["leap_to_close"][at]
    state["undone_to"], state["undone_to_close"] = state["time"], state["close"]
    for other in range(LEAPS):
        if state["leap_to"][other] >= target:
            state["leap_until"][other] = 0
    state["ahead_until"], state["heard"] = 0, state["number"]
    if origin != NEVER:
        _move_to(state, schedule, row, origin, state["leap_from_close"][at], out)
        return
    close_bars(state, schedule, row, out)
    mark_silent(state, row, math.nan, out)
    state["seen"], state["bars"], state["has_emitted"] = 0, 0, False


@step
def skip_if_judged(
    state: Record, schedule: Schedule, row: int, time: int, close: float, out: Buffers
) -> bool:
    """If the very bar that a leap led to comes again in its turn, the leap was right after all.

    The symbol had gone back for a backfill, and now skips the bars that it has judged already.
    """
    if time != state["undone_from"] or close != state["undone_from_close"]:
        return False
    _move_to(state, schedule, row, state["undone_to"], state["undone_to_close"], out)
    return True


def last_believed(state: Record, now: int) -> int:
    """The stamp of the symbol's last input that is not held, or from which it leapt past `now`."""
    remembered = (state["leap_until"] > state["bars"]) & (state["leap_from"] != NEVER)
    return int(
        min(state["leap_from"][remembered & (state["leap_to"] > now)], default=state["time"])
    )


@inner
def number_at(state: Record, schedule: Schedule, time: int) -> int:
    segment = schedule.segments[locate(schedule.segments, time, state["segment"])]
    return bar_number(segment, time, schedule.interval)


@inner
def _move_to(
    state: Record, schedule: Schedule, row: int, time: int, close: float, out: Buffers
) -> None:
    """Settle what is open, and go on as if the symbol's last input had been this one."""
    close_bars(state, schedule, row, out)
    mark_silent(state, row, close, out)
    segment = schedule.segments[locate(schedule.segments, time, state["segment"])]
    state["time"], state["close"], state["emitted_time"] = time, close, time
    state["number"] = state["heard"] = bar_number(segment, time, schedule.interval)
    within = state["number"] - segment["bars_before"]
    state["bucket"] = segment["open"] + within * schedule.interval
