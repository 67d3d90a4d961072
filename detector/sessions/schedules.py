"""Builds calendars, from `exchange_calendars` or round the clock."""

import difflib
from dataclasses import replace
from datetime import time
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.calendars import (
    HOLIDAYS_FROM,
    HOLIDAYS_TO,
    STRETCH,
    Calendar,
    Hours,
)
from jumpwatch.detector.times import DAY, HOUR, MINUTE

FIRST_DAY, END_DAY = np.datetime64("1900-01-01"), np.datetime64("2100-01-01")
_HOLIDAYS_FROM, _HOLIDAYS_TO = pd.Timestamp(HOLIDAYS_FROM), pd.Timestamp(HOLIDAYS_TO)
_PRE_MARKET, _POST_MARKET = 5 * HOUR + 30 * MINUTE, 4 * HOUR


def build_calendar(name: str, extended_hours: bool) -> Calendar:
    if name == "24/7":
        calendar = _round_the_clock(name, "UTC", 0, "1111111")
    elif name == "24/5":
        calendar = _round_the_clock(name, "America/New_York", -7 * HOUR, "1111100")
    else:
        calendar = _extend(_exchange(name)) if extended_hours else _exchange(name)
    return with_wall_opens(calendar)


def with_wall_opens(calendar: Calendar) -> Calendar:
    stretches = calendar.stretches
    stretches["wall_open"] = wall_clock(stretches["open"], calendar.zone) - stretches["day"] * DAY
    return calendar


def wall_clock(moments: Array, zone: str) -> Array:
    if zone == "UTC":
        return moments
    return index_nanoseconds(pd.to_datetime(moments, utc=True).tz_convert(zone).tz_localize(None))


