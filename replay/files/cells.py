"""A table's cells as columns of bars, with every row that gives none accounted for."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from detector.compiled import Array
from detector.engine.symbols import valid_symbol
from detector.errors import InputError
from replay.files import stamps
from replay.files.layout import Layout
from replay.files.numbers import detect_decimal, parse_numbers
from replay.files.options import EPOCH_UNITS, ReadOptions
from replay.files.recording import Skipped
from replay.files.stamps import EXCEL_DAYS, NO_TIME
from replay.files.tables import Batch, Table

_FIELDS = {"code": np.int32, "time": np.int64, "close": np.float64, "line": np.int32, "aware": bool}


@dataclass
class Rows:
    """Bars in the file's order. Where `aware` is false, `time` is off a wall clock."""

    code: Array
    time: Array
    close: Array
    line: Array
    aware: Array

    def keep(self, chosen: Array | slice) -> None:
        """One column at a time, so that there are never two copies of all."""
        for name in _FIELDS:
            setattr(self, name, getattr(self, name)[chosen])


def _normal(column: Any) -> Any:
    """Trimmed text without nulls, or else the column as it is."""
    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        column = column.dictionary.cast(kind if pa.types.is_primitive(kind) else pa.string()).take(
            column.indices
        )
    if pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type):
        return column
    return compute.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")


def _as_text(column: Any) -> Any:
    column = _normal(column)
    return column if pa.types.is_string(column.type) else _normal(column.cast(pa.string()))


def _is_blank(column: Any) -> Array:
    return np.asarray(compute.equal(_as_text(column), "").to_numpy(zero_copy_only=False))


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Split the next batch on another core while this one is converted."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, batches, None)
        while batch := coming.result():
            coming = thread.submit(next, batches, None)
            yield batch


class CellReader:
    def __init__(
        self, table: Table, layout: Layout, options: ReadOptions, default_symbol: str
    ) -> None:
        self.symbols: dict[str, int] = {}
        self.skipped = Skipped()
        self._table, self._layout, self._options = table, layout, options
        self._default_symbol = default_symbol
        closes = layout.closes.values()
        prices = [value for column in closes for value in column.values[: 4000 // len(closes) + 5]]
        others = (v for c in layout.columns if c not in layout.time for v in c.values[:100])
        self.decimal = options.decimal or detect_decimal(prices, others)
        self._unit = self._detect_unit()
        self.date_order = options.date_order
        if self._unit is None and not self.date_order:
            batches = self._batches([column.index for column in layout.time])
            self.date_order = stamps.detect_date_order(map(self._stamp_text, batches))

    @property
    def epoch_unit(self) -> str | None:
        units = {EXCEL_DAYS: "spreadsheet days"} | {
            size: name for name, size in EPOCH_UNITS.items()
        }
        return None if self._unit is None else units[self._unit]

    def read(self, on_batch: Callable[[], None]) -> Rows:
        layout = self._layout
        used = [*layout.time, *filter(None, [layout.symbol]), *layout.closes.values()]
        # Grown in place, since joining parts at the end would need twice the memory.
        data = {name: bytearray() for name in _FIELDS}
        for batch in _read_ahead(self._batches(sorted({column.index for column in used}))):
            self.skipped.add("cells that cannot be told apart", np.array(batch.malformed))
            for part in self._bars(batch) if len(batch.lines) else ():
                for name, kind in _FIELDS.items():
                    data[name] += np.ascontiguousarray(getattr(part, name), kind).data
            on_batch()
        return Rows(**{name: np.frombuffer(data[name], kind) for name, kind in _FIELDS.items()})

    def _batches(self, wanted: list[int]) -> Iterator[Batch]:
        return self._table.batches(self._layout.first_line, len(self._layout.columns), wanted)

    def _detect_unit(self) -> int | None:
        column = self._layout.time[0]
        if self._options.epoch_unit:
            return EPOCH_UNITS[self._options.epoch_unit]
        if column.mostly(stamps.is_calendar_stamp):
            return None
        units = [
            u for value in column.values if (u := stamps.numeric_unit(value, True)) is not None
        ]
        if not units:
            raise InputError(f"{column.name!r} holds no times: see --time-column and --epoch-unit")
        return max({*units}, key=units.count)

    def _stamp_text(self, batch: Batch) -> Any:
        day, *clock = (_as_text(batch.columns[column.index]) for column in self._layout.time)
        if not clock:
            return day
        day = compute.replace_substring_regex(day, r" 00:00:00(\.0+)?$", "")
        if self._layout.time[1].mostly(str.isdigit):
            digits = 6 if max(map(len, self._layout.time[1].values)) > 4 else 4
            padded = compute.utf8_lpad(clock[0], digits, "0")
            clock = [compute.utf8_replace_slice(padded, 2, 2, ":")]
            clock = [compute.utf8_replace_slice(clock[0], 5, 5, ":")] if digits == 6 else clock
        return compute.utf8_trim_whitespace(compute.binary_join_element_wise(day, clock[0], " "))

    def _times(self, batch: Batch) -> tuple[Array, Array]:
        column = batch.columns[self._layout.time[0].index]
        column = (
            column if self._unit is None and pa.types.is_string(column.type) else _normal(column)
        )
        if pa.types.is_timestamp(column.type) and len(self._layout.time) == 1:
            times = (
                column.cast(pa.timestamp("ns", column.type.tz)).cast(pa.int64()).fill_null(NO_TIME)
            )
            return times.to_numpy(), np.full(len(column), column.type.tz is not None)
        if self._unit is None:
            return stamps.parse_stamps(self._stamp_text(batch), self.date_order)
        unit = self._unit if self._options.epoch_unit or self._unit == EXCEL_DAYS else None
        return stamps.parse_epochs(column, unit), np.full(len(column), self._unit != EXCEL_DAYS)

    def _code(self, symbol: str) -> int:
        return self.symbols.setdefault(symbol, len(self.symbols)) if valid_symbol(symbol) else -1

    def _bars(self, batch: Batch) -> Iterator[Rows]:
        layout, lines = self._layout, batch.lines
        times, aware = self._times(batch)
        timed = times != NO_TIME
        if not timed.all():
            blank = np.logical_and.reduce([_is_blank(column) for column in batch.columns.values()])
            self.skipped.add("no readable time", lines[~timed & ~blank])
        for name, source in layout.closes.items():
            cells = _normal(batch.columns[source.index])
            closes, chosen = parse_numbers(cells, self.decimal), timed.copy()
            if len(layout.closes) > 1:  # An empty cell of a wide table is a day off.
                chosen &= ~(
                    _is_blank(cells) | (np.isnan(closes) & pa.types.is_floating(cells.type))
                )
            if layout.symbol:
                encoded = _as_text(batch.columns[layout.symbol.index]).dictionary_encode()
                codes = np.array(list(map(self._code, encoded.dictionary.to_pylist())))
                codes = codes[encoded.indices.to_numpy()]
            else:
                one = self._options.symbol if len(layout.closes) == 1 else None
                codes = np.full(len(lines), self._code(one or name or self._default_symbol))
            for cause, bad in (
                ("no readable price", ~np.isfinite(closes)),
                ("a price of zero or less", (closes <= 0) & (not self._options.curves)),
                ("a symbol that is empty, unprintable or over 64 characters", codes < 0),
            ):
                self.skipped.add(cause, lines[chosen & bad])
                chosen &= ~bad
            yield Rows(codes[chosen], times[chosen], closes[chosen], lines[chosen], aware[chosen])
