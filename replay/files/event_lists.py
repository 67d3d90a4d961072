"""Reads a user's list of dated events: a column of times, and perhaps others, such as symbols."""

import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import DAY, HOUR
from jumpwatch.replay.files.formats.detection import read_source
from jumpwatch.replay.files.formats.tables import Row, Table, as_text
from jumpwatch.replay.files.formats.unpacking import DAMAGE, Source, open_source
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing import stamps
from jumpwatch.replay.files.parsing.date_order import AmbiguousDates, Dates
from jumpwatch.replay.files.parsing.ranges import stated_zone
from jumpwatch.replay.files.parsing.symbols import clean_symbol
from jumpwatch.replay.files.parsing.vocabulary import bare_label, names_of, role_of

Columns = Mapping[str, Sequence[str]]
"""Each column's possible headings, as `bare_label` gives them. An earlier one wins."""

# A column called "name" is the event's name here.
_SYMBOL = {"symbol": [name for name in names_of("symbol") if name != "name"]}
_ZONE = "timezone", "tz"
_NO_CLOCK = re.compile(
    r"(?i)(^|[\s,]+)(all[ -]?day|tentative|tb[acd]|day \d|bmo|amc"
    r"|(before|after) (market )?(open|close))$"
)
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")
"""A spreadsheet's date has one."""


def read_dated(path: Path, zone: str, date_order: str | None = None) -> pd.DataFrame:
    """`line`, `time`, `symbol` (empty for all), and `whole_day` where only a date is given.

    Times without an offset are in `zone`. A row that cannot be read is an error, since leaving an
    event out would flatter the result.
    """
    try:
        with ExitStack() as stack:
            found = dated_rows(open_source(path, stack), _SYMBOL, zone, date_order)
    except (InputError, *DAMAGE) as error:
        raise InputError(f"cannot read the events in {path}: {error}") from None
    found["time"] = found.pop("date").where(found["whole_day"], found["time"])
    return found if "symbol" in found else found.assign(symbol="")


def dated_rows(
    source: Source,
    columns: Columns,
    zone: str,
    date_order: str | None = None,
    most: int = sys.maxsize,
) -> pd.DataFrame:
    """`line`, `time`, `whole_day`, and the text of those `columns` that the table has.

    A whole day's `time` is its start in the zone, and its `date` is its start in UTC. Without a
    header, the first cell that is no time is a `symbol`.
    """
    read = partial(_cells, columns=columns, most=most)
    cells, stated = read_source(source, ReadOptions(), read, priced=False)
    return pd.DataFrame(cells | _times(cells["line"], cells["time"], stated or zone, date_order))


def _times(lines: list[int], texts: list[str], zone: str, order: str | None) -> dict[str, Array]:
    column = pa.array(texts, pa.string())
    try:
        written, offsets = stamps.parse_stamps(column, order or Dates.of([column]).settled())
    except AmbiguousDates as error:
        line = next(n for n, text in zip(lines, texts, strict=True) if error.example in text)
        raise InputError(f"line {line}: {error}") from None
    clockless = np.array([":" not in text for text in texts])
    epoch = clockless.copy()
    epoch[clockless] = [_is_epoch(texts[at]) for at in np.flatnonzero(clockless)]
    written[epoch] = stamps.parse_epochs(column.filter(epoch), None)
    naive = (offsets == stamps.NAIVE) & ~epoch
    whole_day = naive & (written % DAY == 0)
    whole_day &= whole_day.all() | clockless
    times = np.where(naive, stamps.localise(written, zone), written)
    skipped = whole_day & (times == stamps.NO_TIME)  # Some zones put their clocks on at midnight.
    times[skipped] = stamps.localise(written[skipped] + HOUR, zone)
    for at in np.flatnonzero(times == stamps.NO_TIME)[:1]:
        fault = "no readable time" if written[at] == stamps.NO_TIME else f"a time that {zone} skips"
        raise InputError(f"line {lines[at]} has {fault}: {texts[at][:40]!r}")
    return {"time": times, "whole_day": whole_day, "date": written}


def _is_epoch(text: str) -> bool:
    return stamps.numeric_unit(text, named=False) is not None and not stamps.is_calendar_stamp(text)


