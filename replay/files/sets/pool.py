"""Reads files onto one spool, with their times as written, and keeps an account of each."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.replay.files.cells import CellReader
from jumpwatch.replay.files.formats.detection import read_source
from jumpwatch.replay.files.formats.tables import Table, with_date
from jumpwatch.replay.files.formats.unpacking import DAMAGE, open_source
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.date_order import AmbiguousDates
from jumpwatch.replay.files.parsing.ranges import stated_zone
from jumpwatch.replay.files.parsing.stamps import NAIVE
from jumpwatch.replay.files.rows import (
    Rows,
    SeveralSymbols,
    Skipped,
    holds_several_series,
    runs_backwards,
    sampled_steps,
)
from jumpwatch.replay.files.schema.layout import (
    Layout,
    NoTimes,
    detect_layout,
    possible_symbol_columns,
    split_head,
)
from jumpwatch.replay.files.sets.grain import plain_grain
from jumpwatch.replay.files.sets.names import (
    date_in,
    interval_in,
    partitions_in,
    rough_symbol,
    venue_in,
)
from jumpwatch.replay.files.sets.paths import File, place_of
from jumpwatch.replay.files.sets.siblings import SHORT, Later, Siblings, Turn
from jumpwatch.replay.files.sets.spool import NoRoom, Spool
from jumpwatch.replay.files.sets.venues import are_venues

_BLOCK = 2_000_000
"""Rows. A file's first block shows its direction, its interval and any lack of symbols."""
_RESULTS = {"lm", "score", "alert"}, {"bns_p", "jo_p"}, {"kind", "status", "probability"}
"""Columns of the files that jumpwatch writes."""


class Clock(NamedTuple):
    """What a file says of its times, apart from their values."""

    closing: bool | None = None
    epoch: bool = False
    stated_zone: str | None = None
    typed_zone: str | None = None
    naive: bool = False


class Kind(NamedTuple):
    """Files of one kind and interval are read as one table."""

    clock: Clock
    time_column: str
    columns: frozenset[str]
    one_symbol: bool


@dataclass(eq=False)
class Reading:
    """One attempt at a file. Its `number` is in the lines of its rows."""

    number: int
    path: Path
    member: str
    """The name of the file, or of the one in its zip."""
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: Skipped = field(default_factory=Skipped)
    backwards: bool = False
    first: int = 2**63 - 1
    last: int = -(2**63)
    key: int = -1
    """That of one of its pieces; negative if the attempt has failed."""


@dataclass(eq=False, slots=True)
class Piece:
    """A symbol's rows in one file, or in all files of a kind that name their symbols."""

    key: int
    symbol: str | None
    """None if only the path can tell."""
    kind: Kind
    grain: int | None
    label: str
    """The interval that the path names."""
    reading: Reading
    guessed: bool
    """Its symbol comes from its file's path, or from the name of its only column of prices."""
    venue: str = ""
    venue_in_doubt: bool = False
    rows: int = 0


