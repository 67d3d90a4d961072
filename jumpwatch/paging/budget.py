"""The budget: a limit on a swing's size, which adapts until so many messages go out a day.

Each message raises the limit by a step, and each day of trading lowers it by as many steps as
messages are meant to go out. So the count can run ahead only as far as the limit has risen.
"""

import math

import msgspec

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import DAY

_MOST = 100_000
_AIM = 0.85
"""The share of the budget that it steers for. The rest pays for markets that grow livelier."""
_FIRST_LIMIT, LOWEST_LIMIT = 20.0, 10.0
_STEP, _EARLY_STEP, _EARLY_MESSAGES = 0.025, 0.7, 5
"""In log size. The first steps are longer, to find the market's level (Robbins and Monro)."""
_LONGEST_PAUSE = 4
"""Days. A longer silence is an outage, and earns nothing more."""
_BUSY, _SPARE = 1.5, 2
"""A day is busy from 1.5 × (the budget + 2) messages on."""
_RECORD = 1.3
_TAIL = 2.7
"""Messages fall with this power of the limit, as `python -m benchmarks.limits` measures."""


def checked_budget(per_day: float | None) -> float | None:
    if per_day is not None and not 0 < per_day <= _MOST:
        raise InputError(
            f"a budget is messages a day, above 0 and up to {_MOST:,}, not {per_day:g}"
        )
    return per_day


class Budget(msgspec.Struct):
    limit: float = _FIRST_LIMIT
    """In σ. Nothing smaller is sent."""
    clock: int | None = None
    spent: int = 0
    earned: float = 0.0
    recent: float = 0.0
    """Messages, each fading within about a day."""
    largest: float = 0.0
    """The size of the largest of them, fading alike."""
    per_day: float | None = None
    """What the limit was found for."""

    def advance(self, now: int, per_day: float) -> None:
        """An event has come at this time."""
        if self.per_day and per_day != self.per_day:  # Its steps alone would take weeks.
            self.limit = max(self.limit * (self.per_day / per_day) ** (1 / _TAIL), LOWEST_LIMIT)
            self.spent, self.earned = 0, 0.0
        self.per_day = per_day
        if self.clock is None or now < self.clock - DAY:  # Another replay, or wrong stamps.
            self.clock = now
        if now <= self.clock:
            return
        days, self.clock = _trading_days(self.clock, now), now
        share, fading = _AIM * per_day * days, math.exp(-days)
        self.earned += share
        self.limit = max(self.limit * math.exp(-self._step() * share), LOWEST_LIMIT)
        self.recent, self.largest = fading * self.recent, fading * self.largest

    def limit_for_new(self, per_day: float) -> float:
        """On a busy day a new story must be larger, but one that tops the day's always passes."""
        crowding = max(self.recent / (_BUSY * (per_day + _SPARE)), 1.0) ** 2
        return max(self.limit, min(self.limit * crowding, _RECORD * self.largest))

    def spend(self, size: float) -> None:
        self.limit *= math.exp(self._step())
        self.spent, self.recent = self.spent + 1, self.recent + 1
        self.largest = max(self.largest, size)

    def _step(self) -> float:
        return max(_STEP, _EARLY_STEP / (_EARLY_MESSAGES + max(self.spent, self.earned)))


def _trading_days(start: int, end: int) -> float:
    """Between two events. Saturdays and Sundays that lie between their days do not count."""
    if end - start < DAY:
        return (end - start) / DAY
    start = max(start, end - _LONGEST_PAUSE * DAY)
    between = range(start // DAY + 1, end // DAY)
    return (end - start) / DAY - sum((day + 3) % 7 >= 5 for day in between)
