"""Every format behind one interface: some first rows as text, and then chosen columns in bulk."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from jumpwatch.detector.jit import Array

HEAD_ROWS = 400
BATCH_ROWS = 1 << 16
Row = tuple[int, list[str]]
"""A line number, and the cells that start on it."""


@dataclass(frozen=True)
class Batch:
    lines: Array
    columns: dict[int, Any]
    """Arrow arrays, of text unless the format has types."""
    malformed: Sequence[int] = ()
    """Lines that are left out, since their cells cannot be told apart."""


@dataclass(frozen=True)
class Table:
    facts: dict[str, str]
    head: list[Row]
    """The first rows that are not empty."""
    batches: Callable[[int, int, Sequence[int]], Iterator[Batch]]
    """Takes the first line to read, the cells in a row, and the columns wanted."""
    named: bool = False
    """Whether the head's first row is known to be the header."""
    symbol: str | None = None
    zone: str | None = None
    """These two, where the file states them beside its rows."""
    notes: Sequence[str] = ()
    partitions: Sequence[str] = ()
    """Columns that are not in it, but in its folders' names."""


def arrow_table(kind: str, names: list[str], read: Callable[[], Iterable[Any]]) -> Table:
    """For formats with types and a header of their own. Rows are numbered from 1."""

    def batches(first_line: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        done = 0
        for part in read():
            yield Batch(done + 1 + np.arange(len(part)), {c: part.column(c) for c in wanted})
            done += len(part)

    def texts(column: Any) -> list[str]:
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.timestamp("us"), safe=False)
        return list(map(as_text, column.to_pylist()))

    first = next(filter(len, read()), None)
    columns = map(texts, first.slice(0, HEAD_ROWS).columns) if first is not None else []
    rows = enumerate(map(list, zip(*columns, strict=True)), 1)
    return Table({"format": kind}, [(0, names), *rows], batches, named=True)


def with_date(table: Table, date: str) -> Table:
    """With a last column that holds this date, for rows that have only a clock, or no time."""
    width, header = max(len(cells) for _, cells in table.head), table.head[0][1]
    named = table.named or not any(cell[:1].isdigit() for cell in header)

    def batches(first_line: int, _: int, wanted: Sequence[int]) -> Iterator[Batch]:
        for batch in table.batches(first_line, width, [at for at in wanted if at < width] or [0]):
            yield replace(batch, columns=batch.columns | {width: pa.repeat(date, len(batch.lines))})

    head = [
        (line, [*cells, *[""] * (width - len(cells)), "date" if named and not at else date])
        for at, (line, cells) in enumerate(table.head)
    ]
    return replace(table, head=head, batches=batches)


def as_text(value: object) -> str:
    return "" if value is None else str(value).strip()


def first_rows(rows: Iterable[Row]) -> list[Row]:
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return list(islice((row for row in trimmed if any(row[1])), HEAD_ROWS))


def row_batches(
    rows: Iterable[Row], first_line: int, width: int, wanted: Sequence[int]
) -> Iterator[Batch]:
    """A row with cells beyond the table's width has been split in the wrong places."""
    rows = (row for row in rows if row[0] >= first_line)
    while part := list(islice(rows, BATCH_ROWS)):
        malformed = {line for line, cells in part if any(map(str.strip, cells[width:]))}
        part = [row for row in part if row[0] not in malformed]
        columns = {
            at: pa.array([cells[at] if at < len(cells) else "" for _, cells in part], pa.string())
            for at in wanted
        }
        yield Batch(np.array([line for line, _ in part], int), columns, sorted(malformed))
