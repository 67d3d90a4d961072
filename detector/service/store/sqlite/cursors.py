"""The notifier's cursors in SQLite."""

from collections.abc import Collection, Mapping, Sequence
from sqlite3 import Connection

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.base import MOST_REFUSED, CursorStore, Page, SavedCursor
from jumpwatch.detector.service.store.sqlite.database import Database
from jumpwatch.detector.service.store.sqlite.event_stream import SqliteEvents
from jumpwatch.detector.service.store.sqlite.schema import fact, keep_newest, set_facts


class SqliteCursors(CursorStore):
    def __init__(self, database: Database, events: SqliteEvents) -> None:
        self._database, self._events = database, events

    async def load(self, name: str) -> tuple[SavedCursor | None, dict[str, int]]:
        def load(db: Connection) -> tuple[SavedCursor | None, dict[str, int]]:
            row = db.execute("SELECT * FROM cursors WHERE target = ?", [name]).fetchone()
            sent = db.execute("SELECT id, sent FROM open_alerts WHERE target = ?", [name])
            return SavedCursor(*row[1:]) if row else None, dict(sent)

        return await self._database.read(load)

    async def save(
        self, name: str, cursor: SavedCursor, opened: Mapping[str, int], settled: Collection[str]
    ) -> None:
        def save(db: Connection) -> None:
            db.execute("REPLACE INTO cursors VALUES (?, ?, ?, ?, ?)", [name, *cursor])
            rows = ((name, *each) for each in opened.items())
            db.executemany("REPLACE INTO open_alerts VALUES (?, ?, ?)", rows)
            gone = ((name, each) for each in settled)
            db.executemany("DELETE FROM open_alerts WHERE target = ? AND id = ?", gone)

        await self._database.write(save)

    async def standings(self, name: str) -> bytes | None:
        stored: bytes | None = await self._database.read(lambda db: fact(db, f"standings:1:{name}"))
        return stored

    async def save_standings(self, name: str, standings: bytes) -> None:
        await self._database.write(lambda db: set_facts(db, **{f"standings:1:{name}": standings}))

    async def page(self, after: str, count: int) -> Page:
        return await self._events.page(after, count)

    async def wait(self, after: str, seconds: float) -> bool:
        return await self._events.wait(after, seconds)

    async def keep_refused(self, events: Sequence[Event], cause: str, target: str) -> None:
        def keep(db: Connection) -> None:
            rows = ((target, cause, event.to_json().decode()) for event in events)
            db.executemany("INSERT INTO refused VALUES (NULL, ?, ?, ?)", rows)
            keep_newest(db, "refused", MOST_REFUSED)

        await self._database.write(keep)

    def where(self, name: str) -> str:
        return f"the row of {name} in the table `cursors` of {self._database.path}"
