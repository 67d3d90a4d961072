"""CSV output that is quick for millions of rows, and safe to open in a spreadsheet."""

import gzip
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pyarrow as pa
from pyarrow import csv

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import SECOND


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe keeps `=1+1` from being run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


@contextmanager
def output_file(path: Path, compress: bool = True) -> Iterator[IO[bytes]]:
    """Standard output for `-`, gzip for `.gz`. An existing file is replaced only on success."""
    if str(path) == "-":
        yield sys.stdout.buffer
        return
    direct = path.exists() and not path.is_file()  # A pipe or a device cannot be replaced.
    path = path if direct else path.resolve()
    partial = path if direct else path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            if compress and path.suffix == ".gz":
                with gzip.GzipFile("", "wb", 3, file, mtime=0) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield file
        if not direct:
            partial.replace(path)
    finally:
        if not direct:
            partial.unlink(missing_ok=True)


def symbol_column(names: Sequence[str], codes: Array) -> Any:
    return pa.array([spreadsheet_safe(name) for name in names], pa.string()).take(codes)


def time_column(times: Array) -> Any:
    """ISO 8601 in UTC."""
    distinct, codes = np.unique(times, return_inverse=True)
    moments = distinct.astype("datetime64[ns]")
    text = np.datetime_as_string(moments, "us" if (distinct % SECOND).any() else "s", "UTC")
    return pa.array(text, pa.string()).take(codes)


def write_csv(file: IO[bytes], header: Sequence[str], parts: Iterable[Mapping[str, Any]]) -> None:
    """Each part maps the header's names to columns. NaN becomes an empty cell."""
    file.write(",".join(header).encode() + b"\n")
    for part in parts:
        table = pa.table({name: pa.array(part[name], from_pandas=True) for name in header})
        try:
            file.write(_encode(table, "none"))
        except pa.ArrowInvalid:  # Some text holds a comma or a quote.
            file.write(_encode(table, "needed"))


def _encode(table: Any, quoting: str) -> Any:
    sink = pa.BufferOutputStream()
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False, quoting_style=quoting))
    return sink.getvalue()
