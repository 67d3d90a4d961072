"""Copies a folder's database to one checked file, and puts such a file back."""

import os
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.store.sqlite.database import (
    FILE_NAME,
    LOCK_NAME,
    RESTORING,
    DamagedDatabase,
    check,
    connect,
    explained,
    never_ran,
    only_writer,
    refuse_mixed_files,
)
from jumpwatch.detector.service.store.sqlite.pairing import LOG, MARK, beside, refuse_foreign_log
from jumpwatch.detector.service.store.sqlite.schema import APPLICATION

_SUFFIXES = "", LOG, "-shm", "-journal", MARK
"""Of all the files that make up a database."""
_WITHOUT_LOG = "ro&immutable=1"
"""Under plain `ro` SQLite creates a log beside the file, whose disk may be read-only."""


def back_up(folder: Path, file: Path) -> None:
    """Write the database as of one moment, while `watch` runs or not. `file` is whole or absent."""
    path, file = folder.expanduser().absolute() / FILE_NAME, file.expanduser().absolute()
    for taken in (file, beside(file, LOG)):
        if os.path.lexists(taken):
            raise InputError(f"{taken} exists, and was left as it is: give another name")
    with explained(path):
        refuse_mixed_files(path)
        if not path.is_file():
            raise never_ran(path.parent)
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    with explained(file), _checked_copy(path, "ro", file.parent) as copy:
        copy.rename(file)
        _flush(file.parent)


def restore(folder: Path, file: Path) -> Path | None:
    """Put `file` in the database's place. Gives the folder that keeps what was there, if anything.

    1. The file is copied into the folder, and the copy is checked.
    2. The present files move into `restoring`. While that exists, `watch` refuses to start.
    3. The copy takes the database's name, and `restoring` its lasting one.
    """
    path, file = folder.expanduser().absolute() / FILE_NAME, file.expanduser().absolute()
    aside = path.with_name(RESTORING)
    refuse_foreign_log(file)
    mode = "ro" if beside(file, LOG).exists() else _WITHOUT_LOG
    try:
        with explained(path), only_writer(path.parent):
            with _checked_copy(file, mode, path.parent) as copy:
                _give_to_owner(path.parent, copy, path.with_name(LOCK_NAME))
                aside.mkdir(exist_ok=True)
                for each in (beside(path, suffix) for suffix in _SUFFIXES):
                    if (aside / each.name).exists():  # An interrupted restore kept the real one.
                        each.unlink(missing_ok=True)
                    elif each.exists():
                        each.rename(aside / each.name)
                _flush(aside, path.parent)
                copy.rename(path)
            kept = _keep(aside)
            _flush(path.parent)
            return kept
    except DamagedDatabase as error:
        raise InputError(f"{file} is damaged ({error.cause}), so nothing was restored") from None


@contextmanager
def _checked_copy(source: Path, mode: str, folder: Path) -> Iterator[Path]:
    """A sound copy that needs no log, on the disk of `folder`, to be renamed."""
    with TemporaryDirectory(prefix="jumpwatch-partial-", dir=folder) as scratch:
        path = Path(scratch, FILE_NAME)
        with closing(connect(path, "rwc")) as copy:
            with explained(source), closing(connect(source, mode)) as db:
                if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION:
                    raise InputError(f"{source} is not a database of jumpwatch")
                # SQLite reads the missing end of a last page as zeros, unless a log has the page.
                (page,) = db.execute("PRAGMA page_size").fetchone()
                if mode == _WITHOUT_LOG and source.stat().st_size % page:
                    raise DamagedDatabase(source, "it is cut short")
                with explained(source, written=path):
                    db.backup(copy)
                    copy.execute("PRAGMA journal_mode = DELETE")
            with explained(source):
                check(copy, source)
                batches = copy.execute("SELECT crc, bars FROM journal")
                if any(zlib.crc32(bars) != crc for crc, bars in batches):
                    raise DamagedDatabase(source, "its journal fails a checksum")
        yield path


def _keep(aside: Path) -> Path | None:
    if not any(aside.iterdir()):
        aside.rmdir()
        return None
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    return aside.rename(aside.with_name(f"replaced-{stamp}-{secrets.token_hex(2)}"))


def _give_to_owner(folder: Path, *files: Path) -> None:
    """A service must be able to write to what root has restored for it."""
    owner = folder.stat()
    for file in files:
        with suppress(AttributeError, OSError):  # On Windows, and for anyone but root.
            os.chown(file, owner.st_uid, owner.st_gid)


def _flush(*folders: Path) -> None:
    """Make their renames outlast a power cut, where the system can."""
    for folder in folders:
        with suppress(OSError):
            handle = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
