"""Tells whether a write-ahead log belongs to the database file beside it.

SQLite cannot, and replays a killed writer's log into whatever file has taken the name. So each
writer puts a random mark in the file's header, and the same in a small file beside the log. The
mark is the schema version, which a copy from an earlier run or from the backup API does not share.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from sqlite3 import Connection

from jumpwatch.detector.errors import InputError

LOG, MARK = "-wal", "-mark"
_SCHEMA_VERSION = slice(40, 44)
"""Its bytes in the header."""


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def refuse_foreign_log(path: Path) -> None:
    """Call it before connecting: closing a file drops all of the process's locks on it."""
    log = beside(path, LOG)
    with suppress(OSError):  # There is no log or no mark, or SQLite will name the fault.
        if log.stat().st_size and (expected := beside(path, MARK).read_bytes()):
            with path.open("rb") as file:
                found = file.read(_SCHEMA_VERSION.stop)[_SCHEMA_VERSION]
            if found != expected:
                raise InputError(
                    f"{path} was replaced or damaged, and {log.name} of the earlier file would "
                    "corrupt it, so both were left as they are: run `jumpwatch restore FILE` with "
                    f"a backup, or delete {log.name} if you put this copy there"
                )


@contextmanager
def paired_anew(db: Connection, path: Path) -> Iterator[None]:
    """The schema may change within it. Meanwhile there is no mark, so a kill leaves none wrong."""
    beside(path, MARK).unlink(missing_ok=True)
    yield
    db.execute(f"PRAGMA schema_version = {2**30 + secrets.randbits(29)}")
    (version,) = db.execute("PRAGMA schema_version").fetchone()
    held_up_by_a_reader, *_ = db.execute("PRAGMA wal_checkpoint(FULL)").fetchone()
    if not held_up_by_a_reader:
        beside(path, MARK).write_bytes(version.to_bytes(4))
