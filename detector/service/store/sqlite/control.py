"""What people have set, and the log of their messages, in SQLite."""

from collections.abc import Callable, Sequence
from sqlite3 import Connection

from jumpwatch.detector.service.store.base import MOST_LOGGED, ControlStore, LogEntry, MessageLog
from jumpwatch.detector.service.store.sqlite.database import Database
from jumpwatch.detector.service.store.sqlite.schema import fact, set_facts

_TRIM = """
DELETE FROM messages WHERE sent = :sent AND number <= (
    SELECT number FROM messages WHERE sent = :sent ORDER BY number DESC LIMIT 1 OFFSET :most)"""
_PAGE = """
SELECT number, line FROM messages WHERE number < ? AND number > ? AND sent >= ?
ORDER BY number DESC LIMIT ?"""


class SqliteControl(ControlStore):
    def __init__(self, database: Database) -> None:
        self._database = database
        self.where = f"the row `control` in the table `facts` of {database.path}"

    async def load(self) -> bytes | None:
        stored: bytes | None = await self._database.read(lambda db: fact(db, "control"))
        return stored

    async def change(self, change: Callable[[bytes | None], bytes]) -> bytes:
        def write(db: Connection) -> bytes:
            set_facts(db, control=(changed := change(fact(db, "control"))))
            return changed

        return await self._database.write(write)


class SqliteMessageLog(MessageLog):
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(self, entries: Sequence[LogEntry]) -> None:
        def add(db: Connection) -> None:
            db.executemany("REPLACE INTO messages VALUES (NULL, ?, ?, ?)", entries)
            db.executemany(_TRIM, ({"sent": s, "most": most} for s, most in MOST_LOGGED.items()))

        await self._database.write(add)

    async def page(
        self, before: int | None, after: int, count: int, sent_only: bool = False
    ) -> list[tuple[int, bytes]]:
        def read(db: Connection) -> list[tuple[int, bytes]]:
            if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'messages'").fetchone():
                return []  # Only `watch` upgrades the database.
            return db.execute(_PAGE, [before or 2**63 - 1, after, sent_only, count]).fetchall()

        return await self._database.read(read)
