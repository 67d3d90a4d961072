"""Widens a guessed calendar until it holds every bar of its symbols."""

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


class CalendarWidener:
    def __init__(
        self,
        rows: Rows,
        counts: Array,
        facts: TimeFacts,
        options: ReadOptions,
        choice: CalendarChoice,
    ) -> None:
        self._rows, self._counts, self._facts = rows, counts, facts
        self._options, self._choice = options, choice

    def __call__(self, name: str | None, extended: bool, members: Array) -> None:
        """Give each of these symbols a calendar that holds all its bars."""
        rows, facts, options = self._rows, self._facts, self._options
        own = rows.of(members)
        times, codes = rows.time[own], rows.code[own]
        if not len(times):
            return
        if name:
            calendar = load_calendar(name, extended and options.extended_hours)
        elif found := own_hours(
            np.unique(times // MINUTE) * MINUTE, facts.interval, self._own_zone(own)
        ):
            calendar = found
        else:
            return
        outside = np.flatnonzero(~calendar.is_open(times))
        if name and extended and not options.extended_hours:
            long_day = load_calendar(name, True)
            holds_open = (
                outside[calendar.is_open(times[outside] + facts.interval - 1)]
                if facts.interval > MINUTE
                else outside[:0]
            )
            for back in (0, 3 * HOUR + 1):  # Vendors keep the evening of a half day.
                outside = outside[~long_day.is_open(times[outside] - back)]
            outside = np.union1d(outside, holds_open)
        straying = np.bincount(codes[outside], minlength=len(members)) > 0
        if not name or (options.one_calendar and straying.any()):
            straying = members
        else:
            self._assign(members, name)
            straying = straying if extended else self._refit(straying, name)
        if straying.any():
            outside = outside[straying[codes[outside]]]
            strays = _on_the_grid(times[outside], times, facts.interval, calendar)
            rows.time[outside if isinstance(own, slice) else own[outside]] = strays
            self._widen(calendar, strays, times, straying)

    def _own_zone(self, own: Array | slice) -> str | None:
        offset = int(self._rows.offset[own][-1])
        if offset == NAIVE:
            return self._choice.zones[0]
        fixed = (
            f"Etc/GMT{-offset // 4:+}"
            if offset and not offset % 4 and -48 <= offset <= 56
            else None
        )
        return self._facts.typed_zone or fixed

    def _refit(self, straying: Array, name: str) -> Array:
        """Exchanges with the same hours differ in their holidays. Gives those that fit no other."""
        untried = straying.copy()
        for _ in range(_MOST_REFITS):
            if not untried.any():
                break
            leader = busiest(untried, self._counts)
            stamps = Stamps.of(
                self._rows.time[self._rows.of(leader)], self._facts.interval, False, False
            )
            fit = fit_hours(stamps)
            if (
                fit.calendar in (None, name)
                or share_inside(stamps, fit._replace(extended=False)) < 1
            ):
                break
            own = self._rows.of(untried)
            outside = ~load_calendar(fit.calendar).is_open(self._rows.time[own])
            held = untried & (
                np.bincount(self._rows.code[own][outside], minlength=len(untried)) == 0
            )
            self._assign(held, str(fit.calendar))
            straying, untried = straying & ~held, untried & ~held & ~leader
        return straying

    def _widen(self, calendar: Calendar, strays: Array, times: Array, symbols: Array) -> None:
        width, step = max(self._facts.interval, MINUTE), self._options.step(self._facts.interval)
        self._assign(symbols, register(widened(calendar, strays, times, width, step)))
        if calendar.known_until is None and calendar.name != "24/5":
            how = f"hours and days are the file's own: {_describe(calendar)}"
        else:
            how = (
                f"hours are the file's own: those of {calendar.name}, and {len(strays):,} bars "
                f"outside them, the first at {format_time(int(strays.min()))}"
            )
        self._choice.notes.append(f"no calendar holds every bar, so the {how} (--calendar)")

    def _assign(self, symbols: Array, name: str) -> None:
        for code in np.flatnonzero(symbols).tolist():
            self._choice.calendars[code] = name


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
