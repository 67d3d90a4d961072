"""Symbols' recent bars and events' charts in SQLite."""

import math
import time
from collections.abc import Mapping, Sequence
from itertools import pairwise
from sqlite3 import Connection

from jumpwatch.detector.jit import Array
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.store.charts import (
    CHART_SECONDS,
    HISTORY_SECONDS,
    RECORD,
    ChartPart,
    ChartStore,
    Unstored,
    parse_records,
)
from jumpwatch.detector.service.store.sqlite.database import Database

_SYMBOLS_A_QUERY = 900
_TRIM_HISTORY = """
DELETE FROM history WHERE number IN (
    SELECT number FROM (
        SELECT number, max(stored) OVER later AS stored, sum(size) OVER later - size AS newer
        FROM (SELECT number, symbol, stored, length(records) AS size FROM history LIMIT -1)
        WINDOW later AS (PARTITION BY symbol ORDER BY number DESC)
    ) WHERE newer >= ? OR stored < ?
)"""


def start_chart(db: Connection, event_id: str, event: bytes, records: bytes = b"") -> None:
    row = event_id, time.time(), event, records
    db.execute("REPLACE INTO charts VALUES (NULL, ?, ?, ?, ?)", row)


def _histories(db: Connection, wanted: Mapping[str, float]) -> dict[str, bytes]:
    """The end of each symbol's history: at least so many bytes, if it has them."""
    found, names = dict.fromkeys(wanted, b""), list(wanted)
    for start in range(0, len(names), _SYMBOLS_A_QUERY):
        some = names[start : start + _SYMBOLS_A_QUERY]
        among = f"symbol IN ({', '.join('?' * len(some))})"
        query = f"SELECT symbol, records FROM history WHERE {among} ORDER BY number DESC"
        for symbol, records in db.execute(query, some):
            if len(found[symbol]) < wanted[symbol]:
                found[symbol] = records + found[symbol]
    return found


def _add_parts(db: Connection, parts: Sequence[ChartPart], most: int) -> None:
    longest = max((part.earlier for part in parts), default=0)
    histories = _histories(db, {part.symbol: longest for part in parts if part.earlier})
    for part in parts:
        if part.event:
            before = histories[part.symbol][-part.earlier :] if part.earlier else b""
            start_chart(db, part.id, part.event, before + part.records)
        elif row := db.execute("SELECT records FROM charts WHERE id = ?", [part.id]).fetchone():
            longer = row[0] + part.records
            db.execute("UPDATE charts SET records = ? WHERE id = ?", [longer, part.id])
    if any(part.event for part in parts):
        db.execute("DELETE FROM charts WHERE stored < ?", [time.time() - CHART_SECONDS])
        excess = "SELECT number FROM charts ORDER BY stored DESC, number DESC LIMIT -1 OFFSET ?"
        db.execute(f"DELETE FROM charts WHERE number IN ({excess})", [most])


class SqliteCharts(ChartStore):
    def __init__(self, database: Database) -> None:
        self._database = database
        self._untrimmed = math.inf
        """The records that the history has gained since it was last trimmed."""
        self._symbols = 0
        """The most that one write has had."""

    async def add(self, config: PipelineConfig, new: Unstored, parts: Sequence[ChartPart]) -> None:
        cap, now = config.history_bars, time.time()
        spans = zip(new.symbols, pairwise(new.starts), strict=True)
        rows = [(s, now, new.between(max(a, b - cap), b)) for s, (a, b) in spans if a < b]
        self._untrimmed += new.starts[-1]
        self._symbols = max(self._symbols, len(rows))
        trim = self._untrimmed > self._symbols * cap / 4

        def add(db: Connection) -> None:
            _add_parts(db, parts, config.max_charts)
            db.executemany("INSERT INTO history VALUES (NULL, ?, ?, ?)", rows)
            if trim:
                db.execute(_TRIM_HISTORY, [cap * RECORD.itemsize, now - HISTORY_SECONDS])

        await self._database.write(add)
        self._untrimmed = 0 if trim else self._untrimmed

    async def history(self, symbol: str) -> Array:
        found = await self._database.read(lambda db: _histories(db, {symbol: math.inf}))
        return parse_records(None, found[symbol])

    async def chart(self, event_id: str) -> tuple[bytes | None, Array]:
        query = "SELECT event, records FROM charts WHERE id = ?"
        row = await self._database.read(lambda db: db.execute(query, [event_id]).fetchone())
        event, records = row or (None, None)
        return event, parse_records(None, records)

    async def has_charts(self) -> bool:
        query = "SELECT 1 FROM charts LIMIT 1"
        return bool(await self._database.read(lambda db: db.execute(query).fetchone()))
