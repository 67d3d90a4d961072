"""Reads a file of bars as its vendor wrote it. docs/files.md says what is worked out, and how."""

import csv
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from detector.compiled import Array, kernel
from detector.errors import InputError
from detector.times import DAY, format_duration
from replay.files.cells import CellReader, Rows
from replay.files.hours import fit_hours, usual_interval
from replay.files.layout import Layout, detect_layout
from replay.files.options import ReadOptions
from replay.files.recording import Recording, Skipped
from replay.files.stamps import NO_TIME, localise
from replay.files.tables import Table, open_table
from replay.files.unpacking import open_source

_SAMPLE = 50_000
_NEW_SYMBOL = 2**63 - 1
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, csv.Error, pa.ArrowException)


def read_file(
    path: Path,
    options: ReadOptions | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Recording:
    """`-` is standard input. `on_progress` gets the share that has been read."""
    options = options or ReadOptions()
    try:
        with ExitStack() as stack:
            source = open_source(path, stack)
            table = open_table(source, options)
            table.facts["packing"] = source.packing or "none"
            report = on_progress or (lambda share: None)
            return read_table(table, source.name, options, lambda: report(source.share_read()))
    except (InputError, *_DAMAGE) as error:
        cause = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise InputError(f"cannot read {path}: {cause}") from None


def read_table(
    table: Table, name: str, options: ReadOptions, on_batch: Callable[[], None] = lambda: None
) -> Recording:
    layout = detect_layout(table, options)
    cells = CellReader(table, layout, options, symbol_in(name))
    rows, skipped, count = cells.read(on_batch), cells.skipped, len(cells.symbols)
    if not len(rows.time):
        raise InputError("; ".join(["no row gave a bar", *skipped.notes()]))

    steps = _steps(rows, count)
    backwards = (steps < 0).sum() > ((steps > 0) & (steps != _NEW_SYMBOL)).sum()
    if backwards:
        rows.keep(slice(None, None, -1))
    interval = usual_interval(_sorted_steps(rows))
    del steps
    stamps = options.stamps or ("open" if layout.time[0].rank("end_time") is None else "close")
    if stamps == "close" and interval < DAY:
        rows.time -= interval

    naive = not rows.aware.all()
    zone = options.tz or _zone_in_header(layout)
    sample = _sample(rows.time[~rows.aware] if naive else rows.time)
    known = localise(sample, zone) if naive and zone else sample
    calendar, fitted = fit_hours(
        known[known != NO_TIME], naive and not zone, interval, options.calendar
    )
    if naive and (zone or fitted) != "UTC":
        _localise_rows(rows, zone or fitted, skipped)
    shuffled = _put_in_order(rows, count, skipped)
    if not len(rows.time):
        raise InputError("; ".join(["no row gave a bar", *skipped.notes()]))
    if (
        not layout.symbol
        and sum(n for c, n in skipped.counts.items() if "repeat" in c) > len(rows.time) / 2
    ):
        raise InputError(
            "most times repeat: if the rows belong to several symbols, give --symbol-column; "
            "if the clock has a column of its own, give --time-column DATE+TIME"
        )

    closes = list(layout.closes.values())
    facts = {
        **table.facts,
        "header_rows": layout.header_rows,
        "layout": "wide" if len(closes) > 1 else "long",
        "time_column": "+".join(column.name for column in layout.time),
        "close_column": closes[0].name if len(closes) == 1 else None,
        "symbol_column": layout.symbol and layout.symbol.name,
        "decimal": cells.decimal,
        "date_order": cells.date_order,
        "epoch_unit": cells.epoch_unit,
        "zone": (zone or fitted) if naive else "as written",
        "stamps": stamps,
        "row_order": "unordered" if shuffled else "newest first" if backwards else "oldest first",
    }
    assumed = (zone or fitted) if naive and not options.tz else None
    bars = rows.code, rows.time, rows.close
    return Recording(
        name,
        list(cells.symbols),
        *bars,
        format_duration(interval),
        calendar,
        assumed,
        facts,
        skipped,
    )


def symbol_in(name: str) -> str:
    """`SPY` for `SPY_1m_2024.csv.gz`; otherwise the name without its endings."""
    stem = re.sub(r"(?i)(\.(csv|tsv|txt|jsonl?|ndjson|parquet|xlsx|gz|zip))+$", "", name)
    ticker = re.match(r"([A-Z^][A-Z0-9^=.-]*)[_ ][MHD]?\d", stem)
    return "".join(filter(str.isprintable, ticker[1] if ticker else stem))[:64] or "bars"


def _zone_in_header(layout: Layout) -> str | None:
    return "UTC" if re.search(r"(?i)(?<![a-z])(utc|gmt)(?![+-])", layout.time[0].name) else None


def _sample(times: Array) -> Array:
    if len(times) <= _SAMPLE:
        return times
    return times[np.random.default_rng(0).integers(len(times), size=_SAMPLE)]


@kernel
def _fill_steps(codes: Array, times: Array, last: Array, steps: Array) -> None:
    for at in range(len(codes)):
        before = last[codes[at]]
        steps[at] = _NEW_SYMBOL if before == NO_TIME else times[at] - before
        last[codes[at]] = times[at]


def _steps(rows: Rows, symbols: int) -> Array:
    """The time since the same symbol's row before."""
    steps = np.empty(len(rows.time), np.int64)
    codes, times = np.ascontiguousarray(rows.code), np.ascontiguousarray(rows.time)
    _fill_steps(codes, times, np.full(symbols, NO_TIME), steps)
    return steps


def _sorted_steps(rows: Rows) -> Array:
    """Steps between the bars of the first few symbols, whatever order the rows are in."""
    chosen = rows.code < max(1, int(rows.code.max() + 1) * 20 * _SAMPLE // len(rows.code))
    codes, times = rows.code[chosen][: 40 * _SAMPLE], rows.time[chosen][: 40 * _SAMPLE]
    order = np.lexsort([times, codes])
    steps = np.diff(times[order])[np.diff(codes[order]) == 0]
    positive: Array = steps[steps > 0]
    return positive


def _localise_rows(rows: Rows, zone: str, skipped: Skipped) -> None:
    unclear = []
    for start in range(0, len(rows.time), 1 << 20):
        at = start + np.flatnonzero(~rows.aware[start : start + (1 << 20)])
        summer = localise(rows.time[at], zone)
        twice = summer != localise(rows.time[at], zone, np.ones(len(at), bool))
        rows.time[at[~twice]] = summer[~twice]
        unclear.append(at[twice])
    # When clocks go back, a symbol's second pass through the hour begins where its time falls.
    at = np.concatenate(unclear)
    hours = pd.Series(rows.time[at]).groupby([rows.code[at], rows.time[at] // DAY])
    second = hours.transform(lambda times: (times.diff() <= 0).cummax()).to_numpy(bool)
    rows.time[at] = localise(rows.time[at], zone, second)
    if (absent := rows.time == NO_TIME).any():
        skipped.add(f"a time that the clocks in {zone} skip", rows.line[absent])
        rows.keep(~absent)


def _put_in_order(rows: Rows, symbols: int, skipped: Skipped) -> bool:
    """Sort if any symbol runs backwards, and drop repeats. Says whether it had to sort."""
    steps = _steps(rows, symbols)
    shuffled = bool((steps < 0).any())
    if shuffled:
        rows.keep(np.argsort(rows.time, kind="stable"))
        steps = _steps(rows, symbols)
    if (repeats := steps == 0).any():
        skipped.add("a time that repeats (the first stands)", rows.line[repeats])
        rows.keep(~repeats)
    return shuffled
