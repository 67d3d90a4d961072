"""Tells a file's format by its first bytes, and opens it as a table."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.formats.delimited import delimited_table, detect_separator
from jumpwatch.replay.files.formats.encodings import guess_encoding
from jumpwatch.replay.files.formats.json_documents import json_table
from jumpwatch.replay.files.formats.tables import (
    BATCH_ROWS,
    HEAD_ROWS,
    Row,
    Table,
    arrow_table,
    as_text,
    first_rows,
    row_batches,
)
from jumpwatch.replay.files.formats.text import NotInEncoding, line_blocks
from jumpwatch.replay.files.formats.unpacking import Source
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.unicode import marked_encoding

Result = TypeVar("Result")


def read_source(
    source: Source, options: ReadOptions, read: Callable[[Table], Result], priced: bool = True
) -> Result:
    """Text is taken as UTF-8 until a byte says otherwise, and is then read again.

    If `priced`, a list in a JSON document counts only if it has numbers beside its times.
    """
    start = source.open().read(1 << 16)
    if table := _binary_table(source, start, options):
        return read(table)
    marked = marked_encoding(start)
    if not (marked or options.encoding) and b"\0" in start[:1000]:
        raise InputError("it is not text, Parquet, Feather or xlsx")
    encoding = options.encoding or marked or "utf-8"
    try:
        return read(_text_table(source, start, encoding, options, priced))
    except NotInEncoding as error:
        if options.encoding or not encoding.startswith("utf-8"):
            raise
        where = str(error).partition(" is ")[0]
    encoding = marked or guess_encoding(source)
    strays = encoding.startswith("utf-8")
    table = _text_table(source, start, encoding, options, priced, lenient=strays)
    if strays:
        note = f"{where} has a stray byte that is not UTF-8; any such was read as CP1252"
    else:
        note = f"{where} is not UTF-8, so {encoding} was assumed: check the symbols"
    return read(replace(table, notes=[f"{note} (--encoding)"]))


def _binary_table(source: Source, start: bytes, options: ReadOptions) -> Table | None:
    if start.startswith(b"PAR1"):
        from pyarrow import parquet

        # Otherwise whole row groups are held, or read ahead.
        file = parquet.ParquetFile(source.open(), buffer_size=1 << 16, pre_buffer=False)
        names = file.schema_arrow.names
        size = max(min(BATCH_ROWS, 64 * BATCH_ROWS // max(len(names), 1)), HEAD_ROWS)
        return arrow_table("parquet", names, lambda: file.iter_batches(size, use_threads=False))
    if start.startswith((b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")):
        return _feather(source, start)
    if start.startswith(b"PK\3\4"):
        return _workbook(source, options.sheet)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls or a locked workbook: save it as .xlsx or .csv")
    return None


def _feather(source: Source, start: bytes) -> Table:
    from pyarrow import feather

    def batches() -> Iterable[Any]:
        if start.startswith(b"ARROW1"):
            file = pa.ipc.open_file(source.open())
            return map(file.get_batch, range(file.num_record_batches))
        if start.startswith(b"FEA1"):
            return list(feather.read_table(source.open()).to_batches(BATCH_ROWS))
        return (batch for batch in pa.ipc.open_stream(source.open()))

    def checked() -> Iterator[Any]:
        for batch in batches():
            batch.validate(full=True)  # Arrow trusts the offsets in a file.
            yield batch

    first = next(checked(), None)
    return arrow_table("feather", first.schema.names if first is not None else [], checked)


def _text_table(
    source: Source,
    start: bytes,
    encoding: str,
    options: ReadOptions,
    priced: bool,
    lenient: bool = False,
) -> Table:
    blocks = partial(line_blocks, source, encoding, lenient)
    if re.match(
        r'\s*(\{\s*["}]|\[\s*[\[{\]]|\[\s*["\d].*\]\s*\n)',
        start.decode(encoding, "replace").lstrip("\ufeff"),
    ):
        table = json_table(source, encoding, lenient, start, priced)
    else:
        first = next((each.data for each in blocks() if each.data.strip()), b"").decode()
        if not first:
            raise InputError("it is empty")
        table = delimited_table(
            blocks, options.separator or detect_separator(first), options.curves
        )
    table.facts["encoding"] = encoding
    return table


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
            yield number, list(map(as_text, values))

    heads = {page.title: first_rows(rows(page.title)) for page in book.worksheets}
    filled = [name for name, head in heads.items() if len(head) > 3] or list(heads)[:1]
    if sheet not in heads and (sheet or len(filled) != 1):
        raise InputError(f"choose one of the sheets {', '.join(map(repr, heads))} with --sheet")
    name = sheet or filled[0]
    facts = {"format": "xlsx", "sheet": name}
    return Table(facts, heads[name], lambda *where: row_batches(rows(name), *where))
