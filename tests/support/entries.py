"""Entries of the event stream with chosen ids."""

from jumpwatch.detector.events import EVENT_FORMAT, Event

STREAM = "jumpwatch:events"


def entry_at(second):
    return f"{1_700_000_000_000 + 1000 * second}-0"


def event_at(second):
    return Event(
        id=str(second),
        kind="jump",
        status="confirmed",
        symbol=f"X{second}",
        time="2024-01-02T15:00:00Z",
        interval="2m",
        price=1.0,
        log_return=0.1,
        probability=0.9,
        scores={},
        model="test",
        version=EVENT_FORMAT,
    )
