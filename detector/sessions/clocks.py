"""The clocks that markets keep their daily routine by, whatever their calendar's zone."""

from contextlib import suppress
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from jumpwatch.detector.jit import Array, step
from jumpwatch.detector.times import DAY, HOUR, MINUTE, SECOND

_ZONES = "America/New_York", "Europe/London"
_WEEK, _WEEKS = 7 * DAY, 130 * 53
_FIRST_SUNDAY = 3 * DAY + 4 * HOUR
"""Clocks change within hours of this time of the week."""


@cache
def weekly_offsets(zone: str) -> Array:
    """For each week from 1970 to 2099, the minutes by which each clock is ahead of UTC.

    The clocks are UTC's, New York's, London's and that zone's.
    """
    midweeks = ((_FIRST_SUNDAY + _WEEK // 2 + _WEEK * np.arange(_WEEKS)) // SECOND).tolist()
    clocks = [[0.0] * _WEEKS]
    for name in dict.fromkeys((*_ZONES, zone)):
        with suppress(ZoneInfoNotFoundError, ValueError):
            tz = ZoneInfo(name)
            offsets = (datetime.fromtimestamp(each, tz).utcoffset() for each in midweeks)
            clocks.append([each.total_seconds() / 60 if each else 0.0 for each in offsets])
    return np.ascontiguousarray(np.array(clocks, np.int16).T)


@step
def _week(time: int) -> int:
    return min(max((time - _FIRST_SUNDAY) // _WEEK, 0), _WEEKS - 1)


@step
def time_of_day_apart(offsets: Array, earlier: int, later: int) -> int:
    """How much later in the day `later` is, by the clock on which the two are closest."""
    then, now, closest = offsets[_week(earlier)], offsets[_week(later)], DAY
    for clock in range(len(now)):
        elapsed = later - earlier + (int(now[clock]) - int(then[clock])) * MINUTE
        apart = (elapsed + DAY // 2) % DAY - DAY // 2
        closest = apart if abs(apart) < abs(closest) else closest
    return closest


@step
def clocks_changed(offsets: Array, earlier: int, later: int) -> bool:
    then, now, changed = offsets[_week(earlier)], offsets[_week(later)], False
    for clock in range(len(now)):
        changed |= now[clock] != then[clock]
    return changed
