"""Times and durations. Inside the engine both are integer nanoseconds, and times are UTC."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from jumpwatch.detector.errors import InputError

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EPOCH_SIZES = {1e11: SECOND, 1e14: 10**6, 1e17: 10**3}
"""An epoch stamp below each size counts in units of so many nanoseconds."""
_MICROSECOND = timedelta(microseconds=1)
_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
_SPELLINGS = {**_UNITS, "min": MINUTE, "w": 7 * DAY}
_LONG_UNITS = {"day": DAY, "week": 7 * DAY, "mo": 30 * DAY, "month": 30 * DAY, "year": 365 * DAY}
SPANS = _SPELLINGS | _LONG_UNITS | {f"{unit}s": size for unit, size in _LONG_UNITS.items()}
SPANS["y"] = SPANS["year"]
"""Units for how far to look back. No bar is a month of 30 days, so intervals lack them."""


def parse_duration(text: str, units: Mapping[str, int] = _SPELLINGS) -> int:
    """The nanoseconds in a duration such as `30s`, `2m`, `1h`, `1d` or `1w`."""
    match = re.fullmatch(r"([0-9]{1,6}) ?([a-z]+)", text.strip().lower())
    if match and match[2] in units:
        duration = int(match[1]) * units[match[2]]
        if 0 < duration <= 36_500 * DAY:
            return duration
    raise InputError(f"{text!r} is not a duration: give a whole number and a unit, as in 2m or 1d")


def format_duration(duration: int) -> str:
    """The shortest spelling of a whole number of seconds, so that `120s` and `2m` are one."""
    return next(f"{duration // size}{unit}" for unit, size in _UNITS.items() if not duration % size)


@lru_cache(maxsize=1024)  # A whole market shares each bar's time.
def format_time(time: int) -> str:
    """ISO 8601 in UTC."""
    return (EPOCH + timedelta(microseconds=time // 1000)).isoformat().replace("+00:00", "Z")


@lru_cache(maxsize=1024)
def parse_time(text: str) -> int:
    """The inverse of `format_time`."""
    return nanoseconds(datetime.fromisoformat(text))


def nanoseconds(moment: datetime) -> int:
    """Nanoseconds since the epoch. A moment without a zone is taken as UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - EPOCH) // _MICROSECOND * 1000


def epoch_unit(stamp: float) -> int:
    """Nanoseconds in the unit of an epoch stamp, judged by its size. Right from 1974 onwards."""
    for limit, unit in EPOCH_SIZES.items():
        if abs(stamp) < limit:
            return unit
    return 1
