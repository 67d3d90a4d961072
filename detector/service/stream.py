"""Reading the event stream."""

from collections.abc import AsyncIterator
from typing import Any

import msgspec
from redis.asyncio import Redis

from detector.events import Event
from detector.service.store import events_key

_decode = msgspec.json.Decoder(Event).decode


def parse_entries(entries: Any) -> list[tuple[str, Event]]:
    """Redis stream entries as their ids and events. Entries of other writers are passed over."""
    events = []
    for entry, fields in entries:
        try:
            events.append((entry.decode(), _decode(fields[b"event"])))
        except (KeyError, ValueError, msgspec.MsgspecError):
            continue
    return events


async def follow_events(redis: Redis, prefix: str, after: str) -> AsyncIterator[tuple[str, Event]]:
    """Every event after the entry id `after`, and then each new one, for ever."""
    while True:
        reply: Any = await redis.xread({events_key(prefix): after}, count=1000, block=2000)
        for _, entries in reply:
            after = entries[-1][0]
            for entry in parse_entries(entries):
                yield entry
