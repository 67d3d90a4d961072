"""A table's cells as columns of bars, with every row that gives none accounted for."""

import re
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from jumpwatch.detector.bars import CANDLE_COLUMNS, CANDLE_PRICES, valid_symbol, valid_venue
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.replay.files.artefacts import NOT_POSITIVE
from jumpwatch.replay.files.formats.tables import HEAD_ROWS, Batch, Table
from jumpwatch.replay.files.options import EPOCH_UNITS, ReadOptions
from jumpwatch.replay.files.parsing import stamps
from jumpwatch.replay.files.parsing.date_order import Dates
from jumpwatch.replay.files.parsing.numbers import (
    detect_decimal,
    is_abbreviated,
    is_nothing,
    parse_abbreviated,
    parse_numbers,
    rough_number,
)
from jumpwatch.replay.files.parsing.ranges import range_rule
from jumpwatch.replay.files.parsing.stamps import EXCEL_DAYS, NAIVE, NO_TIME
from jumpwatch.replay.files.parsing.symbols import clean_symbol
from jumpwatch.replay.files.rows import FIELDS, LINE_BITS, Rows, Skipped
from jumpwatch.replay.files.schema.columns import Column
from jumpwatch.replay.files.schema.layout import Layout

_UNDEFINED = 2.0**63
"""Databento's price for none."""
_BAD_SYMBOL, _BAD_VENUE = -1, -2
_MOST_IN_DOUBT = 200
"""Venues. A `source` with more values is something else, and each would cost memory."""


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


def _encoded(column: Any) -> tuple[list[str], Array]:
    """Its distinct texts, and each cell's place among them."""
    encoded = _as_text(column).dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _split_ratio(text: str) -> float:
    """`4`, `4:1`, `4/1` or `4-for-1`."""
    new, old, *_ = *map(rough_number, re.split(r"[:/]|-?for-?", text)), 1.0
    return new / old if old else np.nan


def _contract(name: str) -> float:
    """A number that is the same in every file, and that a float32 holds."""
    return np.nan if is_nothing(name) else zlib.crc32(name.encode()) >> 8


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Split the next batch on another core while this one is converted."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, batches, None)
        while batch := coming.result():
            coming = thread.submit(next, batches, None)
            yield batch


