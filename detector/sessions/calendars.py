"""A market's trading hours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import HOUR

Hours = tuple[tuple[int, int], ...]
"""A session's stretches by the wall clock, from the local midnight of its date."""
STRETCH = np.dtype([("day", "i8"), ("open", "i8"), ("close", "i8"), ("wall_open", "i8")])
"""Trading without a pause. `day` is the session's date, in days since the epoch."""
HOLIDAYS_FROM, HOLIDAYS_TO = "2000-01-01", "2035-12-31"
"""Holidays cost start-up time, so they are looked up for these years only. In other years every
weekday has the regular hours, and a holiday is simply a day without bars."""


@dataclass(frozen=True)
class Calendar:
    """A market's hours. Wall-clock times count from the local midnight of the session's date."""

    name: str
    zone: str
    stretches: Array
    """In order. A session with a lunch break has two."""
    regular: Hours
    """Today's regular stretches, by the wall clock."""
    earliest: int
    latest: int
    """The wall-clock span that holds every session."""
    known_until: int | None = None
    """When its list of holidays runs out, if it has one."""

    @property
    def round_the_clock(self) -> bool:
        return self.regular[-1][1] - self.regular[0][0] >= 22 * HOUR

    @property
    def holidays_known(self) -> tuple[int, int]:
        """Outside these times, a day without bars may well have been a holiday."""
        if self.name == "24/7":
            return -(2**62), 2**62
        if self.name == "24/5":
            return 0, 0
        first, last = np.array([HOLIDAYS_FROM, HOLIDAYS_TO], "M8[ns]").astype(np.int64).tolist()
        return first, self.known_until or last

    def is_open(self, moments: Array) -> Array:
        if not len(moments):
            return np.zeros(0, bool)
        first, last = np.searchsorted(self._edges, [moments.min(), moments.max()], "right")
        passed = np.searchsorted(self._edges[first:last], moments, "right")
        inside: Array = (passed & 1) != (first & 1)
        return inside

    def trading_time(self, moments: Array) -> Array:
        """A clock, in nanoseconds, that stands still while the market is closed."""
        index = np.searchsorted(self._closes, moments, "right").clip(max=len(self.stretches) - 1)
        left = self._closes[index] - np.maximum(moments, self.stretches["open"][index])
        elapsed: Array = self._traded_by_close[index] - left
        return elapsed

    @cached_property
    def _edges(self) -> Array:
        """Each open and its close. A moment that has passed an odd number of them is inside."""
        edges = np.column_stack([self.stretches["open"], self.stretches["close"]]).ravel()
        return np.maximum.accumulate(edges)

    @cached_property
    def _closes(self) -> Array:
        return self.stretches["close"].copy()

    @cached_property
    def _traded_by_close(self) -> Array:
        return np.cumsum(self._closes - self.stretches["open"])