class Pool:
    def __init__(self, options: ReadOptions, most_rows: int) -> None:
        self.spool, self._options = Spool(most_rows), options
        self.pieces: list[Piece] = []
        self.readings: list[Reading] = []
        self.passed_over: dict[Path, str] = {}
        self._keys: defaultdict[Hashable, dict[tuple[str, str], int]] = defaultdict(dict)
        self._siblings = Siblings()

    def add_files(self, files: list[File], advance: Callable[[float], None]) -> None:
        """`advance` gets the shares of all that have been read since its last call."""
        sizes = [file.path.stat().st_size + 50_000 if file.path.is_file() else 1 for file in files]
        waiting: defaultdict[Turn, list[tuple[File, float]]] = defaultdict(list)
        waiting[Turn.NOTHING] += zip(files, np.divide(sizes, sum(sizes)).tolist(), strict=True)
        for turn in Turn:
            for file, share in waiting[turn]:
                only_once = len(files) == 1 or not file.path.is_file()
                try:
                    self._add_file(file, Turn.DATES if only_once else turn, share, advance)
                except Later as later:
                    waiting[later.turn].append((file, share))
                except NoRoom:
                    raise
                except (InputError, *DAMAGE) as error:
                    cause = getattr(error, "strerror", None) or str(error)
                    if file.named or isinstance(error, AmbiguousDates):
                        raise InputError(f"cannot read {file.path}: {cause}") from None
                    self.passed_over[file.path] = cause

    def _add_file(
        self, file: File, turn: Turn, share: float, advance: Callable[[float], None]
    ) -> None:
        done = 0.0

        def report() -> None:
            nonlocal done
            reached = max(source.share_read(), done)
            advance((reached - done) * share)
            done = reached

        def read(table: Table) -> None:
            names = {*table.head[0][1]} if table.head else set()
            if not file.named and any(each <= names for each in _RESULTS):
                raise InputError("results of jumpwatch")
            table.facts["packing"] = source.packing or "none"
            table = replace(table, partitions=list(partitions_in(file.path)))
            self.add_table(table, file.path, source.name, turn, report)

        with ExitStack() as stack:
            source = open_source(file.path, stack)
            read_source(source, self._options, read)
        advance((1 - done) * share)

    def add_table(
        self,
        table: Table,
        path: Path,
        member: str,
        turn: Turn = Turn.DATES,
        on_batch: Callable[[], None] = lambda: None,
    ) -> None:
        """Raises `Later` if other files may settle what this one leaves open."""
        try:
            layout, cells = self._open(table, path, turn)
        except NoTimes:
            if not (date := table.head and path.is_file() and date_in(path)):
                raise
            layout, cells = self._open(table := with_date(table, date), path, turn)
            if len(layout.time) < 2 and all(
                c.rank("close") is None for c in layout.closes.values()
            ):
                raise  # Any list of numbers would pass for that day's prices.
        # If it holds several series, columns are tried until one tells them apart.
        for column in (None, *possible_symbol_columns(layout)):
            reading = Reading(len(self.readings), path, member, notes=list(table.notes))
            self.readings.append(reading)
            if column:
                try:
                    layout, cells = self._open(table, path, Turn.DATES, column.index)
                except InputError:
                    continue
            blocks = cells.read(min(self.spool.most, _BLOCK), reading.number, on_batch)
            if not (first := next(blocks, None)):
                raise InputError("; ".join(["no row gave a bar", *cells.skipped.notes()]))
            plain = cells.by_symbol(first)
            if _tells_symbols_apart(first, plain) if column else not _lacks_symbols(first, layout):
                reading.facts, reading.skipped = table.facts | _facts(layout, cells), cells.skipped
                kind = _kind(table, layout, cells, first)
                stated = (
                    table.symbol or self._options.symbol or next(iter(layout.closes.values())).owner
                )
                reading.backwards = runs_backwards(plain, len(cells.series))
                grain = plain_grain(sampled_steps(plain.code, plain.time))
                piece = Piece(
                    0, None, kind, grain, interval_in(path), reading, kind.one_symbol and not stated
                )
                piece.venue, piece.venue_in_doubt = self._venue_beside(layout, path, reading)
                blocks = chain(iter([first]), blocks)  # An exhausted iterator lets go of it.
                del first, plain
                self._keep(blocks, cells, piece, unnamed=piece.guessed and None in layout.closes)
                return
        raise SeveralSymbols

    def _venue_beside(self, layout: Layout, path: Path, reading: Reading) -> tuple[str, bool]:
        """The venue that its folders give all its rows, and whether its venues are in doubt."""
        key, venue, in_doubt = venue_in(path, self._options.venue_column)
        if layout.venue and (not key or in_doubt or not layout.venue_in_doubt):
            return "", layout.venue_in_doubt
        reading.facts["venue_column"] = key
        return venue, in_doubt

    def _open(
        self, table: Table, path: Path, turn: Turn, symbol_column: int | None = None
    ) -> tuple[Layout, CellReader]:
        def attempt(table: Table) -> tuple[Layout, CellReader]:
            layout = detect_layout(table, self._options, symbol_column)
            owners: list[Hashable] = [table.symbol or rough_symbol(path), (layout.time[0].name,)]
            order = partial(self._siblings.date_order, owners=owners, day=date_in(path), turn=turn)
            return layout, CellReader(table, layout, self._options, table.symbol or "bars", order)

        header, data = split_head(table)
        if turn == Turn.NOTHING:
            self._siblings.lend(table)
        if header or len(data) >= SHORT:
            try:
                return attempt(table)
            except (NoTimes, AmbiguousDates):
                raise
            except InputError:
                if len(data) >= SHORT:
                    raise
        if turn == Turn.NOTHING:
            raise Later(Turn.HEADS)
        return attempt(self._siblings.lengthened(table))

    def _keep(self, blocks: Iterator[Rows], cells: CellReader, like: Piece, unnamed: bool) -> None:
        """The rows count only once the file has been read to its end."""
        reading, keys, counts = like.reading, list[int](), np.zeros(0, int)
        alike = like.kind, like.grain, like.label, like.venue_in_doubt
        known = {} if like.guessed else self._keys[alike]
        for rows in blocks:
            for symbol, in_cells in list(cells.series)[len(keys) :]:
                venue = like.venue or in_cells
                if (key := known.setdefault((symbol, venue), len(self.pieces))) == len(self.pieces):
                    named = None if unnamed else symbol
                    self.pieces.append(replace(like, key=key, symbol=named, venue=venue))
                keys.append(key)
            added = np.bincount(rows.code, minlength=len(keys))
            counts = added + np.pad(counts, (0, len(keys) - len(counts)))
            reading.first = min(reading.first, int(rows.time.min()))
            reading.last = max(reading.last, int(rows.time.max()))
            columns = rows.columns()
            columns["key"] = np.array(keys, np.int32)[columns.pop("code")]
            del rows
            self.spool.add(columns)
        for key, count in zip(keys, counts.tolist(), strict=True):
            piece = self.pieces[key]
            piece.reading = piece.reading if piece.rows else reading
            piece.rows += count
        reading.key = keys[counts.argmax()]

    @cached_property
    def file_names(self) -> dict[int, str]:
        """By reading, once all are done; none if there is only one file."""
        names = {each.number: str(each.path) for each in self.readings if each.key >= 0}
        return names if len(names) > 1 else {}

    @cached_property
    def ranks(self) -> Array:
        """For each reading, its turn. Where files overlap, the one that ends later wins."""
        order = sorted(self.readings, key=lambda each: (each.last, place_of(each.path)))
        ranks = np.argsort([each.number for each in order])
        return np.where([each.key >= 0 for each in self.readings], ranks, -1)


