"""A calendar cut into bars of one length, as a table that kernels can search."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from jumpwatch.detector.jit import Array, Record, step
from jumpwatch.detector.sessions.calendars import Calendar
from jumpwatch.detector.sessions.holidays import with_holidays
from jumpwatch.detector.sessions.loading import load_calendar
from jumpwatch.detector.times import DAY, MINUTE

# What lies between a bar and the one before it.
ADJACENT, MISSING, LUNCH, OVERNIGHT, WEEKEND, FIRST = range(6)
SILENT = 6
"""In place of those, on a row that is no bar but says that its symbol has gone silent."""

SEGMENT = np.dtype(
    [
        ("admit", "i8"),  # The earliest stamp that belongs here. A daily bar's precedes the open.
        ("open", "i8"),
        ("close", "i8"),
        ("origin", "i8"),  # When time-of-day slot 0 begins.
        ("day", "i8"),
        ("bars_before", "i8"),
        ("breaks_before", "i8"),
        ("before_break", "?"),
    ],
    align=True,
)
"""A stretch of trading, cut into bars from its open. With daily bars, a segment is one bar."""


@dataclass(frozen=True)
class Grid:
    calendar: Calendar
    interval: int
    segments: Array
    bars_per_day: int
    slot_width: int
    slots: int
    """Time-of-day slots in a session. They follow the exchange's wall clock."""

    @cached_property
    def closes(self) -> Array:
        return self.segments["close"].copy()

    def locate(self, times: Array) -> tuple[Array, Array]:
        """For each time, its segment and its `bar_number`."""
        found = self.segments[
            np.searchsorted(self.closes, times, "right").clip(max=len(self.closes) - 1)
        ]
        return found, found["bars_before"] + np.maximum(times - found["open"], 0) // self.interval

    def bar_times(self, start: int, count: int) -> tuple[Array, Array]:
        """The opens of the first `count` bars at or after `start`, and the segment of each."""
        segments = self.segments
        here = int(np.searchsorted(segments["close"], start, side="right"))
        first = segments["bars_before"][here]
        if start > segments["open"][here]:
            first += -((segments["open"][here] - start) // self.interval)
        number = first + np.arange(count)
        index = np.searchsorted(segments["bars_before"], number, side="right") - 1
        within = number - segments["bars_before"][index]
        return segments["open"][index] + within * self.interval, index


@cache
def load_grid(
    calendar_name: str, interval: int, extended_hours: bool = False, holidays: str = ""
) -> Grid:
    calendar = with_holidays(load_calendar(calendar_name, extended_hours), holidays)
    if interval >= DAY:
        return Grid(calendar, interval, _daily_segments(calendar, interval // DAY), 1, DAY, 1)
    segments = _intraday_segments(calendar, interval)
    last_day = segments[segments["day"] == segments["day"][-1]]
    bars_per_day = int(_bar_counts(last_day, interval).sum())
    slot_width = max(interval, MINUTE)
    slots = -((calendar.earliest - calendar.latest) // slot_width)
    return Grid(calendar, interval, segments, bars_per_day, slot_width, slots)


def _bar_counts(segments: Array, interval: int) -> Array:
    counts: Array = -((segments["open"] - segments["close"]) // interval)
    return counts


def _intraday_segments(calendar: Calendar, interval: int) -> Array:
    stretches = calendar.stretches
    segments = np.zeros(len(stretches), SEGMENT)
    for field in ("day", "open", "close"):
        segments[field] = stretches[field]
    opens = segments["admit"] = segments["open"]
    segments["origin"] = opens - (stretches["wall_open"] - calendar.earliest)
    segments["before_break"][:-1] = segments["close"][:-1] < opens[1:]
    segments["bars_before"][1:] = np.cumsum(_bar_counts(segments, interval))[:-1]
    segments["breaks_before"][1:] = np.cumsum(segments["before_break"])[:-1]
    return segments


def _daily_segments(calendar: Calendar, days: int) -> Array:
    """Close-to-close bars: the night is part of each bar, so there are no breaks."""
    stretches = calendar.stretches
    monday = 4  # 1970-01-05, so that weekly bars run from Monday.
    period = (stretches["day"] - monday) // days
    first = np.flatnonzero(np.r_[True, np.diff(period) != 0])
    last = np.r_[first[1:], len(period)] - 1
    segments = np.zeros(len(first), SEGMENT)
    segments["day"] = period[first] * days + monday
    segments["origin"] = segments["open"] = stretches["open"][first]
    # A half day in Auckland is over before its date has begun in UTC.
    segments["close"] = np.maximum(stretches["close"][last], stretches["day"][last] * DAY + MINUTE)
    # A daily bar may be stamped at midnight, at the open, or at the very close.
    segments["close"][:-1] += segments["close"][:-1] < segments["open"][1:]
    segments["admit"] = segments["close"] - (stretches["day"][last] - segments["day"] + 1) * DAY
    segments["admit"] = np.minimum(segments["admit"], segments["open"])
    segments["bars_before"] = np.arange(len(first))
    return segments


@step
def locate(segments: Array, time: int, hint: int) -> int:
    """The first segment that closes after `time`, or the last one. `hint` is tried first."""
    if 0 <= hint < len(segments) and segments[hint]["open"] <= time < segments[hint]["close"]:
        return hint
    low, high = 0, len(segments) - 1
    while low < high:
        middle = (low + high) // 2
        if segments[middle]["close"] > time:
            high = middle
        else:
            low = middle + 1
    return low


@step
def bar_number(segment: Record, time: int, interval: int) -> int:
    """How many bars the calendar holds before the one that `time` falls in."""
    number: int = segment["bars_before"] + max(time - segment["open"], 0) // interval
    return number


@step
def break_between(earlier: Record, later: Record) -> int:
    """The kind of break between two segments, or `ADJACENT` if trading never paused."""
    if earlier["breaks_before"] == later["breaks_before"]:
        return ADJACENT
    days = later["day"] - earlier["day"]
    return LUNCH if days == 0 else OVERNIGHT if days == 1 else WEEKEND
