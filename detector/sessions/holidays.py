"""Holidays that the user adds to a calendar: `XSHG=2027-01-01,2027-02-05..2027-02-12`."""

from dataclasses import replace
from datetime import date

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.sessions.calendars import Calendar
from jumpwatch.detector.sessions.loading import load_calendar
from jumpwatch.detector.times import DAY

_NOTICE = 30 * DAY
_EPOCH = date(1970, 1, 1)


def parse_holidays(text: str) -> dict[str | None, list[int]]:
    """Days since the epoch, by calendar. A name holds until the next; before any, it is None."""
    days: dict[str | None, list[int]] = {}
    name = None
    for entry in filter(None, map(str.strip, text.split(","))):
        named, _, dates = entry.rpartition("=")
        name = load_calendar(named.strip()).name if named else name
        first, _, last = dates.partition("..")
        try:
            start, end = (date.fromisoformat(each.strip()) for each in (first, last or first))
        except ValueError:
            start, end = date.max, date.min
        if not 0 <= (end - start).days <= 366:
            raise InputError(
                f"--holidays cannot use {entry!r}: write XSHG=2027-01-01,2027-02-05..2027-02-12"
            )
        days.setdefault(name, []).extend(range((start - _EPOCH).days, (end - _EPOCH).days + 1))
    return days


def with_holidays(calendar: Calendar, text: str) -> Calendar:
    """Days without a name are every exchange's. A year that has any counts as known."""
    given, known = parse_holidays(text), calendar.known_until
    days = given.get(calendar.name, []) + (given.get(None, []) if known else [])
    if not days:
        return calendar
    years = np.array(days, "M8[D]").astype("M8[Y]")
    while known and (year := np.datetime64(known, "ns").astype("M8[Y]")) in years:
        known = int((year + 1).astype("M8[ns]").astype(np.int64))
    stretches = calendar.stretches[~np.isin(calendar.stretches["day"], days)]
    return replace(calendar, stretches=stretches, known_until=known)


def running_out(calendar: Calendar, now: int, notice: int = _NOTICE) -> str | None:
    """A warning, if `now` is near or past the last holiday that is known."""
    if calendar.known_until is None or now < calendar.known_until - notice:
        return None
    last = np.datetime64(calendar.known_until - DAY, "ns").astype("M8[D]")
    return (
        f"the holidays of {calendar.name} are known only until {last}, and later ones look like "
        f"outages: upgrade exchange_calendars, or give --holidays {calendar.name}=DATE,DATE..DATE"
    )
