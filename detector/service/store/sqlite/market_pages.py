"""Markets' returns in SQLite. Each part joins its page in the transaction of its events."""

from collections.abc import Iterable, Sequence
from sqlite3 import Connection

from jumpwatch.detector.engine.market_returns import PagePart, read_sums
from jumpwatch.detector.service.store.base import (
    FEWEST_PAGES,
    MOST_PAGES,
    RETURNS_BYTES,
    MarketPages,
)
from jumpwatch.detector.service.store.sqlite.database import Database

_PAGE = "WHERE market = ? AND page = ?"
_OLD_SUMS = f"""
DELETE FROM market_sums WHERE (market, page) IN (SELECT market, page FROM (
    SELECT market, page, rank() OVER (PARTITION BY market ORDER BY page DESC) AS age
    FROM market_sums) WHERE age > {MOST_PAGES})"""
_OLD_RETURNS = f"""
DELETE FROM market_returns WHERE (market, page) IN (SELECT market, page FROM (
    SELECT market, page, rank() OVER newest AS age, sum(sum(length(returns))) OVER newest AS size
    FROM market_returns GROUP BY market, page
    WINDOW newest AS (PARTITION BY market ORDER BY page DESC)
) WHERE age > {FEWEST_PAGES} AND size > {RETURNS_BYTES})"""


def _add_sums(db: Connection, parts: Iterable[PagePart]) -> None:
    for market, page, _, sums in parts:
        before = db.execute(f"SELECT sums FROM market_sums {_PAGE}", [market, page]).fetchone()
        sums = read_sums(before[0] + sums).tobytes() if before else sums
        db.execute("REPLACE INTO market_sums VALUES (?, ?, ?)", [market, page, sums])


def add_parts(db: Connection, parts: Sequence[PagePart]) -> None:
    _add_sums(db, parts)
    db.executemany("INSERT INTO market_returns VALUES (?, ?, ?)", (part[:3] for part in parts))


def forget_old_pages(db: Connection) -> None:
    db.execute(_OLD_SUMS)
    db.execute(_OLD_RETURNS)


class SqliteMarketPages(MarketPages):
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add_earlier(self, parts: Sequence[PagePart]) -> None:
        """Only the sums, and only of pages before those whose returns are kept."""

        def add(db: Connection) -> None:
            firsts = dict(db.execute("SELECT market, min(page) FROM market_returns GROUP BY 1"))
            _add_sums(db, (each for each in parts if each.page < firsts.get(each.market, 0)))

        await self._database.write(add)

    async def sums(self) -> dict[str, bytes]:
        def read(db: Connection) -> dict[str, bytes]:
            pages: dict[str, list[bytes]] = {}
            for market, sums in db.execute("SELECT market, sums FROM market_sums ORDER BY market"):
                pages.setdefault(market, []).append(sums)
            return {market: b"".join(own) for market, own in pages.items()}

        return await self._database.read(read)

    async def latest_sums(self, count: int) -> dict[str, dict[int, bytes]]:
        def read(db: Connection) -> dict[str, dict[int, bytes]]:
            query = "SELECT page, sums FROM market_sums WHERE market = ? ORDER BY page DESC LIMIT ?"
            names = db.execute("SELECT DISTINCT market FROM market_sums ORDER BY 1").fetchall()
            return {name: dict(sorted(db.execute(query, [name, count]))) for (name,) in names}

        return await self._database.read(read)

    async def returns(self, market: str, pages: Sequence[int]) -> dict[int, bytes]:
        def read(db: Connection) -> dict[int, bytes]:
            query = f"SELECT returns FROM market_returns {_PAGE} ORDER BY rowid"
            parts = ((page, db.execute(query, [market, page]).fetchall()) for page in pages)
            return {page: b"".join(part for (part,) in own) for page, own in parts if own}

        return await self._database.read(read)
