"""Every format behind one interface: some first rows as text, and then chosen columns in bulk."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from detector.compiled import Array
from detector.errors import InputError
from replay.files.options import ReadOptions
from replay.files.text import MAX_LINE, detect_encoding, line_blocks
from replay.files.unpacking import Source

HEAD_ROWS = 400
_BATCH_ROWS = 1 << 16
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


def open_table(source: Source, options: ReadOptions) -> Table:
    start = source.open().read(1 << 16)
    if start.startswith(b"PAR1"):
        from pyarrow import parquet

        file = parquet.ParquetFile(source.open())
        return arrow_table(
            "parquet", file.schema_arrow.names, lambda: file.iter_batches(_BATCH_ROWS)
        )
    if start.startswith(b"PK\3\4"):
        return _workbook(source, options.sheet)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls or a locked workbook: save it as .xlsx or .csv")
    encoding = options.encoding or detect_encoding(start)
    first = next((b.data for b in line_blocks(source, encoding) if b.data.strip()), b"").decode()
    if not first:
        raise InputError("it is empty")
    if first.lstrip().startswith("{"):
        return _json_lines(source, encoding, first)
    if first.lstrip()[0] == "[" and first.lstrip()[1:].lstrip().startswith(("{", "[")):
        raise InputError("it is a JSON array: write one object on each line, as `jq -c '.[]'` does")
    return _delimited(
        source, encoding, options.separator or _detect_separator(first), options.curves
    )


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
        return list(map(_text, column.to_pylist()))

    first = next(filter(len, read()), None)
    columns = map(texts, first.slice(0, HEAD_ROWS).columns) if first is not None else []
    rows = enumerate(map(list, zip(*columns, strict=True)), 1)
    return Table({"format": kind}, [(0, names), *rows], batches, named=True)


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()


def _head(rows: Iterable[Row]) -> list[Row]:
    trimmed = ((line, [cell.strip() for cell in cells]) for line, cells in rows)
    return list(islice((row for row in trimmed if any(row[1])), HEAD_ROWS))


def _from_rows(
    rows: Iterable[Row], first_line: int, width: int, wanted: Sequence[int]
) -> Iterator[Batch]:
    """A row with cells beyond the table's width has been split in the wrong places."""
    rows = (row for row in rows if row[0] >= first_line)
    while part := list(islice(rows, _BATCH_ROWS)):
        malformed = {line for line, cells in part if any(map(str.strip, cells[width:]))}
        part = [row for row in part if row[0] not in malformed]
        columns = {
            at: pa.array([cells[at] if at < len(cells) else "" for _, cells in part], pa.string())
            for at in wanted
        }
        yield Batch(np.array([line for line, _ in part], int), columns, sorted(malformed))


def _detect_separator(text: str) -> str:
    """The first that splits most lines alike. A comma comes late, as it may be a decimal mark."""
    lines = [line for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()][-200:]
    agreement = {}
    for separator in "\t;|, ":
        widths = (len(next(csv.reader([line[:100_000]], delimiter=separator))) for line in lines)
        counts = Counter(width for width in widths if width > 1)
        agreement[separator] = counts.total() / len(lines)
        if agreement[separator] > 0.6:
            return separator
    return max(agreement, key=agreement.__getitem__)


def _split(block: bytes, separator: str, before: int) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))
    reader = csv.reader(io.StringIO(block.decode()), delimiter=separator, skipinitialspace=True)
    line = before + 1
    for cells in reader:
        following = before + reader.line_num + 1
        # A stray quote swallows the lines after it, which would be lost in silence.
        if following > line + 1 and any(
            c.count(separator) > 2 * c.count("\n") - 2 > 0 for c in cells
        ):
            raise InputError(f"line {line:,} opens a quote that it does not close")
        yield line, cells
        line = following