def _cells(table: Table, columns: Columns, most: int) -> tuple[dict[str, Any], str | None]:
    """Each row's line and the texts of its time and its columns; and any zone that is stated."""
    header, rows = _header(table, columns)
    labels, width = list(map(bare_label, header)), len(header or rows[0][1])
    time = _time_columns(header, rows, width)
    places = {"time": time[0]}
    for name, known in {**columns, "zone": _ZONE}.items():
        if found := [labels.index(each) for each in known if each in labels]:
            places[name] = found[0]
    if not header and (others := [at for at in range(width) if at not in time]):
        places["symbol"] = others[0]

    lines: list[int] = []
    texts: dict[int, list[str]] = {at: [] for at in sorted({*time, *places.values()})}
    heading = tuple(header[at] for at in texts if header)  # Joined files repeat it.
    for batch in table.batches(rows[0][0], width, list(texts)):
        if len(batch.malformed):
            raise InputError(f"line {batch.malformed[0]} has more cells than the first")
        cells = [list(map(as_text, batch.columns[at].to_pylist())) for at in texts]
        kept = [n for n, row in enumerate(zip(*cells, strict=True)) if any(row) and row != heading]
        lines += batch.lines[kept].tolist()
        if len(lines) > most:
            raise InputError(f"it has more than the limit of {most:,} rows")
        for whole, part in zip(texts.values(), cells, strict=True):
            whole += (clean_symbol(part[n]) for n in kept)

    named = {name: texts[at] for name, at in places.items()}
    blank = [""] * len(lines)
    clocks = texts[time[1]] if len(time) > 1 else blank
    named["time"] = list(map(_stamp, named["time"], clocks, named.pop("zone", blank)))
    stated = _zone_in(" ".join(header[at] for at in time if header))
    return {"line": lines, **named}, stated or table.zone


def _header(table: Table, columns: Columns) -> tuple[list[str], list[Row]]:
    """The header, if there is one, and the first rows below it. A title above may hold a date."""
    dated = [at for at, (_, cells) in enumerate(table.head) if any(map(_is_date, cells))]
    if not dated:
        raise InputError("no column holds dates or times")
    known = {*names_of("time")}.union(*columns.values())
    counts = {
        at: len(known.intersection(map(bare_label, cells)))
        for at, (_, cells) in enumerate(table.head[: dated[-1]])
        if at not in dated
    }
    at = max(counts, key=counts.__getitem__) if any(counts.values()) else dated[0] - 1
    return table.head[at][1] if at >= 0 else [], table.head[at + 1 :]


def _time_columns(header: list[str], rows: list[Row], width: int) -> list[int]:
    """That of the dates, and that of the clocks if they stand apart."""
    roles = dict(enumerate(map(role_of, header)))
    named = sorted((at for at in roles if roles[at][0] == "time"), key=roles.__getitem__)
    samples = {
        at: [cells[at] for _, cells in rows if at < len(cells)] for at in (*named, *range(width))
    }
    date = next((at for at, cells in samples.items() if any(map(_is_date, cells))), 0)
    if any(":" in _MIDNIGHT.sub("", cell) or _is_epoch(cell) for cell in samples.pop(date)):
        return [date]
    clocks = (
        at
        for at, cells in samples.items()
        if roles.get(at) == role_of("time") or any(map(stamps.is_clock, cells))
    )
    return [date, clock] if (clock := next(clocks, None)) is not None else [date]


def _is_date(cell: str) -> bool:
    return stamps.is_stamp(_NO_CLOCK.sub("", cell[:100]))


def _stamp(date: str, clock: str, zone: str) -> str:
    """The cells of one time, as one text."""
    text = f"{_MIDNIGHT.sub('', date)} {clock}".strip() if clock else date
    if ":" not in text:
        return _NO_CLOCK.sub("", text[:100])
    has_offset = zone and re.search(r":\d\d(\.\d+)? ?(Z|[+-]\d\d:?\d\d)$", text)
    return text if has_offset else f"{text} {zone}".strip()


def _zone_in(heading: str) -> str | None:
    eastern = re.search(r"(?i)(?<![a-z])E[SD]?T(?![a-z])", heading)
    return "America/New_York" if eastern else stated_zone(heading, "")
