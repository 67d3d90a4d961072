"""A path or standard input as bytes that can be read twice, unpacked within limits."""

import csv
import gzip
import io
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import pyarrow as pa

from jumpwatch.detector.errors import InputError

DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, csv.Error, pa.ArrowException)
MAX_UNPACKED = 16 << 30
MAX_RATIO, _RATIO_FROM = 200, 32 << 20
"""Bars pack to a thirtieth at best. A file that swells this much, past this size, is no data."""


@dataclass(frozen=True)
class Source:
    name: str
    packing: str | None
    open: Callable[[], IO[bytes]]
    """From the start. Only the newest stream may be used."""
    share_read: Callable[[], float]


def check_size(unpacked: int, packed: int) -> None:
    if unpacked > MAX_UNPACKED:
        raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED >> 30} GiB")
    if unpacked > max(_RATIO_FROM, MAX_RATIO * packed):
        raise InputError(f"it unpacks to more than the limit of {MAX_RATIO} times its size")


class _Limited(gzip.GzipFile):
    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        check_size(self.tell(), cast(Any, self.fileobj).tell())
        return data


def open_source(path: Path, stack: ExitStack) -> Source:
    """Packing is told by the first bytes, whatever the name says."""
    raw: IO[bytes] = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
    name = "stdin" if str(path) == "-" else path.name
    if str(path) == "-" or not path.is_file():
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(raw, spool)
        raw = spool
    size = max(raw.seek(0, io.SEEK_END), 1)

    def rewound() -> IO[bytes]:
        raw.seek(0)
        return raw

    def share_read() -> float:
        # Another thread may be reading, and `tell` would then corrupt the buffer's position.
        return os.lseek(raw.fileno(), 0, os.SEEK_CUR) / size

    magic = rewound().read(4)
    if magic[:2] == b"\x1f\x8b":
        return Source(
            name, "gzip", lambda: cast(IO[bytes], _Limited(fileobj=rewound())), share_read
        )
    if magic == b"PK\3\4":
        archive = zipfile.ZipFile(rewound())
        check_size(sum(member.file_size for member in archive.infolist()), size)
        if "xl/workbook.xml" not in archive.namelist():
            member = _only_member(archive)
            return Source(
                PurePosixPath(member).name, "zip", lambda: archive.open(member), share_read
            )
    return Source(name, None, rewound, share_read)


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    # Vendors pack a note beside the data.
    data = [name for name in names if not name.lower().endswith((".txt", ".md", ".pdf"))] or names
    if len(data) != 1:
        listed = ", ".join(map(repr, data[:4]))
        raise InputError(f"the zip must hold one data file, and holds {len(data)}: {listed}")
    if archive.getinfo(data[0]).flag_bits & 1:
        raise InputError("the zip needs a password: unpack it first")
    return data[0]