def _delimited(source: Source, encoding: str, separator: str, whole_rows: bool) -> Table:
    def batches(first_line: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        for before, count, block in line_blocks(source, encoding):
            skip = max(first_line - 1 - before, 0)
            columns = _parse_regular(block, separator, skip, wanted, width)
            if columns and len(columns[wanted[0]]) == count - skip:
                yield Batch(before + 1 + np.arange(skip, count), columns)
            else:
                rows = list(_split(block, separator, before))
                for line, cells in rows if whole_rows else ():
                    uneven = len(cells) < width or any(cells[width:])
                    if line >= first_line and any(cells) and uneven:
                        raise InputError(
                            f"line {line:,} has {len(cells) - 1} tenors, not {width - 1}"
                        )
                yield from _from_rows(rows, first_line, width, wanted)

    facts = {"format": "text", "encoding": encoding, "separator": separator}
    rows = (
        row
        for before, _, block in line_blocks(source, encoding)
        for row in _split(block, separator, before)
    )
    return Table(facts, _head(rows), batches)


def _parse_regular(
    block: bytes, separator: str, skip: int, wanted: Sequence[int], width: int
) -> dict[int, Any] | None:
    """Arrow's parser is much faster than Python's, but needs every row to be equally wide."""
    if b'"' in block and b' "' in block:  # A quote after a space, which only Python's parser skips.
        return None
    names = list(map(str, range(width)))
    chosen = [names[at] for at in wanted]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(block),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=len(block) + 1, skip_rows=skip, column_names=names
            ),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=chosen, column_types=dict.fromkeys(chosen, pa.string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    return {at: table[names[at]].combine_chunks() for at in wanted}


def _json_lines(source: Source, encoding: str, first: str) -> Table:
    """The first lines' keys are the columns."""

    def parse(line: str | bytes) -> dict[str, Any] | None:
        try:
            return msgspec.json.decode(line, type=dict[str, Any])
        except (msgspec.MsgspecError, RecursionError):
            return None

    sample = list(filter(None, map(parse, first.split("\n", HEAD_ROWS)[:HEAD_ROWS])))
    if not sample:
        raise InputError("it starts like JSON, but not with one object on each line")
    names = list(dict.fromkeys(key for row in sample for key in row))

    def batches(first_line: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        for before, _, block in line_blocks(source, encoding):
            lines = block.split(b"\n")[:-1]
            rows = {n: parse(line) for n, line in enumerate(lines, before + 1) if line.strip()}
            good = {number: row for number, row in rows.items() if row is not None}
            columns = {
                at: pa.array([_text(row.get(names[at])) for row in good.values()], pa.string())
                for at in wanted
            }
            yield Batch(np.array(list(good), int), columns, sorted(rows.keys() - good.keys()))

    head = [(0, names), *((1, [_text(row.get(name)) for name in names]) for row in sample)]
    return Table({"format": "jsonl", "encoding": encoding}, head, batches, named=True)


def _workbook(source: Source, sheet: str | None) -> Table:
    import openpyxl

    try:
        book = openpyxl.load_workbook(source.open(), read_only=True, data_only=True)
    except (KeyError, SyntaxError, TypeError) as error:
        raise InputError(f"it is a damaged workbook: {error}") from None

    def rows(name: str) -> Iterator[Row]:
        page: Any = book[name]
        page.reset_dimensions()  # Some programs write wrong ones.
        for number, values in enumerate(page.iter_rows(values_only=True), 1):
            yield number, list(map(_text, values))

    heads = {page.title: _head(rows(page.title)) for page in book.worksheets}
    filled = [name for name, head in heads.items() if len(head) > 3] or list(heads)[:1]
    if sheet not in heads and (sheet or len(filled) != 1):
        raise InputError(f"choose one of the sheets {', '.join(map(repr, heads))} with --sheet")
    name = sheet or filled[0]
    facts = {"format": "xlsx", "sheet": name}
    return Table(facts, heads[name], lambda *where: _from_rows(rows(name), *where))
