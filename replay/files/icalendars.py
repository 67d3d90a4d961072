"""The events of an iCalendar file, with their repetitions."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.releases import Release
from jumpwatch.detector.times import EPOCH, nanoseconds
from jumpwatch.replay.unicode import marked_encoding

_AHEAD = timedelta(days=2 * 366)
"""A rule may repeat for ever."""


def is_icalendar(data: bytes) -> bool:
    return _text(data[:1000]).lstrip().upper().startswith("BEGIN:VCALENDAR")


def icalendar_releases(data: bytes, zone: str) -> Iterator[Release]:
    """One by one, so that the caller can stop at a limit. Floating times are in `zone`."""
    import icalendar
    import recurring_ical_events

    try:
        calendars: Any = icalendar.Calendar.from_ical(_text(data).strip().encode(), multiple=True)
        if not calendars:
            raise ValueError("it ends before END:VCALENDAR")
        for calendar in calendars:
            for event in calendar.walk("VEVENT"):
                _check(event)
            for series in recurring_ical_events.of(calendar).series:
                for occurrence in series.between(EPOCH, datetime.now(UTC) + _AHEAD):
                    one: Any = occurrence.as_component(False)
                    if not _is_cancelled(one):
                        yield _release(str(one["SUMMARY"]), one["DTSTART"].dt, zone)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"it is a damaged iCalendar: {str(error)[:200]!r}") from None


def _text(data: bytes) -> str:
    return data.decode(marked_encoding(data[:1000]) or "utf-8", "replace")


def _is_cancelled(event: Any) -> bool:
    return str(event.get("STATUS")).upper() == "CANCELLED"


def _check(event: Any) -> None:
    """For what the libraries would pass over in silence, or take hours to unfold."""
    name, start = str(event.get("SUMMARY", "")).strip(), event.get("DTSTART")
    which = f"the event {(name or str(event.get('UID', '')))[:60]!r}"
    for field, cause in event.errors:
        if field in ("DTSTART", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID"):
            raise InputError(f"{which} has an unreadable {field}: {cause[:100]!r}")
    if start is None or not (name or _is_cancelled(event)):
        raise InputError(f"{which} has no {'DTSTART' if start is None else 'SUMMARY'}")
    if "TZID" in start.params and isinstance(start.dt, datetime) and not start.dt.tzinfo:
        raise InputError(f"{which} is in an unknown zone: {start.params['TZID'][:60]!r}")
    rules = event.get("RRULE", [])
    for rule in rules if isinstance(rules, list) else [rules]:
        fine = {"HOURLY", "MINUTELY", "SECONDLY"}.intersection(rule.get("FREQ", ()))
        if fine or any(len(rule.get(part, ())) > 1 for part in ("BYMINUTE", "BYSECOND")):
            raise InputError(f"{which} repeats by the hour or faster")


def _release(name: str, start: date, zone: str) -> Release:
    moment = start if isinstance(start, datetime) else datetime.combine(start, time())
    moment = moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone))
    return Release(nanoseconds(moment), name, whole_day=not isinstance(start, datetime))