def _lacks_symbols(rows: Rows, layout: Layout) -> bool:
    if layout.symbol or len(layout.closes) > 1 or not holds_several_series(rows.time, rows.close):
        return False
    told = partial(are_venues, rows.code, rows.time, rows.close, "high" in rows.candle)
    if not layout.venue or (layout.venue_in_doubt and not told()):
        return True
    own = rows.code == rows.code[0]
    return holds_several_series(rows.time[own], rows.close[own])


def _tells_symbols_apart(rows: Rows, by_symbol: Rows) -> bool:
    """By itself, or together with a column of venues that is in doubt."""
    symbols, size = int(by_symbol.code.max()) + 1, len(rows.code)
    order = np.lexsort([rows.time, rows.code])
    repeats = ((np.diff(rows.time[order]) == 0) & (np.diff(rows.code[order]) == 0)).sum()
    return bool(repeats < size / 5 and 1 < symbols < (size - repeats) / 2)


def _kind(table: Table, layout: Layout, cells: CellReader, rows: Rows) -> Kind:
    time = layout.time[0]
    clock = Clock(
        False if cells.ranges else None if time.rank("end_time") is None else True,
        cells.counts_from_epoch,
        table.zone or stated_zone(" ".join(each.name for each in layout.time), time.values[0]),
        cells.typed_zone,
        bool((rows.offset == NAIVE).any()),
    )
    one_symbol = not layout.symbol and len(layout.closes) == 1
    name = time.labels[-1] if time.labels else ""
    return Kind(clock, name, frozenset({*rows.extra, *rows.candle}), one_symbol)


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
        "venue_column": layout.venue and layout.venue.name,
        "decimal": cells.decimal,
        "date_order": cells.date_order,
        "epoch_unit": cells.epoch_unit,
        "price_scale": None if cells.divisor == 1 else 1 / cells.divisor,
    }
