"""Widens a calendar until it holds all bars of its symbols."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.calendars import Calendar
from jumpwatch.detector.sessions.loading import load_calendar, register
from jumpwatch.detector.times import DAY, HOUR, MINUTE, format_time
from jumpwatch.replay.files.calendars.choice import CalendarChoice, TimeFacts, busiest
from jumpwatch.replay.files.calendars.inferred import own_hours, weekday, widened
from jumpwatch.replay.files.calendars.trading_hours import Stamps, fit_hours, share_inside
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import NAIVE
from jumpwatch.replay.files.rows import Rows

_MOST_REFITS = 8
_DAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"


@dataclass
class CalendarWidener:
    """Gives each of its symbols a calendar that holds all its bars, which come a part at a time."""

    name: str | None
    """None if their own hours are to be the calendar. `note_hours` must then see all rows first."""
    extended: bool
    members: Array
    facts: TimeFacts
    options: ReadOptions
    choice: CalendarChoice
    _minutes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    _zone: str | None = None
    _straying: Array | bool = False
    _strays: list[Array] = field(default_factory=list)
    _count: int = 0
    _sample: list[Array] = field(default_factory=list)

    def note_hours(self, rows: Rows) -> None:
        if len(times := rows.time[own := rows.of(self.members)]):
            self._minutes = np.union1d(self._minutes, times // MINUTE * MINUTE)
            self._zone = self._own_zone(int(rows.offset[own][-1]))

    @cached_property
    def _calendar(self) -> Calendar | None:
        if self.name:
            return load_calendar(self.name, self.extended and self.options.extended_hours)
        return own_hours(self._minutes, self.facts.interval, self._zone)

    def add(self, rows: Rows, whole_symbols: bool) -> None:
        name, extended, facts, options = self.name, self.extended, self.facts, self.options
        own = rows.of(self.members)
        times, codes = rows.time[own], rows.code[own]
        if not len(times) or not (calendar := self._calendar):
            return
        counts = np.bincount(codes, minlength=len(self.members))
        self._sample.append(np.r_[times[:: len(times) // 998 + 1], times.min(), times.max()])
        outside = np.flatnonzero(~calendar.is_open(times))
        if name and extended and not options.extended_hours:
            long_day = load_calendar(name, True)
            straddles = calendar.is_open(times[outside] + facts.interval - 1)
            holds_open = outside[straddles & (facts.interval > MINUTE)]
            for back in (0, 3 * HOUR + 1):  # Vendors keep the evening of a half day.
                outside = outside[~long_day.is_open(times[outside] - back)]
            outside = np.union1d(outside, holds_open)
        straying = np.bincount(codes[outside], minlength=len(counts)) > 0
        if not name or (options.one_calendar and straying.any()):
            straying = self.members
        else:
            self._assign(counts > 0, name)
            if whole_symbols and not extended:
                straying = self._refit(rows, counts, straying, name)
        if straying.any():
            outside = outside[straying[codes[outside]]]
            strays = _on_the_grid(times[outside], times, facts.interval, calendar)
            rows.time[outside if isinstance(own, slice) else own[outside]] = strays
            self._straying, self._count = self._straying | straying, self._count + len(strays)
            self._strays.append(np.unique(strays // MINUTE * MINUTE))

    def _own_zone(self, offset: int) -> str | None:
        if offset == NAIVE:
            return self.choice.zones[0]
        whole_hours = offset and not offset % 4 and -48 <= offset <= 56
        return self.facts.typed_zone or (f"Etc/GMT{-offset // 4:+}" if whole_hours else None)

    def _refit(self, rows: Rows, counts: Array, straying: Array, name: str) -> Array:
        """Exchanges with the same hours differ in their holidays. Gives those that fit no other."""
        untried = straying.copy()
        for _ in range(_MOST_REFITS):
            if not untried.any():
                break
            leader = busiest(untried, counts)
            stamps = Stamps.of(rows.time[rows.of(leader)], self.facts.interval, False, False)
            fit = fit_hours(stamps)
            if (
                fit.calendar in (None, name)
                or share_inside(stamps, fit._replace(extended=False)) < 1
            ):
                break
            own = rows.of(untried)
            outside = ~load_calendar(fit.calendar).is_open(rows.time[own])
            held = untried & (np.bincount(rows.code[own][outside], minlength=len(untried)) == 0)
            self._assign(held, str(fit.calendar))
            straying, untried = straying & ~held, untried & ~held & ~leader
        return straying

    def finish(self) -> None:
        if isinstance(symbols := self._straying, bool) or not (calendar := self._calendar):
            return
        strays, times = np.concatenate(self._strays), np.concatenate(self._sample)
        width, step = max(self.facts.interval, MINUTE), self.options.step(self.facts.interval)
        self._assign(symbols, register(widened(calendar, strays, times, width, step)))
        if calendar.known_until is None and calendar.name != "24/5":
            how = f"hours and days are the file's own: {_describe(calendar)}"
        else:
            how = (
                f"hours are the file's own: those of {calendar.name}, and {self._count:,} bars "
                f"outside them, the first at {format_time(int(strays.min()))}"
            )
        self.choice.notes.append(f"no calendar holds every bar, so the {how} (--calendar)")

    def _assign(self, symbols: Array, name: str) -> None:
        for code in np.flatnonzero(symbols).tolist():
            self.choice.calendars[code] = name


def _on_the_grid(strays: Array, times: Array, interval: int, calendar: Calendar) -> Array:
    """An auction at 09:25 among 15-minute bars is the bar of 09:15, and no sign of a finer feed."""
    phases, counts = np.unique(times[-10_000:] % interval, return_counts=True)
    if HOUR % interval or counts.max() < 0.7 * counts.sum():
        return strays
    moved = strays - (strays - phases[counts.argmax()]) % interval
    return np.where(calendar.is_open(moved), strays, moved)


def _describe(calendar: Calendar) -> str:
    def clock(wall: int) -> str:
        return "{:02}:{:02}".format(*divmod((wall if wall == DAY else wall % DAY) // MINUTE, 60))

    hours = " and ".join(f"{clock(start)} to {clock(end)}" for start, end in calendar.regular)
    days = " ".join(_DAYS[day] for day in np.unique(weekday(calendar.stretches["day"])))
    local = calendar.zone
    if local.startswith("Etc/GMT"):  # Whose signs are the wrong way round.
        local = f"UTC{-int(local[7:]):+}"
    return f"{hours} {local}, {days}"
