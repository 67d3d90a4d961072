"""Chooses calendars for daily and longer bars. Each is a date, whatever time came with it."""

from collections.abc import Iterator

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.exchanges import LARGEST, Exchange, exchanges
from jumpwatch.detector.sessions.loading import load_calendar, register
from jumpwatch.detector.sessions.schedules import wall_clock
from jumpwatch.detector.times import DAY, HOUR, MINUTE
from jumpwatch.replay.files.calendars.choice import CalendarChoice, TimeFacts, named_calendars
from jumpwatch.replay.files.calendars.inferred import own_days, weekday
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import NAIVE, QUARTER
from jumpwatch.replay.files.rows import Rows

_MOST_OWN = 200
"""Each calendar costs an engine. Further symbols that fit none trade on every day."""


def daily_calendars(
    rows: Rows, symbols: list[str], facts: TimeFacts, options: ReadOptions
) -> CalendarChoice:
    choice, named, fit = CalendarChoice([]), named_calendars(symbols, options), DayFitter()
    zone = (options.tz if facts.epoch else None) or facts.typed_zone
    if zone:
        rows.time = wall_clock(rows.time, zone)
    elif options.tz:
        choice.notes.append("--tz was not used, since daily bars keep their dates as written")
    rows.time = (
        rows.time + np.where(rows.offset == NAIVE, 0, rows.offset).astype(np.int64) * QUARTER
    )
    if facts.epoch and not zone:
        for _, own in rows.by_symbol(np.ones(len(symbols), bool)):
            rows.time[own] = _epoch_dates(rows.time[own]) * DAY
    rows.time -= rows.time % DAY
    choice.calendars = [name or "24/7" for name in named]
    guessed = np.array([name is None for name in named]) & (facts.interval == DAY)
    if options.one_calendar and guessed.any():
        together = fit(np.unique(rows.time[rows.of(guessed)]) // DAY)
        choice.calendars = [name or together for name in named]
    else:
        for code, own in rows.by_symbol(guessed):
            days = rows.time[own] // DAY
            choice.calendars[code] = fit(days if (np.diff(days) > 0).all() else np.unique(days))
    return choice


def _epoch_dates(times: Array) -> Array:
    """An epoch stamp has no written date. East of Greenwich, midnight is on the day before."""
    days, clock = np.divmod(times, DAY)
    could_be_midnight = (clock >= 11 * HOUR) & (clock % (30 * MINUTE) == 0)
    later = days + could_be_midnight
    found: Array = later if (weekday(later) > 4).sum() < (weekday(days) > 4).sum() else days
    return found


class DayFitter:
    """Chooses a calendar from a symbol's own dates alone."""

    def __init__(self) -> None:
        self._chosen: dict[bytes, str] = {}
        self._own = 0

    def __call__(self, days: Array) -> str:
        """`days` are distinct and in order."""
        if (key := days.tobytes()) not in self._chosen:
            self._chosen[key] = self._choose(days)
        return self._chosen[key]

    def _choose(self, days: Array) -> str:
        span, counts = np.arange(days[0], days[-1] + 1), np.bincount(weekday(days), minlength=7)
        weekdays = int((weekday(span) < 5).sum())
        if counts[5] and counts[6] and counts[5:].sum() > 0.15 * len(days):
            return "24/7"
        if not counts[5:].any() and len(days) == weekdays:
            return "24/5"
        absent, holding = weekdays - len(days), []
        for each, sessions in _until_exact(days, span):
            # A thin symbol misses days of its own, which no exchange's holidays explain.
            explained = (weekdays - sessions) / absent if absent > 0 else 0
            least = 0 if each.code == LARGEST[0] else 0.5 if each.code in LARGEST else 0.8
            if explained > least or (counts[5:].any() and sessions < 1.25 * len(days)):
                holding.append((sessions, each.code))
        fewest = min(holding, default=(0,))[0]
        for _, code in sorted(
            holding, key=lambda pair: pair[0] > fewest * (1.01 if fewest > len(days) else 1)
        ):
            known = load_calendar(code).stretches["day"]
            if (known.take(places := np.searchsorted(known, days), mode="clip") == days).all():
                return "24/5" if _has_other_holidays(code, days, places) else code
        if not counts[5:].any():
            return "24/5"
        self._own += 1
        return register(own_days(days)) if self._own <= _MOST_OWN else "24/7"


def _has_other_holidays(code: str, days: Array, places: Array) -> bool:
    """A stray row rules a symbol's own exchange out, and one with fewer holidays then holds it.

    `places` has each day's place among that one's sessions. A thin symbol misses far more.
    """
    first, last = load_calendar(code).holidays_known
    steps = np.diff(places[(days >= first // DAY) & (days < last // DAY)])
    years, absences = len(steps) / 250, np.count_nonzero(steps > 1)
    return bool(max(0.75 * years, 1) < absences < 6 * years and (weekday(days) < 5).all())


def _until_exact(days: Array, span: Array) -> Iterator[tuple[Exchange, int]]:
    """The exchanges that trade on all these days, with their sessions in the span."""
    for each in exchanges():
        if each.trades_on(days).all():
            yield each, (sessions := int(each.trades_on(span).sum()))
            if sessions == len(days):
                return
