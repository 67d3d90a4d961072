"""Reading the event stream."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

import msgspec
from redis.asyncio import Redis

from detector.events import Event
from detector.service.store import events_key

PAGE = 250
Entry = tuple[str, Event]
"""An event, after its id in the Redis stream."""

_decode = msgspec.json.Decoder(Event).decode


@dataclass(frozen=True)
class EventFilter:
    symbol: str | None = None
    kind: str | None = None
    min_return: float = 0.0

    def __call__(self, event: Event) -> bool:
        return (
            self.symbol in (None, event.symbol)
            and self.kind in (None, event.kind)
            and abs(event.log_return) >= self.min_return
        )


def _parse(entries: Any) -> list[Entry]:
    """Entries of other writers, and kinds from a later release, are passed over."""
    events = []
    for entry, fields in entries:
        try:
            events.append((entry.decode(), _decode(fields[b"event"])))
        except (KeyError, ValueError, msgspec.MsgspecError):
            continue
    return events


async def next_events(redis: Redis, prefix: str, after: str) -> tuple[list[Entry], str]:
    """A page of events after an entry id, and the id to go on from. Waits up to 2 s for one."""
    reply: Any = await redis.xread({events_key(prefix): after}, count=PAGE, block=2000)
    entries = reply[0][1] if reply else []
    return _parse(entries), entries[-1][0].decode() if entries else after


async def earlier_events(
    redis: Redis, prefix: str, before: str | None, count: int = PAGE
) -> tuple[list[Entry], str | None]:
    """A page of events, newest first, and the id to go on from; None at the stream's start."""
    start = f"({before}" if before else "+"
    entries: Any = await redis.xrevrange(events_key(prefix), start, count=count)
    return _parse(entries), entries[-1][0].decode() if len(entries) == count else None


async def newest_entry(redis: Redis, prefix: str) -> str:
    return (await earlier_events(redis, prefix, None, 1))[1] or "0-0"


async def is_trimmed(redis: Redis, prefix: str, entry: str) -> bool:
    """Whether a reader that stands at `entry` may have lost events to the cap."""
    return entry != "0-0" and not await redis.xrevrange(events_key(prefix), entry, count=1)


async def follow_events(redis: Redis, prefix: str, after: str) -> AsyncIterator[Entry]:
    """Every event after an entry id, and then each new one, for ever."""
    while True:
        entries, after = await next_events(redis, prefix, after)
        for entry in entries:
            yield entry
