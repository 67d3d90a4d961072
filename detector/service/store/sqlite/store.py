"""The store's interface on one folder's database."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from pathlib import Path
from sqlite3 import Connection

import msgspec

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.store.sqlite.charts import SqliteCharts
from jumpwatch.detector.service.store.sqlite.control import SqliteControl, SqliteMessageLog
from jumpwatch.detector.service.store.sqlite.cursors import SqliteCursors
from jumpwatch.detector.service.store.sqlite.database import Database
from jumpwatch.detector.service.store.sqlite.event_stream import SqliteEvents
from jumpwatch.detector.service.store.sqlite.journal import Journal
from jumpwatch.detector.service.store.sqlite.market_pages import SqliteMarketPages
from jumpwatch.detector.service.store.sqlite.market_tallies import decide_due
from jumpwatch.detector.service.store.sqlite.progress import SqlitePartition
from jumpwatch.detector.service.store.sqlite.schema import fact, set_facts
from jumpwatch.detector.service.store.worker_reports import FRESH_SECONDS, Report


class SqliteStore(Store):
    def __init__(self, database: Database) -> None:
        self.database, self.name = database, f"SQLite at {database.path}"
        self.events: SqliteEvents = SqliteEvents(database)
        self.cursors = SqliteCursors(database, self.events)
        self.charts, self.journal = SqliteCharts(database), Journal(database)
        self.markets: SqliteMarketPages = SqliteMarketPages(database)
        self.control, self.messages = SqliteControl(database), SqliteMessageLog(database)
        self.markets_pending = True
        """False once no bar waits for its market event, so that an idle process asks nothing."""
        self._report: Report | None = None

    def partition(self, config: PipelineConfig, number: int) -> SqlitePartition:
        return SqlitePartition(self.database, config, self._on_events)

    def _on_events(self) -> None:
        self.markets_pending = True
        self.events.announce()

    async def decide_markets(
        self, config: PipelineConfig, partitions: int, interval: str
    ) -> list[tuple[Event, bool]]:
        if not self.markets_pending:
            return []
        published, self.markets_pending = await self.database.write(
            lambda db: decide_due(db, interval, config.max_events)
        )
        if published:
            self.events.announce()
        return published

    async def rejected(self, count: int) -> list[tuple[str, bytes]]:
        query = "SELECT reason, message FROM rejected ORDER BY number DESC LIMIT ?"
        return await self.database.read(lambda db: db.execute(query, [count]).fetchall())

    async def send_report(self, report: Report) -> None:
        self._report, text = report, msgspec.json.encode(report)
        await self.database.write(lambda db: set_facts(db, report=text, reported=time.time()))

    async def reports(self) -> list[Report]:
        """The writer knows its own, even while the disk is full."""

        def read(db: Connection) -> list[Report]:
            if abs(time.time() - fact(db, "reported", 0)) > FRESH_SECONDS:
                return []
            return [msgspec.json.decode(fact(db, "report"), type=Report)]

        return [self._report] if self._report else await self.database.read(read)


@asynccontextmanager
async def sqlite_store(
    folder: Path, writer: bool = False, controls: bool = False
) -> AsyncIterator[SqliteStore]:
    """The writer creates the database if need be, checks it, and keeps other writers out.

    With `controls`, it may change `control` beside the writer, or while none runs.
    """
    with closing(Database(folder, writer, controls)) as database:
        yield SqliteStore(database)
