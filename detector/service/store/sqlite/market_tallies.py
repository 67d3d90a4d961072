"""Market events in SQLite. A bar's tally joins the transaction that stores its events."""

import time
from collections.abc import Collection
from sqlite3 import Connection

import msgspec

from jumpwatch.detector.engine.market_events import FEWEST, Alert, market_event
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.base import LONGEST_WAIT, QUIET, Tallies
from jumpwatch.detector.service.store.sqlite.charts import start_chart
from jumpwatch.detector.service.store.sqlite.event_stream import add_events
from jumpwatch.detector.service.store.sqlite.schema import fact, set_facts

_COUNTED_FOR = 8 * 86400
"""Seconds. The history of a symbol that joins later adds to old bars."""
_COUNT = """
INSERT INTO tallies (time, tested, opened, heard) VALUES (?, ?, ?, ?) ON CONFLICT (time) DO UPDATE
SET tested = tested + excluded.tested, opened = opened + excluded.opened, heard = excluded.heard"""
_ALERT = f"""
UPDATE tallies SET news = news OR ?,
    pending = (SELECT count(*) FROM alerts WHERE alerts.time = tallies.time) >= {FEWEST}
WHERE time = ?"""
_decode = msgspec.json.Decoder(Alert).decode


def add_tallies(db: Connection, tallies: Tallies, warm_up: Collection[str]) -> None:
    """`warm_up` has the ids of the alerts that are sent to nobody."""
    now = time.time()
    for part in tallies.parts:
        counts = zip(part.times.tolist(), part.counts.tolist(), strict=True)
        db.executemany(_COUNT, ((bar, *both, now) for bar, both in counts))
        for bar, alert in part.alerts:
            row = bar, msgspec.json.encode(alert), alert.id in tallies.live
            db.execute("INSERT INTO alerts VALUES (?, ?, ?)", row)
            db.execute(_COUNT, [bar, 0, 0, now])
            db.execute(_ALERT, [alert.id not in warm_up, bar])
    if tallies.reached is not None:
        set_facts(db, reached=tallies.reached)


def decide_due(db: Connection, interval: str, cap: int) -> tuple[list[tuple[Event, bool]], bool]:
    """Gives the new events with whether each is live, and whether any bar still waits."""
    published, waiting, reached = [], False, fact(db, "reached", -(2**63))
    pending = "SELECT time, tested, opened, heard, news FROM tallies WHERE pending ORDER BY time"
    for bar, tested, opened, heard, news in db.execute(pending).fetchall():
        if 0 <= time.time() - heard < (QUIET if bar <= reached else LONGEST_WAIT):
            waiting = True
            continue
        alerts = db.execute("SELECT alert, live FROM alerts WHERE time = ?", [bar]).fetchall()
        event = market_event(bar, interval, (_decode(each) for each, _ in alerts), tested, opened)
        if event and add_events(db, [(event, not news)], cap):
            start_chart(db, event.id, event.to_json())
            published.append((event, any(live for _, live in alerts)))
        db.execute("UPDATE tallies SET pending = 0, news = 0 WHERE time = ?", [bar])
    return published, waiting


def forget_old_tallies(db: Connection) -> None:
    db.execute("DELETE FROM tallies WHERE NOT pending AND heard < ?", [time.time() - _COUNTED_FOR])
    db.execute("DELETE FROM alerts WHERE time NOT IN (SELECT time FROM tallies)")