class CellReader:
    def __init__(
        self,
        table: Table,
        layout: Layout,
        options: ReadOptions,
        default_symbol: str,
        date_order: Callable[[Dates], str | None],
    ) -> None:
        self.ranges = {c.index: rule for c in layout.time if (rule := range_rule(c.values))}
        """For the columns of times that hold ranges, how to take their starts."""
        self.series: dict[tuple[str, str], int] = {}
        """The code of each symbol and venue."""
        self._venues: set[str] = set()
        self.skipped = Skipped()
        self._table, self._layout, self._options = table, layout, options
        self._default_symbol = default_symbol
        closes = layout.closes.values()
        prices = [value for column in closes for value in column.values[: 4000 // len(closes) + 5]]
        others = (v for c in layout.columns if c not in layout.time for v in c.values[:100])
        self.decimal = options.decimal or detect_decimal(prices, others)
        self._unit = self._detect_unit()
        self.divisor = (
            1 / options.price_scale if options.price_scale else self._detect_divisor(prices)
        )
        self.divisor = float(f"{self.divisor:.14g}")
        self.typed_zone: str | None = None
        self._typed = False
        self._explaining = {
            name: {} if options.curves else layout.explaining(close)
            for name, close in layout.closes.items()
        }
        self._roles = sorted({role for each in self._explaining.values() for role in each})
        self.candles = {
            name: {} if options.curves else layout.candle(close)
            for name, close in layout.closes.items()
        }
        self._candle_roles = [
            role for role in CANDLE_COLUMNS if any(role in each for each in self.candles.values())
        ]
        self.date_order = options.date_order
        if self._unit is None and not self.date_order:
            batches = self._batches([column.index for column in layout.time])
            self.date_order = date_order(Dates.of(map(self._stamp_text, batches)))

    @property
    def epoch_unit(self) -> str | None:
        units = {EXCEL_DAYS: "spreadsheet days"} | {
            size: name for name, size in EPOCH_UNITS.items()
        }
        return None if self._unit is None else units[self._unit]

    @property
    def counts_from_epoch(self) -> bool:
        return self._unit not in (None, EXCEL_DAYS) and not self._typed

    def read(self, size: int, number: int, on_batch: Callable[[], None]) -> Iterator[Rows]:
        """Some `size` rows at a time. `number` is the file's, in each `line`."""
        layout = self._layout
        used = [*layout.time, *layout.closes.values()]
        used += filter(None, [layout.symbol, layout.venue, layout.ask])
        for each in (*self._explaining.values(), *self.candles.values()):
            used += each.values()
        kinds = FIELDS | dict.fromkeys(self._roles, np.float32)
        kinds |= dict.fromkeys(self._candle_roles, np.float64)
        batches = self._batches(sorted({column.index for column in used}))
        data = {name: bytearray() for name in kinds}
        for batch in _read_ahead(batches) if len(self._table.head) >= HEAD_ROWS else batches:
            malformed = np.array(batch.malformed, np.int64) + (number << LINE_BITS)
            self.skipped.add("cells that cannot be told apart", malformed)
            batch = replace(batch, lines=batch.lines.astype(np.int64) + (number << LINE_BITS))
            for part in self._bars(batch) if len(batch.lines) else ():
                for name, kind in kinds.items():
                    data[name] += np.ascontiguousarray(part[name], kind).data
            on_batch()
            if len(data["offset"]) >= size:
                yield Rows.of_columns({n: np.frombuffer(data[n], kinds[n]) for n in kinds})
                data = {name: bytearray() for name in kinds}
        if data["offset"]:
            yield Rows.of_columns({name: np.frombuffer(data[name], kinds[name]) for name in kinds})

    def _detect_divisor(self, prices: list[str]) -> float:
        """Databento's raw files count in billionths."""
        names = {column.name.lower() for column in self._layout.columns}
        whole = [text for text in prices if not is_nothing(text)]
        marked = names & {"ts_event", "ts_recv", "rtype", "publisher_id"} or self._unit == 1
        if marked and whole and all(re.fullmatch(r"-?[0-9]+(000|807)|0", text) for text in whole):
            return 1e9 if np.median(np.abs(list(map(rough_number, whole)))) >= 1e6 else 1
        return 1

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
        texts = {c.index: _as_text(batch.columns[c.index]) for c in self._layout.time}
        for index, rule in self.ranges.items():
            texts[index] = compute.replace_substring_regex(texts[index], *rule)
        day, *clock = (texts[column.index] for column in self._layout.time)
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
            zone, self._typed = column.type.tz, True
            self.typed_zone = zone if zone not in ("UTC", "+00:00") else None
            return times.to_numpy(), np.full(len(column), 0 if zone else NAIVE, np.int8)
        if self._unit is None:
            alone = len(self._layout.time) == 1 and pa.types.is_string(column.type)
            plain = alone and not (self.ranges or column.null_count)
            if plain and (found := stamps.all_iso(column)):
                return found
            return stamps.parse_stamps(self._stamp_text(batch), self.date_order)
        unit = self._unit if self._options.epoch_unit or self._unit == EXCEL_DAYS else None
        return stamps.parse_epochs(column, unit), np.full(
            len(column), NAIVE * (self._unit == EXCEL_DAYS), np.int8
        )

    def _prices(self, cells: Any, column: Column) -> Array:
        prices = parse_numbers(cells, self.decimal)
        if column.name.lower() in ("prc", "dlyprc"):  # CRSP marks a quote's middle with a minus.
            prices = np.abs(prices)
        if self.divisor == 1:
            return prices
        return np.where(prices < _UNDEFINED, prices / self.divisor, np.nan)

    def _further(self, batch: Batch, role: str, column: Column | None) -> Array:
        if not column:
            return np.full(len(batch.lines), np.nan)
        if role not in ("contract", "split"):
            cells = _normal(batch.columns[column.index])
            if role in ("adjusted", *CANDLE_PRICES):
                return self._prices(cells, column)
            if role == "volume" and column.mostly(is_abbreviated):
                return parse_abbreviated(cells, self.decimal)
            return parse_numbers(cells, self.decimal)
        texts, places = _encoded(batch.columns[column.index])
        value = _contract if role == "contract" else _split_ratio
        found: Array = np.array(list(map(value, texts)))[places]
        return found

    def _code(self, symbol: str, venue: str = "") -> int:
        if (known := self.series.get((symbol, venue))) is not None:
            return known
        symbol, venue = clean_symbol(symbol), "" if is_nothing(venue) else clean_symbol(venue)
        if not valid_symbol(symbol):
            return _BAD_SYMBOL
        if not valid_venue(venue, symbol) or not self._has_room_for(venue):
            return self._code(symbol) if self._layout.venue_in_doubt else _BAD_VENUE
        return self.series.setdefault((symbol, venue), len(self.series))

    def _has_room_for(self, venue: str) -> bool:
        if len(self._venues) < _MOST_IN_DOUBT or not self._layout.venue_in_doubt:
            self._venues.add(venue)
        return not venue or venue in self._venues

    def by_symbol(self, rows: Rows) -> Rows:
        """The same rows, under one code for all of a symbol's venues if those are in doubt."""
        if not self._layout.venue_in_doubt:
            return rows
        codes = pd.factorize(np.array([symbol for symbol, _ in self.series], object))[0]
        return replace(rows, code=codes.astype(np.int32)[rows.code])

    def _codes(self, batch: Batch, owner: str | None) -> Array:
        """`owner` is the symbol that a column of closes is named for."""
        layout = self._layout
        if layout.symbol:
            symbols, places = _encoded(batch.columns[layout.symbol.index])
        else:
            one = self._options.symbol if len(layout.closes) == 1 else None
            symbols = [one or owner or self._default_symbol]
            places = np.zeros(len(batch.lines), int)
        if layout.venue:
            venues, at = _encoded(batch.columns[layout.venue.index])
            places, pairs = pd.factorize(places.astype(np.int64) * len(venues) + at)
            both = (divmod(pair, len(venues)) for pair in pairs.tolist())
            codes = [self._code(symbols[symbol], venues[venue]) for symbol, venue in both]
        else:
            codes = list(map(self._code, symbols))
        found: Array = np.array(codes)[places]
        return found

    def _bars(self, batch: Batch) -> Iterator[dict[str, Array]]:
        layout, lines = self._layout, batch.lines
        times, offsets = self._times(batch)
        timed = times != NO_TIME
        if not timed.all():
            blank = np.logical_and.reduce([_is_blank(column) for column in batch.columns.values()])
            self.skipped.add("no readable time", lines[~timed & ~blank])
        for name, source in layout.closes.items():
            cells = _normal(batch.columns[source.index])
            closes, chosen = self._prices(cells, source), timed.copy()
            if layout.ask:  # An empty side of the book is written as zero.
                asks = self._prices(_normal(batch.columns[layout.ask.index]), layout.ask)
                one_sided = (closes == 0) | (asks == 0)
                self.skipped.add(NOT_POSITIVE, lines[chosen & one_sided])
                closes, chosen = closes / 2 + asks / 2, chosen & ~one_sided
            if len(layout.closes) > 1:  # An empty cell of a wide table is a day off.
                chosen &= ~(
                    _is_blank(cells) | (np.isnan(closes) & pa.types.is_floating(cells.type))
                )
            codes = self._codes(batch, name)
            for cause, bad in (
                ("no readable price", ~np.isfinite(closes)),
                ("a symbol that is empty, unprintable or over 64 characters", codes == _BAD_SYMBOL),
                ("a venue that is unprintable, has an @ or makes too long a name", codes < 0),
            ):
                self.skipped.add(cause, lines[chosen & bad])
                chosen &= ~bad
            if self._options.curves:  # A hole is kept, as NaN.
                closes, chosen = np.where(chosen, closes, np.nan), timed & (codes >= 0)
            part = dict(zip(FIELDS, (codes, times, closes, lines, offsets), strict=True))
            columns = self._explaining[name] | self.candles[name]
            for role in (*self._roles, *self._candle_roles):
                part[role] = self._further(batch, role, columns.get(role))
            yield part if chosen.all() else {key: values[chosen] for key, values in part.items()}
