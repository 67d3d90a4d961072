"""Chooses calendars that hold all intraday bars, and turns their stamps into opens in UTC."""

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.calendars import Calendar
from jumpwatch.detector.sessions.loading import load_calendar, register
from jumpwatch.detector.sessions.schedules import wall_clock
from jumpwatch.detector.times import DAY, HOUR, MINUTE, format_time
from jumpwatch.replay.files.calendars.choice import (
    CalendarChoice,
    TimeFacts,
    busiest,
    named_calendars,
)
from jumpwatch.replay.files.calendars.inferred import own_hours, weekday, widened
from jumpwatch.replay.files.calendars.trading_hours import (
    Fit,
    Stamps,
    clock_that_fits,
    fit_hours,
    share_inside,
)
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import NAIVE, NO_TIME, QUARTER, localise
from jumpwatch.replay.files.rows import Rows, Skipped, localise_rows, steps_of

_MOST_FITS = 60
"""Symbols beyond so many kinds of hours join the busiest, whose calendar is widened for them."""


class IntradayCalendars:
    def __init__(
        self,
        rows: Rows,
        symbols: list[str],
        facts: TimeFacts,
        options: ReadOptions,
        skipped: Skipped,
    ) -> None:
        self._rows, self._facts, self._options, self._skipped = rows, facts, options, skipped
        self._named = np.array(named_calendars(symbols, options), object)
        self._guessed = np.array([name is None for name in self._named])
        self._counts = np.bincount(rows.code, minlength=len(symbols))
        self._zone = options.tz or facts.stated_zone
        self._choice = CalendarChoice([name or "24/7" for name in self._named])

    def choose(self) -> CalendarChoice:
        """Afterwards, each row's time is its bar's open in UTC."""
        self._settle_tz()
        groups = self._groups()
        self._to_utc(groups)
        merged: dict[tuple[str | None, bool, int], Array] = {}
        for number, (fit, members) in enumerate(groups):
            if (members := members & self._guessed).any():
                key = fit.calendar, fit.extended, 0 if fit.calendar else number
                merged[key] = merged.get(key, False) | members
        widen = CalendarWidener(self._rows, self._counts, self._facts, self._options, self._choice)
        for (calendar, extended, _), members in merged.items():
            widen(calendar, extended, members)
        return self._choice

    def _stamps(self, symbols: Array, zone: str | None = None) -> Stamps:
        """With a `zone`, all their times are read as its wall clock."""
        own = self._rows.of(symbols)
        times, offsets = self._rows.time[own][-500_000:], self._rows.offset[own][-500_000:]
        naive = (offsets == NAIVE) | bool(zone)
        if naive.mean() > 0.5 and not (zone or self._zone):
            return Stamps.of(times[naive], self._facts.interval, True, self._facts.closing)
        offset = int(offsets[-1]) * QUARTER if len(times) and not naive[-1] else 0
        if naive.any():
            times = np.where(naive, localise(times, zone or self._zone or "UTC"), times)
        if len(times) and (local := self._facts.typed_zone):
            offset = int((wall_clock(times[-1:], local) - times[-1:])[0])
        return Stamps.of(times, self._facts.interval, False, self._facts.closing, offset or None)

    def _settle_tz(self) -> None:
        """Some brokers' epoch stamps count their own clock."""
        zone, notes = self._options.tz, self._choice.notes
        if zone == "UTC" or (self._rows.offset == NAIVE).any():
            return
        if not self._facts.epoch:
            notes += ["--tz was not used, since the times have offsets"] * bool(zone)
            return
        leader = busiest(self._counts >= 0, self._counts)
        as_utc, named = self._stamps(leader), self._named[leader][0]
        if not zone:
            if likely := clock_that_fits(as_utc):
                notes.append(
                    f"the epoch stamps fit the week only in a broker's clock: try --tz {likely}"
                )
            return
        before, after = (
            share_inside(each, fit_hours(each, named))
            for each in (as_utc, self._stamps(leader, zone))
        )
        if after > max(before + 0.002, 0.97):
            self._rows.offset[:] = NAIVE
            notes.append(f"the epoch stamps count the clock of {zone}, as only then the hours fit")
        else:
            notes.append(
                "--tz was not used: epoch stamps are UTC, and the hours fit no better in it"
            )

    def _groups(self) -> list[tuple[Fit, Array]]:
        """Each fit with its symbols. The busiest of those that are alike speaks for them all."""
        waiting, groups = self._counts > 0, list[tuple[Fit, Array]]()
        profiles = self._profiles() if self._guessed.sum() > 1 else None
        while waiting.any():
            leader = busiest(waiting, self._counts)
            named = self._named[leader][0]
            members = waiting & (self._named == named)
            if named or profiles is None:
                fit = fit_hours(self._stamps(leader), named)
            elif self._options.one_calendar:
                fit = fit_hours(
                    self._stamps(
                        leader if self._alike(profiles, leader)[members].all() else members
                    )
                )
            elif len(groups) < _MOST_FITS:
                fit = fit_hours(self._stamps(leader))
                members = members & self._alike(profiles, leader)
            else:
                fit = groups[0][0]
            groups.append((fit, members))
            waiting &= ~members
        return groups

    def _profiles(self) -> Array:
        """For each symbol, weekday and half hour: whether it has a bar."""
        seen = np.zeros(len(self._counts) * 336, bool)
        for start in range(0, len(self._rows.time), 1 << 16):
            part = slice(start, start + (1 << 16))
            cells = self._rows.time[part] // (30 * MINUTE) + 3 * 48
            seen[self._rows.code[part] * 336 + (cells - cells // 336 * 336)] = True
        return seen.reshape(-1, 7, 48)

    def _alike(self, profiles: Array, leader: Array) -> Array:
        clock, days = profiles.max(axis=1), profiles.max(axis=2)
        size, shared = clock[leader].sum(), (clock & clock[leader]).sum(axis=1)
        within = (shared >= 0.9 * clock.sum(axis=1)) & ~(days & ~days[leader])[:, 5:].max(axis=1)
        fills = shared >= 0.8 * size * -np.expm1(-self._counts / size)
        rests = days[leader][0, 5] & ~days[:, 5] & days[:, 0] & days[:, 4]
        found: Array = (within & fills & ~rests) | leader
        return found

    def _to_utc(self, groups: list[tuple[Fit, Array]]) -> None:
        rows, choice, naive = self._rows, self._choice, self._rows.offset == NAIVE
        known = {fit.zone for fit, _ in groups if fit.calendar not in (None, "24/7")}
        shared = known.pop() if len(known) == 1 else "UTC"  # Round the clock, nothing else tells.
        zones: dict[str, Array] = {}
        for fit, members in groups if naive.any() else ():
            zone = self._zone or (shared if fit.calendar in (None, "24/7") else fit.zone)
            zones[zone] = zones.get(zone, False) | members
        for zone, members in zones.items():
            if zone != "UTC":
                localise_rows(rows, np.flatnonzero(naive & members[rows.code]), zone)
                absent = rows.time == NO_TIME
                self._skipped.add(f"a time that the clocks in {zone} skip", rows.line[absent])
                rows.keep(~absent if absent.any() else slice(None))
                naive = rows.offset == NAIVE
        choice.zones = list(zones)
        closing = sum((members for fit, members in groups if fit.closing), self._counts < 0)
        if self._facts.closing or closing.any():
            choice.closing, own = True, rows.of(closing | bool(self._facts.closing))
            lengths: Array | int = self._facts.interval
            if self._facts.interval >= 30 * MINUTE:  # A session's last bar may be a short one.
                steps = steps_of(rows, len(closing))[own]
                lengths = np.where((steps > 0) & (steps < lengths), steps, lengths)
            rows.time[own] -= lengths
            if self._facts.closing is None:
                choice.notes.append(
                    "times mark each bar's close, as none is at the open and one is at the close; "
                    "bars are reported by their open (--stamps)"
                )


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
            straddles = calendar.is_open(times[outside] + facts.interval - 1)
            holds_open = outside[straddles & (facts.interval > MINUTE)]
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
        whole_hours = offset and not offset % 4 and -48 <= offset <= 56
        return self._facts.typed_zone or (f"Etc/GMT{-offset // 4:+}" if whole_hours else None)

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
