"""The events table as a stream: adding to it, reading it, and waiting for it."""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from sqlite3 import Connection
from typing import Any

import msgspec

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.base import (
    IDLE_WAIT,
    PAGE,
    START,
    Entry,
    EventStream,
    Page,
    decode_event,
    entry_order,
)
from jumpwatch.detector.service.store.sqlite.database import Database
from jumpwatch.detector.service.store.sqlite.schema import keep_newest

_POLL_EVERY = 0.1
"""Seconds. Only the writer's own process learns of an event without asking."""
_SELECT = "SELECT stored_ms || '-' || number, event, warm_up FROM events"
_END = 2**62, 0


def add_events(db: Connection, events: Iterable[tuple[Event, bool]], cap: int) -> int:
    """Each with whether it is of the warm-up. One that is stored already is left out."""
    (latest,) = db.execute("SELECT max(stored_ms) FROM events").fetchone()
    now = max(time.time_ns() // 10**6, latest or 0)  # Ids stay in order if the clock is set back.
    rows = ((now, e.id, e.status, warm_up, e.to_json().decode()) for e, warm_up in events)
    added = db.executemany("INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?, ?)", rows)
    keep_newest(db, "events", cap)
    return added.rowcount


def read_page(db: Connection, after: str, count: int) -> Page:
    later = f"{_SELECT} WHERE (stored_ms, number) > (?, ?) ORDER BY stored_ms, number LIMIT ?"
    rows = db.execute(later, [*entry_order(after), count]).fetchall()
    oldest = db.execute(f"{_SELECT} ORDER BY number LIMIT 1").fetchone()
    newest = db.execute(f"{_SELECT} ORDER BY number DESC LIMIT 1").fetchone()
    if not oldest:
        return Page([], [], 0, 0, None, START)
    first, added = entry_order(oldest[0])[1], entry_order(newest[0])[1]
    ids = [row[0] for row in rows]
    return Page(ids, _entries(rows), added, added - first + 1, oldest[0], newest[0])


def _entries(rows: list[Any]) -> list[Entry]:
    entries = []
    for entry, event, warm_up in rows:
        with suppress(ValueError, msgspec.MsgspecError):
            entries.append(Entry(entry, decode_event(event), bool(warm_up)))
    return entries


class SqliteEvents(EventStream):
    def __init__(self, database: Database) -> None:
        self._database, self._added = database, asyncio.Event()

    def announce(self) -> None:
        """Events have been committed."""
        self._added.set()
        self._added = asyncio.Event()

    async def page(self, after: str, count: int) -> Page:
        return await self._database.read(lambda db: read_page(db, after, count))

    async def wait(self, after: str, seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while True:
                    added = self._added  # Before looking, so that no announcement falls between.
                    if (await self.page(after, 1)).ids:
                        return True
                    await (added.wait() if self._database.is_writer else asyncio.sleep(_POLL_EVERY))
        return False

    async def later(self, after: str) -> tuple[list[Entry], str]:
        await self.wait(after, IDLE_WAIT)
        page = await self.page(after, PAGE)
        return page.entries, page.ids[-1] if page.ids else after

    async def earlier(
        self, before: str | None, count: int = PAGE
    ) -> tuple[list[Entry], str | None]:
        order = "ORDER BY stored_ms DESC, number DESC LIMIT ?"
        query = f"{_SELECT} WHERE (stored_ms, number) < (?, ?) {order}"
        values = [*(entry_order(before) if before else _END), count]
        rows = await self._database.read(lambda db: db.execute(query, values).fetchall())
        return _entries(rows), rows[-1][0] if len(rows) == count else None

    async def is_trimmed(self, entry: str) -> bool:
        page = await self.page(entry, 0)
        return page.added > page.length and entry_order(entry) < entry_order(page.oldest or START)
