"""Chooses calendars that hold all intraday bars, and turns their stamps into opens in UTC."""

import numpy as np

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.schedules import wall_clock
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.files.calendars.choice import (
    CalendarChoice,
    RowSource,
    TimeFacts,
    busiest,
    named_calendars,
)
from jumpwatch.replay.files.calendars.trading_hours import (
    Fit,
    Stamps,
    clock_that_fits,
    fit_hours,
    share_inside,
)
from jumpwatch.replay.files.calendars.widening import CalendarWidener
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import NAIVE, NO_TIME, QUARTER, localise
from jumpwatch.replay.files.rows import Rows, Skipped, localise_rows, steps_of

_MOST_FITS = 60
"""Symbols beyond so many kinds of hours join the busiest, whose calendar is widened for them."""
_SHOWS_A_ZONE = 50
"""So many times without an offset get a zone that fits them, even beside more with one."""


class IntradayCalendars:
    """Hours are fitted once for all symbols, so how the rows are cut into parts changes nothing."""

    def __init__(
        self,
        source: RowSource,
        symbols: list[str],
        facts: TimeFacts,
        options: ReadOptions,
        skipped: Skipped,
    ) -> None:
        self._source, self._facts, self._options, self._skipped = source, facts, options, skipped
        self._named = np.array(named_calendars(symbols, options), object)
        self._guessed = np.array([name is None for name in self._named])
        self._symbols, self._counts = symbols, source.counts
        self._zone, self._brokers_clock = options.tz or facts.stated_zone, False
        self._choice = CalendarChoice([name or "24/7" for name in self._named])
        self._settle_tz()
        self._fits = self._groups()
        merged: dict[tuple[str | None, bool, int], Array] = {}
        for number, (fit, members) in enumerate(self._fits):
            if (members := members & self._guessed).any():
                key = fit.calendar, fit.extended, 0 if fit.calendar else number
                merged[key] = merged.get(key, False) | members
        self._wideners = [
            CalendarWidener(name, extended, members, facts, options, self._choice)
            for (name, extended, _), members in merged.items()
        ]
        for each in self._wideners:
            for rows in source.parts(each.members) if not (each.name or source.whole) else ():
                self._to_utc(rows, Skipped())
                each.note_hours(rows)

    def place(self, rows: Rows, whole_symbols: bool) -> None:
        """Afterwards, each row's time is its bar's open in UTC."""
        self._to_utc(rows, self._skipped)
        for each in self._wideners:
            if self._source.whole and not each.name:
                each.note_hours(rows)
            each.add(rows, whole_symbols)

    def choice(self) -> CalendarChoice:
        """Once all rows have been placed."""
        for each in self._wideners:
            each.finish()
        return self._choice

    def _stamps(self, symbols: Array, zone: str | None = None) -> Stamps:
        """With a `zone`, all their times are read as its wall clock."""
        if not (rows := next(self._source.parts(symbols), None)):
            return Stamps.of(
                np.empty(0, np.int64), self._facts.interval, False, self._facts.closing
            )
        own = rows.of(symbols)
        times, offsets = rows.time[own][-500_000:], rows.offset[own][-500_000:]
        naive = (offsets == NAIVE) | bool(zone) | self._brokers_clock
        if naive.sum() > min(len(naive) / 2, _SHOWS_A_ZONE) and not (zone or self._zone):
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
        if zone == "UTC" or self._facts.naive:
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
            self._brokers_clock = True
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
        for rows in self._source.parts():
            for start in range(0, len(rows.time), 1 << 16):
                part = slice(start, start + (1 << 16))
                cells = rows.time[part] // (30 * MINUTE) + 3 * 48
                seen[rows.code[part] * 336 + (cells - cells // 336 * 336)] = True
            del rows
        return self._with_other_venues(seen.reshape(-1, 7, 48))

    def _with_other_venues(self, profiles: Array) -> Array:
        """A venue with bars on one weekday alone shows no hours, so it takes its symbol's.

        Only on one calendar are venues compared.
        """
        symbols = [split_series(each)[0] for each in self._symbols]
        owners = np.unique(symbols, return_inverse=True)[1]
        together = np.zeros_like(profiles)
        np.logical_or.at(together, owners, profiles)
        brief = profiles.any(axis=2).sum(axis=1) == 1
        profiles[brief] = together[owners[brief]]
        return profiles

    def _alike(self, profiles: Array, leader: Array) -> Array:
        clock, days = profiles.max(axis=1), profiles.max(axis=2)
        size, shared = clock[leader].sum(), (clock & clock[leader]).sum(axis=1)
        within = (shared >= 0.9 * clock.sum(axis=1)) & ~(days & ~days[leader])[:, 5:].max(axis=1)
        fills = shared >= 0.8 * size * -np.expm1(-self._counts / max(size, 1))
        rests = days[leader][0, 5] & ~days[:, 5] & days[:, 0] & days[:, 4]
        found: Array = (within & fills & ~rests) | leader
        return found

    def _to_utc(self, rows: Rows, skipped: Skipped) -> None:
        if self._brokers_clock:
            rows.offset[:] = NAIVE
        groups, choice, naive = self._fits, self._choice, rows.offset == NAIVE
        known = {fit.zone for fit, _ in groups if fit.calendar not in (None, "24/7")}
        # Round the clock, nothing else tells.
        shared = known.pop() if len(known) == 1 and self._facts.one_clock else "UTC"
        zones: dict[str, Array] = {}
        for fit, members in groups if naive.any() else ():
            zone = self._zone or (shared if fit.calendar in (None, "24/7") else fit.zone)
            zones[zone] = zones.get(zone, False) | members
        for zone, members in zones.items():
            if zone != "UTC":
                localise_rows(rows, np.flatnonzero(naive & members[rows.code]), zone)
                absent = rows.time == NO_TIME
                skipped.add(f"a time that the clocks in {zone} skip", rows.line[absent])
                rows.keep(~absent if absent.any() else slice(None))
                naive = rows.offset == NAIVE
        choice.zones = list(zones) or choice.zones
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
