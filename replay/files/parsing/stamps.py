"""Dates and times in their many spellings.

A file has few distinct dates and few distinct clock times. So each stamp is split in two in bulk,
and Python parses each distinct half once.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date
from functools import lru_cache
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.schedules import index_nanoseconds
from jumpwatch.detector.times import DAY, EPOCH_SIZES, HOUR, MINUTE, SECOND, epoch_unit
from jumpwatch.replay.files.options import DATE_ORDERS
from jumpwatch.replay.files.parsing.numbers import parse_numbers
from jumpwatch.replay.files.parsing.ranges import start_of
from jumpwatch.replay.files.parsing.vocabulary import MONTHS, plain

NO_TIME = -(2**63)
NAIVE, QUARTER = -128, 15 * MINUTE
"""An offset from UTC is kept in quarter hours, and this stands for none."""
EXCEL_DAYS = 0
"""The unit that stands for a spreadsheet's days since 1899-12-30."""

_CLOCK = re.compile(
    r"[ T,_-]*(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:[.,:](\d{1,9}))?)?|(\d\d)(?:(\d\d)(?P<ms>\d{3})?)?)"
    r"\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:(Z|UTC|GMT)?\s*(?:([+-])(\d\d?):?(\d\d)?)?|\(?([A-Za-z][\w/]+)\)?)",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*(Z|[+-]\d\d:\d\d)?")
_ABBREVIATIONS = {
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "PST": -8,
    "PDT": -7,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "WET": 0,
    "WEST": 1,
    "UTC": 0,
    "JST": 9,
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")


@lru_cache(maxsize=1 << 16)
def date_readings(text: str) -> dict[str, int]:
    """Days since the epoch under each order in which the text is a date."""
    words = re.findall(r"[0-9]+|[a-z]+", _WEEKDAY.sub("", plain(text[:60]).strip()))
    words = [word for word in words if word not in ("t", "st", "nd", "rd", "th", "de", "at")]
    if len(words) == 1 and len(words[0]) == 8 and words[0].isdigit():
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3 or re.search(r"\d,\d", text):
        return {}
    if names := [word for word in words if not word.isdigit()]:
        if len(names) > 1 or names[0] not in MONTHS:
            return {}
        day, year = sorted((word for word in words if word.isdigit()), key=lambda w: len(w) == 4)
        options = dict.fromkeys(DATE_ORDERS, (year, str(MONTHS[names[0]]), day))
    elif len(words[0]) == 4:
        options = dict.fromkeys(DATE_ORDERS, (words[0], words[1], words[2]))
    else:
        options = {"dmy": (words[2], words[1], words[0]), "mdy": (words[2], words[0], words[1])}
        options["ymd"] = words[0], words[1], words[2]
    readings = {order: _day_number(*parts) for order, parts in options.items()}
    return {order: day for order, day in readings.items() if day is not None}


def _day_number(year: str, month: str, day: str) -> int | None:
    full = int(year) + (2000 if int(year) < 69 else 1900) if len(year) == 2 else int(year)
    try:
        return (
            (date(full, int(month), int(day)) - date(1970, 1, 1)).days
            if 1700 < full < 2200
            else None
        )
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=1 << 17)
def read_clock(text: str) -> tuple[int, int | str] | None:
    """Nanoseconds after midnight, and `NAIVE`, an offset (then they are UTC) or a zone's name."""
    if not text:
        return 0, NAIVE
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = int(match[1]), int(match[2] or match[5]), int(match[3] or match[6] or 0)
    half, utc, sign, hours, minutes, name = match.groups()[7:]
    if hour > (12 if half else 24) or minute > 59 or second > 59:
        return None
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    fraction = (match[4] or match["ms"] or "").ljust(9, "0")
    time = hour * HOUR + minute * MINUTE + second * SECOND + int(fraction)
    if sign:
        offset = (int(hours) * HOUR + int(minutes or 0) * MINUTE) * (1 if sign == "+" else -1)
        return (time - offset, -(-offset // QUARTER)) if abs(offset) < DAY else None
    if not name:
        return time, 0 if utc else NAIVE
    if name.upper() in _ABBREVIATIONS:
        return time - _ABBREVIATIONS[name.upper()] * HOUR, 4 * _ABBREVIATIONS[name.upper()]
    if all(each in _ABBREVIATIONS for each in name.split("/")):  # As `CET/CEST`: see `stated_zone`.
        return time, NAIVE
    zone = "America/New_York" if name.upper() == "ET" else name
    return (time, zone) if zone in _zones() else None


_zones = lru_cache(available_timezones)


def _clock_start(text: str) -> int:
    """Where the clock begins: two places before its colon, or at the last 4, 6 or 9 digits."""
    if (colon := text.find(":")) >= 0:
        return max(colon - 2, 0)
    compact = re.search(
        r"(?:(?<=\d{8})|(?<=\d\d[-./]\d\d)[ T]|(?<=\d{8})[ T])\d{4}(\d\d(\d{3})?)?Z?$", text
    )
    return compact.start() if compact and compact.start() < 11 else len(text)


def numeric_unit(text: str, named: bool) -> int | None:
    """The unit of a stamp that is a plain number. Small ones need a header that says "time"."""
    if not re.fullmatch(r"-?[0-9]{1,19}([.,][0-9]+)?([eE]\+?[0-9]{1,2})?", text):
        return None
    value = abs(float(text.replace(",", ".")))
    if 10_000 < value < 75_000:
        return EXCEL_DAYS if named else None
    unit = epoch_unit(value)
    return unit if (1e8 if named else 3e8) < value * unit / SECOND < 4.2e9 else None


def is_stamp(text: str, named: bool = False) -> bool:
    return is_calendar_stamp(text) or numeric_unit(text, named) is not None


@lru_cache(maxsize=1 << 12)
def is_calendar_stamp(text: str) -> bool:
    text = start_of(text)
    cut = _clock_start(text)
    readings = date_readings(text[:cut])
    # Twelve digits that start like a year of ours are a date; as milliseconds they would be 1976.
    return (
        bool(readings)
        and read_clock(text[cut:]) is not None
        and (not text.isdigit() or text[:2] in ("19", "20"))
    )


def is_clock(text: str) -> bool:
    return ":" in text and read_clock(start_of(text)) is not None


def halves(column: Any) -> Iterable[tuple[Array | slice, Any, Any]]:
    """Groups of rows, with their dates and their clocks."""
    colons = compute.find_substring(column, ":").to_numpy()
    # Rows of one shape are cut at one place.
    shapes = np.where(colons >= 0, colons, -1 - compute.binary_length(column).to_numpy())
    distinct = np.unique(shapes)
    for shape in distinct:
        rows: Array | slice = np.flatnonzero(shapes == shape) if len(distinct) > 1 else slice(None)
        part = column.take(rows) if len(distinct) > 1 else column
        cut = _clock_start(part[0].as_py())
        yield (
            rows,
            compute.utf8_slice_codeunits(part, 0, cut),
            compute.utf8_slice_codeunits(part, cut),
        )


def _each_distinct(column: Any, parse: Callable[[Any], Any]) -> tuple[list[Any], Array]:
    encoded = column.dictionary_encode()
    return list(map(parse, encoded.dictionary.to_pylist())), encoded.indices.to_numpy()


def parse_stamps(column: Any, order: str | None) -> tuple[Array, Array]:
    """Nanoseconds or `NO_TIME`, and the offsets. A time is UTC unless its offset is `NAIVE`."""
    return all_iso(column) or _any_spelling(column, order)


def all_iso(column: Any) -> tuple[Array, Array] | None:
    """The usual batch, in one call. Whatever this takes, `_any_spelling` reads alike."""
    lengths = compute.min_max(compute.binary_length(column)).as_py()
    if not len(column) or lengths["min"] != lengths["max"]:
        return None
    if not (form := _ISO.fullmatch(column[0].as_py())):
        return None
    try:
        parsed = column.cast(pa.timestamp("us", "UTC" if form[1] else None))
    except pa.ArrowInvalid:
        return None
    micros = parsed.cast(pa.int64()).to_numpy()
    if np.abs(micros).max() > 200 * 365 * DAY // 1000:
        return None
    offsets = np.full(len(column), 0 if form[1] else NAIVE, np.int8)
    if len(form[1] or "") > 1:
        written, which = _each_distinct(
            compute.binary_slice(column.cast(pa.binary()), -6, 99), bytes.decode
        )
        clocks = [read_clock(f"00:00{each}") if each[0] in "+-" else None for each in written]
        if not all(clocks):
            return None
        offsets = np.array([clock[1] for clock in clocks if clock], np.int8)[which]
    elif form[1] and not compute.all(compute.ends_with(column, "Z")).as_py():
        return None
    return micros * 1000, offsets


def _any_spelling(column: Any, order: str | None) -> tuple[Array, Array]:
    times, offsets = np.full(len(column), NO_TIME), np.full(len(column), NAIVE, np.int8)
    for rows, dates, clocks in halves(column):
        days, day_of = _each_distinct(dates, lambda text: date_readings(text).get(order or "ymd"))
        read, clock_of = _each_distinct(clocks, read_clock)
        valid = (
            np.array([d is not None for d in days])[day_of]
            & np.array(list(map(bool, read)))[clock_of]
        )
        found = np.array([(day or 0) * DAY for day in days])[day_of]
        found += np.array([clock[0] if clock else 0 for clock in read])[clock_of]
        zones = [clock[1] if clock else NAIVE for clock in read]
        written = np.array([0 if isinstance(zone, str) else zone for zone in zones])[clock_of]
        for zone in {zone for zone in zones if isinstance(zone, str)}:
            chosen = np.array([each == zone for each in zones])[clock_of]
            wall, found[chosen] = found[chosen], localise(found[chosen], zone)
            written[chosen] = -((found[chosen] - wall) // QUARTER)
        times[rows], offsets[rows] = np.where(valid, found, NO_TIME), written
    return times, offsets


def parse_epochs(column: Any, unit: int | None) -> Array:
    """Nanoseconds or `NO_TIME`. Without a `unit` each stamp's size tells it, as files may mix."""
    if pa.types.is_string(column.type):
        column = compute.replace_substring(column, ",", ".")
    values = parse_numbers(column, ".")
    if unit == EXCEL_DAYS:
        values, unit = np.rint((values - 25_569) * 86_400), SECOND
    size = np.abs(values)
    units = unit or np.select([size < limit for limit in EPOCH_SIZES], [*EPOCH_SIZES.values()], 1)
    micros = values * (units / 1000)
    valid = np.abs(micros) < 9e15
    return np.where(valid, np.rint(np.where(valid, micros, 0)).astype(np.int64) * 1000, NO_TIME)


def localise(times: Array, zone: str, repeated: Array | None = None) -> Array:
    """Wall-clock times as UTC. In the hour that comes twice, `repeated` marks the second pass."""
    summer = np.ones(len(times), bool) if repeated is None else ~repeated
    naive = pd.DatetimeIndex(times.view("datetime64[ns]"))
    return index_nanoseconds(naive.tz_localize(zone, ambiguous=summer, nonexistent="NaT"))
