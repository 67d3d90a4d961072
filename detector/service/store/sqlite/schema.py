"""The database's tables. A change to them is one more step in `UPGRADES`."""

from sqlite3 import Connection
from typing import Any

APPLICATION = int.from_bytes(b"JWDB")

_FORMAT_1 = f"""
PRAGMA application_id = {APPLICATION};

-- Single values: the vendor, the offsets, the latest whole bar, the last report, and standings.
CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- The bars since the checkpoint, as lines of JSON. Each line has an offset, up to `last_offset`.
CREATE TABLE journal (last_offset INTEGER PRIMARY KEY, sent_ms INTEGER, crc INTEGER, bars BLOB);

-- Events of bars that closed by `warm_up_end` are sent to nobody. While it is NULL, none is.
CREATE TABLE symbols (
    symbol TEXT PRIMARY KEY, followed INTEGER, last_time INTEGER, warm_up_end INTEGER
) WITHOUT ROWID;

CREATE TABLE checkpoint (piece INTEGER PRIMARY KEY, data BLOB);
CREATE TABLE unread_checkpoint (piece INTEGER PRIMARY KEY, data BLOB);

-- `number` counts every event that was ever stored. An entry's id is `stored_ms`-`number`.
CREATE TABLE events (
    number INTEGER PRIMARY KEY, stored_ms INTEGER, id TEXT, status TEXT, warm_up INTEGER,
    event TEXT, UNIQUE (id, status)
);
CREATE INDEX events_in_order ON events (stored_ms);
CREATE TABLE rejected (number INTEGER PRIMARY KEY, reason TEXT, message BLOB);

-- For market events. `news` says that an alert past its warm-up came since the last decision.
CREATE TABLE tallies (
    time INTEGER PRIMARY KEY, tested INTEGER, opened INTEGER, heard REAL,
    pending INTEGER DEFAULT 0, news INTEGER DEFAULT 0
);
CREATE TABLE alerts (time INTEGER, alert BLOB, live INTEGER);
CREATE INDEX alerts_by_time ON alerts (time);

CREATE TABLE cursors (
    target TEXT PRIMARY KEY, entry TEXT, passed INTEGER, memory BLOB, format INTEGER
);
CREATE TABLE open_alerts (target TEXT, id TEXT, sent INTEGER, PRIMARY KEY (target, id))
    WITHOUT ROWID;
CREATE TABLE refused (number INTEGER PRIMARY KEY, target TEXT, cause TEXT, event TEXT);

-- No index by symbol: each bar would then rewrite a page for every symbol, which wears out flash.
CREATE TABLE history (number INTEGER PRIMARY KEY, symbol TEXT, stored REAL, records BLOB);
CREATE TABLE charts (
    number INTEGER PRIMARY KEY, id TEXT UNIQUE, stored REAL, event BLOB, records BLOB
);
CREATE INDEX charts_by_age ON charts (stored);
"""
_FORMAT_2 = """
-- Markets' pages of time. Each row of `market_returns` is one part of its page.
CREATE TABLE market_sums (market TEXT, page INTEGER, sums BLOB, PRIMARY KEY (market, page));
CREATE TABLE market_returns (market TEXT, page INTEGER, returns BLOB);
CREATE INDEX returns_by_page ON market_returns (market, page);
"""
_FORMAT_3 = """
-- The log of messages to people. What they have set is the fact `control`.
CREATE TABLE messages (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT UNIQUE, sent INTEGER, line BLOB
);
CREATE INDEX messages_by_fate ON messages (sent);
"""
UPGRADES = _FORMAT_1, _FORMAT_2, _FORMAT_3
"""From each format to the next. An empty file has format 0."""
FORMAT = len(UPGRADES)


def fact(db: Connection, name: str, default: Any = None) -> Any:
    found = db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
    return found[0] if found else default


def set_facts(db: Connection, **values: Any) -> None:
    db.executemany("REPLACE INTO facts VALUES (?, ?)", values.items())


def keep_newest(db: Connection, table: str, count: int) -> None:
    """Of a table whose rows are numbered without holes."""
    newest = f"SELECT max(number) FROM {table}"
    db.execute(f"DELETE FROM {table} WHERE number <= ({newest}) - ?", [count])
