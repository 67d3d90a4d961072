"""Times of a person's day, by the clock on their wall: the summary's, and quiet hours."""

import re
from datetime import datetime, time, timedelta, tzinfo

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import SECOND

_CLOCK = re.compile(r"([0-9]{1,2})(?:[:.]([0-5][0-9])(?::00)?)? ?([ap]m)?", re.IGNORECASE)


def parse_clock(text: str) -> time:
    if match := _CLOCK.fullmatch(text.strip()):
        hour, minute, half = int(match[1]), int(match[2] or 0), (match[3] or "").lower()
        if half and 1 <= hour <= 12:
            return time(hour % 12 + 12 * (half == "pm"), minute)
        if match[2] and not half and (hour, minute) <= (24, 0):
            return time(hour % 24, minute)
    raise InputError(f"a time of day must be HH:MM, as in 18:00, not {text!r}")


def checked_hours(text: str | None) -> str | None:
    """Quiet hours as they are stored and shown, 22:00-07:00, or None for `off`."""
    if not text or text.strip().lower() in ("off", "none"):
        return None
    if len(parts := re.split("[-–—]| to ", text)) != 2:
        raise InputError(f"quiet hours look like 22:00-07:00 or `off`, unlike {text!r}")
    start, end = map(parse_clock, parts)
    if start == end:
        raise InputError(f"the quiet hours {text} begin when they end: for all day, mute '*'")
    return f"{start:%H:%M}-{end:%H:%M}"


def is_quiet(hours: str | None, zone: tzinfo | None, now: int) -> bool:
    if not hours:
        return False
    start, end = map(parse_clock, hours.split("-"))
    shown = datetime.fromtimestamp(now / SECOND, zone).time()
    return start <= shown < end if start < end else not end <= shown < start


def last_due(at: time, zone: tzinfo | None, now: int) -> int:
    """When the wall clock last showed that time. Without a zone, the machine's."""
    today = datetime.fromtimestamp(now / SECOND, zone).date()
    moments = (datetime.combine(today - timedelta(back), at, zone) for back in range(3))
    return next(due for each in moments if (due := round(each.timestamp()) * SECOND) <= now)
