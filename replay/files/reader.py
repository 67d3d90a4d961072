"""Reads a file of bars as its vendor wrote it. docs/files.md says what is worked out, and how."""

import csv
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.sessions.assignment import Assignment
from jumpwatch.detector.times import DAY, format_duration, format_time
from jumpwatch.replay.files.artefacts import Adjustment, adjust, drop_false_negatives, drop_zeros
from jumpwatch.replay.files.calendars.choice import TimeFacts, named_calendars
from jumpwatch.replay.files.calendars.daily import daily_calendars
from jumpwatch.replay.files.calendars.intraday import IntradayCalendars
from jumpwatch.replay.files.cells import CellReader
from jumpwatch.replay.files.differences import choose_differences
from jumpwatch.replay.files.formats.detection import read_source
from jumpwatch.replay.files.formats.tables import Table
from jumpwatch.replay.files.formats.unpacking import open_source
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import NAIVE, localise
from jumpwatch.replay.files.parsing.symbols import lookalike_notes, symbol_in
from jumpwatch.replay.files.recording import Recording
from jumpwatch.replay.files.rows import (
    Rows,
    SeveralSymbols,
    Skipped,
    drop_repeats,
    put_in_order,
    runs_backwards,
    usual_interval,
)
from jumpwatch.replay.files.schema.layout import Layout, detect_layout, possible_symbol_columns
from jumpwatch.replay.files.ticks import ticks_as_candles

DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, csv.Error, pa.ArrowException)


def read_file(
    path: Path,
    options: ReadOptions | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Recording:
    """`-` is standard input. `on_progress` gets the share that has been read."""
    given, report = options or ReadOptions(), on_progress or (lambda share: None)

    def read(table: Table) -> Recording:
        table.facts["packing"] = source.packing or "none"
        return read_table(table, source.name, given, lambda: report(source.share_read()))

    try:
        with ExitStack() as stack:
            source = open_source(path, stack)
            return read_source(source, given, read)
    except (InputError, *DAMAGE) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise InputError(f"cannot read {path}: {cause}") from None


def read_table(
    table: Table, name: str, options: ReadOptions, on_batch: Callable[[], None] = lambda: None
) -> Recording:
    layout = detect_layout(table, options)
    try:
        return _read(table, layout, name, options, on_batch)
    except SeveralSymbols:
        for column in possible_symbol_columns(layout):
            with suppress(InputError):
                given = replace(options, symbol_column=str(column.index + 1))
                found = _read(table, detect_layout(table, given, column), name, given, on_batch)
                few_repeats = found.skipped.repeats < len(found) / 4
                if few_repeats and 1 < len(found.symbols) < len(found) / 2:
                    return found
        raise


def _read(
    table: Table, layout: Layout, name: str, options: ReadOptions, on_batch: Callable[[], None]
) -> Recording:
    cells = CellReader(table, layout, options, table.symbol or symbol_in(name))
    rows, skipped, symbols = cells.read(on_batch), cells.skipped, list(cells.symbols)
    differences = set[str]()
    if not options.curves:
        differences = choose_differences(rows, symbols, options.differences)
        drop_zeros(rows, symbols, differences, skipped)
    _insist(rows, skipped)
    if backwards := runs_backwards(rows, len(symbols)):
        rows.keep(slice(None, None, -1))
    interval, ticks = usual_interval(rows)
    stamps = options.stamps or (None if layout.time[0].rank("end_time") is None else "close")
    closing = stamps == "close" if stamps or ticks else None
    stated = table.zone or _zone_in_header(layout)
    time_facts = TimeFacts(interval, closing, cells.counts_from_epoch, stated, cells.typed_zone)
    naive, ends = bool((rows.offset == NAIVE).any()), _ends_as_written(rows, options, interval)
    if interval >= DAY:
        choice = daily_calendars(rows, symbols, time_facts, options)
    else:
        choice = IntradayCalendars(rows, symbols, time_facts, options, skipped).choose()
    _insist(rows, skipped)
    shuffled = put_in_order(rows, len(symbols))
    if ticks and not options.curves:
        ticks_as_candles(rows)
    drop_repeats(rows, len(symbols), skipped, not layout.symbol and len(symbols) == 1)
    if not options.curves:
        drop_false_negatives(rows, symbols, differences, skipped)
        _insist(rows, skipped)

    named = named_calendars(symbols, options)
    guessed = {
        s: c for s, c, given in zip(symbols, choice.calendars, named, strict=True) if not given
    }
    usual = Counter(guessed.values()).most_common(1)[0][0] if guessed else "24/7"
    zone = ", ".join(choice.zones) or None
    facts = {
        **table.facts,
        **ends,
        **_facts(layout, cells),
        "zone": zone or ("UTC" if naive else "as written"),
        "stamps": "close" if choice.closing else stamps or "open",
        "row_order": "unordered" if shuffled else "newest first" if backwards else "oldest first",
    }
    return Recording(
        name,
        symbols,
        *(rows.code, rows.time, rows.close, rows.candle),
        Adjustment(rows.close) if options.curves else adjust(rows, symbols, differences),
        format_duration(interval),
        Assignment.parse(options.calendar).with_default(usual) if options.calendar else usual,
        {symbol: calendar for symbol, calendar in guessed.items() if calendar != usual},
        not options.calendar,
        None if options.tz else zone,
        facts,
        skipped,
        [*table.notes, *choice.notes, *lookalike_notes(symbols)],
    )


def _insist(rows: Rows, skipped: Skipped) -> None:
    if not len(rows.time):
        raise InputError("; ".join(["no row gave a bar", *skipped.notes()]))


def _facts(layout: Layout, cells: CellReader) -> dict[str, Any]:
    closes = list(layout.closes.values())
    close_name = f"({closes[0].name} + {layout.ask.name}) / 2" if layout.ask else closes[0].name
    candle = next(iter(cells.candles.values()))
    return {
        "header_rows": layout.header_rows,
        "layout": "wide" if len(closes) > 1 else "long",
        "time_column": "+".join(column.name for column in layout.time),
        "close_column": close_name if len(closes) == 1 else None,
        **{
            f"{role}_column": candle[role].name if role in candle else None
            for role in CANDLE_COLUMNS
        },
        "symbol_column": layout.symbol and layout.symbol.name,
        "decimal": cells.decimal,
        "date_order": cells.date_order,
        "epoch_unit": cells.epoch_unit,
        "price_scale": None if cells.divisor == 1 else 1 / cells.divisor,
    }


def _ends_as_written(rows: Rows, options: ReadOptions, interval: int) -> dict[str, str]:
    """Times without an offset stay so, unless --tz gives them one."""
    ends = {}
    for name, at in (("first_time", rows.time.argmin()), ("last_time", rows.time.argmax())):
        time, offset = rows.time[at : at + 1], int(rows.offset[at])
        if offset == NAIVE and options.tz and interval < DAY:
            time, offset = np.maximum(localise(time, options.tz), time - DAY), 0
        text = format_time(int(time[0]))
        if offset == NAIVE:
            text = text.removesuffix("Z")
        elif interval >= DAY and 0 < abs(offset) < 96:
            local = timezone(timedelta(minutes=15 * offset))
            text = datetime.fromisoformat(text).astimezone(local).isoformat()
        ends[name] = text
    return ends


def _zone_in_header(layout: Layout) -> str | None:
    return "UTC" if re.search(r"(?i)(?<![a-z])(utc|gmt)(?![+-])", layout.time[0].name) else None
