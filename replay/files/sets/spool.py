"""Rows that are put away in any order and taken out by key, on disk once they are many."""

import tempfile
import weakref
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.replay.files.rows import by_code

Columns = dict[str, Array]


class NoRoom(InputError):
    """The temporary folder is at fault, and not the file that is being read."""


class Place(NamedTuple):
    start: int
    kind: np.dtype[Any]
    rows: int


class Shelf:
    """Arrays in a temporary file, which has no name and so outlives no process."""

    def __init__(self) -> None:
        self._file: Any = None

    def put(self, values: Array) -> Place:
        try:
            if not self._file:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.raw.close)
            start = self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(values).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise NoRoom(
                f"cannot keep so many rows in the temporary folder: {error.strerror}; "
                "name another in TMPDIR"
            ) from None
        return Place(start, values.dtype, len(values))

    def get(self, place: Place, spans: Iterable[tuple[int, int]] | None = None) -> Array:
        """All of it, or those rows."""
        spans = [(0, place.rows)] if spans is None else list(spans)
        values, done = np.empty(sum(end - start for start, end in spans), place.kind), 0
        for start, end in spans:
            self._file.seek(place.start + start * place.kind.itemsize)
            self._file.readinto(values[done : done + end - start].view(np.uint8).data)
            done += end - start
        return values


class _Run(NamedTuple):
    """Rows on the shelf, in order of key."""

    keys: Array
    starts: Array
    columns: dict[str, Place]
    first: int
    last: int


class Spool:
    """Rows have a `key` and a `time`. A column that only some have is NaN in the others."""

    def __init__(self, most: int) -> None:
        """`most` rows stay in memory."""
        self.most, self._shelf, self._runs = most, Shelf(), list[_Run]()
        self._rows = 0
        self._kinds: dict[str, np.dtype[Any]] = {}
        self._held: dict[str, bytearray] = {}
        """Grown in place, since joining parts at the end would need twice the memory."""

    @property
    def spilled(self) -> bool:
        return bool(self._runs)

    def add(self, columns: Columns) -> None:
        """Takes them out of `columns`."""
        if self._rows + (count := len(columns["key"])) > self.most:
            self._spill()
        for name in [name for name in columns if name not in self._held]:
            self._kinds[name] = columns[name].dtype
            self._held[name] = (
                bytearray(np.full(self._rows, np.nan, self._kinds[name]).data)
                if self._rows
                else bytearray()
            )
        for name, held in self._held.items():
            values = columns.pop(name) if name in columns else np.full(count, np.nan)
            held += np.ascontiguousarray(values, self._kinds[name]).data
        self._rows += count

    def _in_memory(self) -> Columns:
        return {name: np.frombuffer(held, self._kinds[name]) for name, held in self._held.items()}

    def take(
        self,
        keys: Array,
        names: Collection[str] | None = None,
        span: tuple[int, int] | None = None,
    ) -> Columns:
        """Each key's rows, or those within a span of time, in the order in which they came."""
        return joined(list(self.scan(keys, names, span)))

    def scan(
        self,
        keys: Array,
        names: Collection[str] | None = None,
        span: tuple[int, int] | None = None,
    ) -> Iterator[Columns]:
        """The same, some at a time. Rows that are in memory may not be copies."""
        for columns in (self._from_shelf if self.spilled else self._from_memory)(keys, names, span):
            if span:
                columns = chosen(
                    columns, (columns["time"] >= span[0]) & (columns["time"] < span[1])
                )
            yield columns

    def clear(self) -> None:
        self._held, self._runs, self._rows, self._shelf = {}, [], 0, Shelf()

    def _from_memory(self, keys: Array, names: Collection[str] | None, _: Any) -> Iterator[Columns]:
        held = self._in_memory()
        wanted = np.zeros(max(held["key"].max(), keys.max()) + 1, bool)
        wanted[keys] = True
        yield chosen({n: held[n] for n in held if not names or n in names}, wanted[held["key"]])

    def _from_shelf(
        self, keys: Array, names: Collection[str] | None, span: tuple[int, int] | None
    ) -> Iterator[Columns]:
        self._spill()
        for run in self._runs:
            wanted = np.isin(run.keys, keys)
            if wanted.any() and not (span and (run.last < span[0] or run.first >= span[1])):
                edges = run.starts[np.flatnonzero(np.diff(wanted, prepend=False, append=False))]
                spans = list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
                own = (name for name in run.columns if not names or name in names)
                yield {name: self._shelf.get(run.columns[name], spans) for name in own}

    def _spill(self) -> None:
        if not self._held:
            return
        held, self._held, self._rows = self._in_memory(), {}, 0
        order, counts = by_code(held["key"]), np.bincount(held["key"])
        keys, times = np.flatnonzero(counts), (int(held["time"].min()), int(held["time"].max()))
        places = {name: self._shelf.put(held.pop(name)[order]) for name in list(held)}
        self._runs.append(_Run(keys, np.r_[0, np.cumsum(counts[keys])], places, *times))


def joined(parts: list[Columns]) -> Columns:
    """Empties the parts column by column, so that there are never two copies of all."""
    if len(parts) == 1:
        return parts[0]
    sizes = [len(next(iter(part.values()))) for part in parts]
    kinds = {name: values.dtype for part in parts for name, values in part.items()}
    return {
        name: np.concatenate(
            [
                part.pop(name) if name in part else np.full(size, np.nan, kind)
                for part, size in zip(parts, sizes, strict=True)
            ]
        )
        for name, kind in kinds.items()
    }


def chosen(columns: Columns, marked: Array) -> Columns:
    return columns if marked.all() else {name: each[marked] for name, each in columns.items()}


def packed(counts: Iterable[int], most: int) -> Iterator[list[int]]:
    """The places of `counts`, in groups of at most `most` together. A larger one stands alone."""
    group, total = list[int](), 0
    for place, count in enumerate(counts):
        if group and total + count > most:
            yield group
            group, total = [], 0
        group.append(place)
        total += count
    if group:
        yield group
