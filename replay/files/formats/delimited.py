"""CSV and its kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.formats.tables import (
    HEAD_ROWS,
    Batch,
    Row,
    Table,
    first_rows,
    row_batches,
)
from jumpwatch.replay.files.formats.text import MAX_LINE, Block
from jumpwatch.replay.files.parsing.vocabulary import role_of


def detect_separator(text: str) -> str:
    """The first that splits most lines alike. A comma comes late, as it may be a decimal mark."""
    lines = [line for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()][-200:]
    lines = [re.sub(r'"[^"]*"', "x", line) if '"' in line else line for line in lines]
    agreement = {"\t": 0.0}
    for separator in filter("".join(lines).__contains__, "\t;|, "):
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


def delimited_table(
    blocks: Callable[[], Iterator[Block]], separator: str, whole_rows: bool
) -> Table:
    def batches(first_line: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        for before, count, block in blocks():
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
                yield from row_batches(rows, first_line, width, wanted)

    facts = {"format": "text", "separator": separator}
    rows = (row for before, _, block in blocks() for row in _split(block, separator, before))
    return Table(facts, _with_header_split(first_rows(rows)), batches)


def _with_header_split(head: list[Row]) -> list[Row]:
    """Some terminals write their header with another separator than their rows."""
    width = Counter(len(cells) for _, cells in head).most_common(1)[0][0] if head else 0
    for place, (line, cells) in enumerate(head[:10]):
        if len(cells) > 1:
            continue
        for separator in ("\t", ";", "|", ",", None):
            names = [name.strip(' "') for name in cells[0].split(separator)]
            if len(names) == width and any(role_of(name)[0] for name in names):
                head[place] = line, names
                break
    return head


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
