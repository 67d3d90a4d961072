"""Reads a user's list of dated events: a column of times, and perhaps one of symbols."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import DAY
from jumpwatch.replay.files.formats.detection import read_source
from jumpwatch.replay.files.formats.tables import Table
from jumpwatch.replay.files.formats.unpacking import DAMAGE, open_source
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing import stamps
from jumpwatch.replay.files.parsing.date_order import Dates
from jumpwatch.replay.files.parsing.symbols import clean_symbol
from jumpwatch.replay.files.parsing.vocabulary import role_of


def read_dated(path: Path, zone: str, date_order: str | None = None) -> pd.DataFrame:
    """`line`, `time`, `symbol` (empty for all), and `whole_day` where only a date is given.

    Times without an offset are in `zone`. A row that cannot be read is an error, since leaving an
    event out would flatter the result.
    """
    try:
        with ExitStack() as stack:
            lines, texts, symbols = read_source(open_source(path, stack), ReadOptions(), _cells)
        column = pa.array(texts, pa.string())
        epoch = np.array([not stamps.is_calendar_stamp(text) for text in texts])
        times, offsets = stamps.parse_stamps(column, date_order or Dates.of([column]).settled())
        aware = offsets != stamps.NAIVE
        counted = np.array([stamps.numeric_unit(text, named=False) is not None for text in texts])
        times = np.where(epoch & counted, stamps.parse_epochs(column, None), times)
        if (times == stamps.NO_TIME).any():
            at = int(np.argmax(times == stamps.NO_TIME))
            raise InputError(f"line {lines[at]} has no readable time: {texts[at][:40]!r}")
    except (InputError, *DAMAGE) as error:
        raise InputError(f"cannot read the events in {path}: {error}") from None
    whole_day = ~aware & ~epoch & (times % DAY == 0)
    whole_day &= whole_day.all() | np.array([":" not in text for text in texts])
    times = np.where(aware | epoch | whole_day, times, stamps.localise(times, zone))
    return pd.DataFrame({"line": lines, "time": times, "symbol": symbols, "whole_day": whole_day})


def _cells(table: Table) -> tuple[list[int], list[str], list[str]]:
    """Each row's line, the text of its time, and its symbol."""
    rows = [row for row in table.head if any(map(stamps.is_stamp, row[1]))]
    if not rows:
        raise InputError("no column holds dates or times")
    first_line, cells = rows[0]
    header = next((names for line, names in reversed(table.head) if line < first_line), [])
    dates = [at for at, cell in enumerate(cells) if stamps.is_stamp(cell)]
    time = [_best(header, "time", dates, dates[0])]
    if ":" not in cells[time[0]]:
        time += [at for at, cell in enumerate(cells) if stamps.is_clock(cell)][:1]
    others = [at for at in range(len(header or cells)) if at not in time]
    # A column called "name" is the event's name here.
    named = [at for at in others if header and header[at].strip().lower() != "name"]
    symbol = _best(header, "symbol", named, others[0] if others and not header else -1)

    lines, texts, symbols = [], [], []
    wanted = sorted({*time, symbol} - {-1})
    for batch in table.batches(first_line, len(header or cells), wanted):
        if len(batch.malformed):
            raise InputError(f"line {batch.malformed[0]} has more cells than the first")
        columns = {at: list(map(_text, batch.columns[at].to_pylist())) for at in wanted}
        for row, line in enumerate(batch.lines.tolist()):
            if any(columns[at][row] for at in wanted):
                lines.append(line)
                texts.append(" ".join(columns[at][row] for at in time).strip())
                symbols.append(clean_symbol(columns[symbol][row]) if symbol >= 0 else "")
    return lines, texts, symbols


def _best(header: Sequence[str], role: str, choices: Sequence[int], otherwise: int) -> int:
    roles = {at: role_of(header[at]) for at in choices if at < len(header)}
    return min(
        ((rank, at) for at, (r, rank) in roles.items() if r == role), default=(0, otherwise)
    )[1]


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()
