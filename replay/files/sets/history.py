"""Symbols' rows from all their files, in the order of one file, and a part at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import DAY, HOUR
from jumpwatch.replay.files.calendars.choice import TimeFacts
from jumpwatch.replay.files.calendars.daily import daily_calendars
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.stamps import NAIVE, NO_TIME
from jumpwatch.replay.files.rows import (
    FIELDS,
    LINE_BITS,
    REPEAT,
    Rows,
    Skipped,
    by_code,
    localise_rows,
)
from jumpwatch.replay.files.sets.pool import Clock, Kind, Piece, Pool
from jumpwatch.replay.files.sets.spool import packed


class History:
    """Of symbols that have one interval, and files of one kind."""

    def __init__(
        self,
        pool: Pool,
        pieces: dict[str, list[Piece]],
        kind: Kind,
        grain: int | None,
        options: ReadOptions,
    ) -> None:
        self.symbols, self.kind = list(pieces), kind
        self.counts = np.array([sum(piece.rows for piece in own) for own in pieces.values()])
        self._pool, self._grain, self._options = pool, grain or 0, options
        self._pieces = list(pieces.values())
        self._interleaved = any(len({each.venue for each in own}) > 1 for own in self._pieces)
        self._codes = np.full(len(pool.pieces), -1, np.int32)
        for code, own in enumerate(self._pieces):
            self._codes[[piece.key for piece in own]] = code
        self.first_reading = self._pieces[0][0].reading
        self.readings = [r for r in pool.readings if r.key >= 0 and self._codes[r.key] >= 0]
        """Each file counts in one history, even if its symbols are in several."""
        self._cuts: dict[int, list[int]] = {}

    @property
    def in_memory(self) -> bool:
        return not self._pool.spool.spilled

    @property
    def has_venues(self) -> bool:
        return any(own[0].venue and not own[0].venue_in_doubt for own in self._pieces)

    @property
    def name(self) -> str:
        if len(self.readings) > 1:
            return f"{len(self.readings):,} files"
        return self._pool.file_names.get(self.first_reading.number, self.first_reading.member)

    def notes(self) -> list[str]:
        """On how its files were decoded."""
        noted = [each for each in self.readings if each.notes]
        if len(self.readings) == 1 or not noted:
            return [note for each in noted for note in each.notes]
        more = f" and {len(noted) - 1:,} more" * (len(noted) > 1)
        return [f"in {noted[0].path}{more}: {note}" for note in noted[0].notes]

    def is_cut(self, code: int) -> bool:
        """Whether that symbol alone is more than a part."""
        return not self.in_memory and bool(self.counts[code] > self._pool.spool.most)

    def skipped(self) -> Skipped:
        """The rows whose cells gave no bar."""
        found = Skipped(files=self._pool.file_names)
        for each in self.readings:
            found.include(each.skipped)
        return found

    def parts(self, marked: Array | None = None) -> Iterator[Rows]:
        """Of all symbols, or the marked. Each has whole symbols, or a span of one that `is_cut`."""
        codes = np.arange(len(self.symbols)) if marked is None else np.flatnonzero(marked)
        for places in packed(self.counts[codes].tolist(), self._pool.spool.most):
            keys = np.array([piece.key for code in codes[places] for piece in self._pieces[code]])
            cut = self.is_cut(first := int(codes[places[0]]))
            for span in pairwise(self._cuts_of(first, keys)) if cut else [None]:
                yield self._load(keys, span)

    def _cuts_of(self, code: int, keys: Array) -> list[int]:
        """Between hours, so that neither a repeated time nor the repeated hour is divided."""
        if code not in self._cuts:
            rows: Counter[int] = Counter()
            for columns in self._pool.spool.scan(keys, ["time"]):
                hours, counts = np.unique(columns["time"] // HOUR, return_counts=True)
                rows.update(dict(zip(hours.tolist(), counts.tolist(), strict=True)))
            hours = np.array(sorted(rows))
            groups = packed(map(rows.__getitem__, hours.tolist()), self._pool.spool.most)
            starts = [int(hours[group[0]]) * HOUR for group in groups]
            self._cuts[code] = [*starts, (int(hours[-1]) + 1) * HOUR]
        return self._cuts[code]

    def _load(self, keys: Array, span: tuple[int, int] | None) -> Rows:
        pool = self._pool
        columns = pool.spool.take(keys, {*FIELDS, "key", *self.kind.columns}, span)
        size = len(columns["key"])
        columns |= {name: np.full(size, np.nan) for name in self.kind.columns - columns.keys()}
        columns["code"] = columns.pop("key")
        rows = Rows.of_columns(columns)
        if not self.in_memory and self._interleaved:  # On disk, each piece's rows lie together.
            rows.keep(np.argsort(rows.line, kind="stable"))
        files = rows.line >> LINE_BITS
        turns = pool.ranks[files]
        backwards = np.array([each.backwards for each in pool.readings])[files]
        if backwards.any() or (turns[1:] < turns[:-1]).any() or (turns < 0).any():
            places = np.arange(size)
            order = np.argsort(
                turns * 2 * size + np.where(backwards, -places, places), kind="stable"
            )
            rows.keep(order[np.count_nonzero(turns < 0) :])
        del files, turns
        clocks = {key: pool.pieces[key].kind.clock for key in keys.tolist()}
        for clock in {*clocks.values()} - {self.kind.clock}:
            own = np.isin(rows.code, [key for key, each in clocks.items() if each == clock])
            self._make_plain(rows, own, clock)
        rows.code = self._codes[rows.code]
        if not self.in_memory and (rows.code[1:] < rows.code[:-1]).any():
            rows.keep(by_code(rows.code))
        return rows

    def _make_plain(self, rows: Rows, own: Array, clock: Clock) -> None:
        """Apply what only these rows' files say of their times."""
        if self._grain >= DAY and own.any():
            some = Rows(*(getattr(rows, name)[own] for name in FIELDS))
            some.code = np.unique(some.code, return_inverse=True)[1]
            names, facts = [""] * (some.code.max() + 1), TimeFacts(self._grain, *clock)
            daily_calendars(some, names, facts, replace(self._options, calendar="24/7"))
            rows.time[own], rows.offset[own] = some.time, NAIVE
            return
        if clock.closing and not self._options.stamps:
            rows.time[own] -= self._grain
        if clock.stated_zone and not self._options.tz:
            localise_rows(rows, np.flatnonzero(own & (rows.offset == NAIVE)), clock.stated_zone)
            rows.offset[own] = 0
            rows.keep(rows.time != NO_TIME)

    def drop_resent_ticks(self, rows: Rows, skipped: Skipped) -> None:
        """Ticks of one stamp add up, but not those that two overlapping files both hold."""
        if len(self.readings) < 2:
            return
        order = by_code(rows.code)
        codes, times, files = rows.code[order], rows.time[order], rows.line[order] >> LINE_BITS
        ends = np.flatnonzero(np.r_[(np.diff(times) != 0) | (np.diff(codes) != 0), True])
        latest = np.repeat(files[ends], np.diff(ends, prepend=-1))
        first, last = np.array([(each.first, each.last) for each in self._pool.readings]).T
        resent = np.zeros(len(order), bool)
        resent[order] = (files != latest) & (last[files] > first[latest])
        if resent.any():
            skipped.add(REPEAT, rows.line[resent])
            rows.keep(~resent)
