"""Opening the database, its transactions on threads of their own, and what its errors mean."""

import asyncio
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from sqlite3 import Connection
from typing import TypeVar

from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.detector.service.store.sqlite.pairing import paired_anew, refuse_foreign_log
from jumpwatch.detector.service.store.sqlite.schema import APPLICATION, FORMAT, UPGRADES

FILE_NAME, LOCK_NAME = "jumpwatch.db", "jumpwatch.lock"
RESTORING = "restoring"
"""A folder that exists only while a restore exchanges the files."""
_LARGEST_LOG = 1 << 23
"""Bytes of write-ahead log that stay on disk after a large transaction."""
_WAIT_FOR_WRITER = 60.0

Result = TypeVar("Result")
Work = Callable[[Connection], Result]


class DamagedDatabase(InputError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"the database {path} is damaged ({cause}), and was left as it is: put a backup in its "
            "place with `jumpwatch restore FILE`, or move its folder aside to start afresh"
        )
        self.cause = cause


def never_ran(folder: Path, see: str = "--data") -> ServerError:
    return ServerError(f"`jumpwatch watch` has not run in {folder}: see {see}")


@contextmanager
def explained(path: Path, written: Path | None = None) -> Iterator[None]:
    """If `path` is being copied to `written`, any fault but damage is put down to the latter."""
    try:
        yield
    except OSError as error:
        raise ServerError(f"cannot use the database {path}: {error}") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise DamagedDatabase(path, error) from None
        path = written or path
        if code == sqlite3.SQLITE_FULL:
            raise ServerError(f"the disk of {path} is full: free some space") from None
        # A quota, or a full disk met while a file is created, comes as one of these.
        unsure = code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
        hint = "; is its disk full, or its folder not writable?" * unsure
        raise ServerError(f"cannot use the database {path}: {error}{hint}") from None


def connect(path: Path, mode: str, timeout: float = 5.0) -> Connection:
    address = f"{path.as_uri()}?mode={mode}"
    return sqlite3.connect(
        address, timeout, uri=True, isolation_level=None, check_same_thread=False
    )


@contextmanager
def only_writer(folder: Path) -> Iterator[None]:
    """SQLite's own lock on an empty file: it works on every system, and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {folder}: {error.strerror}") from None
    with closing(connect(folder / LOCK_NAME, "rwc", timeout=0)) as lock:
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(
                f"another `jumpwatch watch` is using {folder}: stop it, or give another --data"
            ) from None
        yield


def refuse_mixed_files(path: Path) -> None:
    """Raises if the files in the database's folder may not belong together."""
    if path.with_name(RESTORING).exists():
        raise InputError(
            f"a restore of {path.parent} has not finished: run `jumpwatch restore FILE` again"
        )
    refuse_foreign_log(path)


def _has_tables(db: Connection, path: Path) -> bool:
    """Raises unless they are ours, in a format that we read."""
    if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
        return False
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION:
        raise InputError(f"{path} is not a database of jumpwatch: give another --data")
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise InputError(f"{path} has format {version}, and this release reads up to {FORMAT}")
    return True


def check(db: Connection, path: Path) -> bool:
    """Whether it has our tables. Raises unless it is sound."""
    exists = _has_tables(db, path)
    (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise DamagedDatabase(path, verdict.splitlines()[-1])
    if exists and db.execute("SELECT 1 FROM events WHERE NOT json_valid(event)").fetchone():
        raise DamagedDatabase(path, "an event is not JSON")
    return exists


def _prepare(db: Connection, path: Path) -> None:
    """Nothing is written to a file before it is known to be sound."""
    exists = check(db, path)
    # A power cut may take the last transactions, whole. Their bars are then fetched again.
    db.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF;"
        f"PRAGMA journal_size_limit = {_LARGEST_LOG};"
    )
    with paired_anew(db, path):
        if steps := UPGRADES[db.execute("PRAGMA user_version").fetchone()[0] if exists else 0 :]:
            db.executescript(f"BEGIN; {''.join(steps)} PRAGMA user_version = {FORMAT}; COMMIT;")


class _Session:
    """One connection, and the thread that runs its transactions in the order of asking."""

    def __init__(self, db: Connection, path: Path, begin: str) -> None:
        self._db, self._path, self._begin = db, path, begin
        self._thread = ThreadPoolExecutor(1)

    async def __call__(self, work: Work[Result]) -> Result:
        return await asyncio.wrap_future(self._thread.submit(self._transaction, work))

    def _transaction(self, work: Work[Result]) -> Result:
        with explained(self._path), self._db:
            self._db.execute(self._begin)
            return work(self._db)

    def close(self) -> None:
        self._thread.shutdown()


class Database:
    """`read` and `write` each run a function as one transaction. Reading holds up no writing."""

    def __init__(self, folder: Path, writer: bool, controls: bool = False) -> None:
        folder = folder.expanduser().absolute()
        self.path, self.is_writer = folder / FILE_NAME, writer
        with ExitStack() as stack, explained(self.path):
            if writer:
                stack.enter_context(only_writer(folder))
                refuse_mixed_files(self.path)
                db = stack.enter_context(closing(connect(self.path, "rwc")))
                _prepare(db, self.path)
            absent = never_ran(folder, "--data or --redis")
            if not self.path.is_file():
                raise absent
            if controls and not writer:
                refuse_mixed_files(self.path)
                db = stack.enter_context(closing(connect(self.path, "rw", _WAIT_FOR_WRITER)))
            if writer or controls:
                session = _Session(db, self.path, "BEGIN IMMEDIATE")
                self.write = stack.enter_context(closing(session))
            db = stack.enter_context(closing(connect(self.path, "ro")))
            if not _has_tables(db, self.path):
                raise absent
            self.read = stack.enter_context(closing(_Session(db, self.path, "BEGIN")))
            self._open = stack.pop_all()

    def close(self) -> None:
        self._open.close()