def outline_exchanges() -> list[tuple[str, str, list[tuple[int, Hours]]]]:
    """The fields of each `Exchange`."""
    outlines = []
    for code, rules in _rules().items():
        names = "open_times", "break_start_times", "break_end_times", "close_times"
        histories = [
            [
                (since.value // DAY if since else -(10**6), at)
                for since, at in getattr(rules, name) or ()
            ]
            for name in names
        ]
        eras = []
        for day in sorted({since for history in histories for since, _ in history}):
            start, pause, resume, end = (
                [e for e in each if e[0] <= day][-1:] for each in histories
            )
            lunch = _wall_times(pause) + _wall_times(resume)
            edges = _wall_times(start, rules.open_offset) + lunch * (len(lunch) == 2)
            edges += _wall_times(end, rules.close_offset)
            if len(edges) in (2, 4):
                eras.append((day, tuple(zip(edges[::2], edges[1::2], strict=True))))
        outlines.append((code, str(rules.tz), eras))
    return outlines


def session_days(code: str) -> Array:
    """For each day from `FIRST_DAY`, whether the exchange trades."""
    rules, dates = _rules()[code], np.arange(FIRST_DAY, END_DAY)
    trades = np.is_busday(dates, weekmask=rules.weekmask)
    for start, end, weekmask in getattr(rules, "special_weekmasks", None) or ():
        during = (dates >= (start or FIRST_DAY)) & (dates <= (end or END_DAY))
        trades[during] = np.is_busday(dates[during], weekmask=weekmask)
    holidays = list(rules.adhoc_holidays)
    if rules.regular_holidays:
        holidays += list(rules.regular_holidays.holidays(_HOLIDAYS_FROM, _HOLIDAYS_TO))
    closed = index_nanoseconds(holidays) // DAY
    closed = closed[closed >= _HOLIDAYS_FROM.value // DAY]
    return trades & ~np.isin(dates.astype(np.int64), closed)


@cache
def _rules() -> dict[str, Any]:
    """Each exchange's object, left without the schedule that its constructor would work out."""
    import exchange_calendars

    codes = {*exchange_calendars.get_calendar_names(include_aliases=False)}
    codes -= {"24/7", "24/5", "us_futures"}
    kinds, found = [exchange_calendars.ExchangeCalendar], dict[str, Any]()
    for kind in kinds:
        kinds += kind.__subclasses__()
        if kind.name in codes:
            found.setdefault(kind.name, object.__new__(kind))
    return found


def _round_the_clock(name: str, zone: str, start: int, weekmask: str) -> Calendar:
    hours = ((start, start + DAY),)
    return Calendar(name, zone, _regular_stretches(zone, hours, weekmask), hours, *hours[0])


def _exchange(name: str) -> Calendar:
    import exchange_calendars

    spellings = {each.upper(): each for each in exchange_calendars.get_calendar_names()}
    try:
        code = exchange_calendars.resolve_alias(spellings.get(name.upper(), name))
    except exchange_calendars.errors.InvalidCalendarName:
        if "=" in name:
            raise InputError("this command takes one --calendar, without patterns") from None
        known = ["24/7", "24/5", *exchange_calendars.get_calendar_names()]
        near = ", ".join(difflib.get_close_matches(name.upper(), known)) or "XNYS, XLON, XSHG"
        raise InputError(
            f"unknown calendar {name!r}: use 24/7, 24/5 or an exchange's code, such as {near}"
        ) from None
    try:
        end = _HOLIDAYS_TO
        source = exchange_calendars.get_calendar(code, start=_HOLIDAYS_FROM, end=end)
    except ValueError:  # This exchange's holidays are known for fewer years.
        bounded = exchange_calendars.get_calendar(code)
        start = max(_HOLIDAYS_FROM, bounded.bound_min() or _HOLIDAYS_FROM)
        end = min(_HOLIDAYS_TO, bounded.bound_max() or _HOLIDAYS_TO)
        source = exchange_calendars.get_calendar(code, start=start, end=end)

    opens = _wall_times(source.open_times, source.open_offset)
    closes = _wall_times(source.close_times, source.close_offset)
    lunch = _wall_times(source.break_start_times)[-1:] + _wall_times(source.break_end_times)[-1:]
    edges = [opens[-1], *lunch, closes[-1]]
    hours = tuple(zip(edges[::2], edges[1::2], strict=True))
    known_days = _scheduled_stretches(source.schedule)
    other = _regular_stretches(str(source.tz), hours, source.weekmask)
    before, after = other["day"] < known_days["day"][0], other["day"] > known_days["day"][-1]
    stretches = np.concatenate([other[before], known_days, other[after]])
    known_until = (_last_listed_day(source, end) + pd.Timedelta(days=1)).value
    return Calendar(code, str(source.tz), stretches, hours, min(opens), max(closes), known_until)


def _last_listed_day(source: Any, end: pd.Timestamp) -> pd.Timestamp:
    """Some calendars claim no bound, though their lunar holidays are a list that ends."""
    years = pd.DatetimeIndex(source.adhoc_holidays).year
    counts = pd.Series(years).value_counts()
    last = int(counts.index.max()) if len(counts) else 0
    listed = all(counts.get(last - back, 0) >= 2 for back in range(5))
    return min(end, pd.Timestamp(last, 12, 31)) if listed and last >= 2020 else end


def _wall_times(history: list[tuple[Any, time | None]] | None, days: int = 0) -> list[int]:
    """Each value that a daily time has had, oldest first. Empty if it is no longer in use."""
    if not history or history[-1][1] is None:
        return []
    return [days * DAY + at.hour * HOUR + at.minute * MINUTE for _, at in history if at is not None]


def _scheduled_stretches(schedule: pd.DataFrame) -> Array:
    day = index_nanoseconds(schedule.index) // DAY
    opens, pause, resume, closes = (
        index_nanoseconds(schedule[column])
        for column in ("open", "break_start", "break_end", "close")
    )
    lunch = (opens < pause) & (pause < resume) & (resume < closes)
    mornings = _stretches(day, opens, np.where(lunch, pause, closes))
    return _in_order([mornings, _stretches(day, resume, closes)[lunch]])


def _regular_stretches(zone: str, hours: Hours, weekmask: str) -> Array:
    dates = np.arange(FIRST_DAY, END_DAY)
    return stretches_on(dates[np.is_busday(dates, weekmask=weekmask)].astype(np.int64), zone, hours)


def stretches_on(day: Array, zone: str, hours: Hours) -> Array:
    def moments(wall: int) -> Array:
        local = pd.DatetimeIndex((day * DAY + wall).astype("datetime64[ns]"))
        summer = np.zeros(len(day), bool)
        return index_nanoseconds(
            local.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
        )

    return _in_order([_stretches(day, moments(start), moments(end)) for start, end in hours])


def _extend(calendar: Calendar) -> Calendar:
    """Add the pre- and post-market: 04:00 to 20:00 in New York, and as long elsewhere."""
    if calendar.latest - calendar.earliest + _PRE_MARKET + _POST_MARKET >= DAY:
        raise InputError(f"{calendar.name} trades too long to have extended hours: use 24/5")
    stretches = calendar.stretches.copy()
    new_day = np.diff(stretches["day"]) != 0
    stretches["open"][np.r_[True, new_day]] -= _PRE_MARKET
    stretches["close"][np.r_[new_day, True]] += _POST_MARKET
    earliest, latest = calendar.earliest - _PRE_MARKET, calendar.latest + _POST_MARKET
    return replace(calendar, stretches=stretches, earliest=earliest, latest=latest)


def index_nanoseconds(moments: Any) -> Array:
    """Since the epoch. Times without a zone are taken as UTC, and NaT becomes the least integer."""
    return np.array(pd.DatetimeIndex(moments).to_numpy("datetime64[ns]")).view(np.int64)


def _stretches(day: Array, opens: Array, closes: Array) -> Array:
    table = np.empty(len(day), STRETCH)
    table["day"], table["open"], table["close"] = day, opens, closes
    return table


def _in_order(parts: list[Array]) -> Array:
    table = np.concatenate(parts)
    table = table[table["open"] < table["close"]]
    return table[np.argsort(table["open"], kind="stable")]
