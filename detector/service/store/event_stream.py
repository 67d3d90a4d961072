"""Reading the event stream."""

from collections.abc import AsyncIterator
from typing import Any

import msgspec
from redis.asyncio import Redis

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.keys import events_key

PAGE = 250
_STEP_BACK_MS = 60_000
Entry = tuple[str, Event]
"""An event, after its id in the Redis stream."""

_decode = msgspec.json.Decoder(Event).decode


def parse_entries(entries: Any) -> list[Entry]:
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
    return parse_entries(entries), entries[-1][0].decode() if entries else after


async def earlier_events(
    redis: Redis, prefix: str, before: str | None, count: int = PAGE
) -> tuple[list[Entry], str | None]:
    """A page of events, newest first, and the id to go on from; None at the stream's start."""
    start = f"({before}" if before else "+"
    entries: Any = await redis.xrevrange(events_key(prefix), start, count=count)
    return parse_entries(entries), entries[-1][0].decode() if len(entries) == count else None


async def newest_entry(redis: Redis, prefix: str) -> str:
    return (await earlier_events(redis, prefix, None, 1))[1] or "0-0"


async def is_trimmed(redis: Redis, prefix: str, entry: str) -> bool:
    """Whether a reader that stood at `entry` may have lost events to the cap.

    Ask after reading, since one write may pass the cap while the read waits.
    """
    key = events_key(prefix)
    if entry != "0-0":
        return not await redis.xrevrange(key, entry, count=1)
    if not await redis.exists(key):
        return False
    facts = await redis.xinfo_stream(key)
    return bool(facts["entries-added"] > facts["length"])


async def is_replaced(redis: Redis, prefix: str, entry: str) -> bool:
    """Whether `entry` was a deposed primary's. Its successor may have other events before that id.

    Ask after reading, since the failover may come while the read waits.
    """
    found: Any = await redis.xrevrange(events_key(prefix), entry, count=1)
    return bool(found) and found[0][0].decode() != entry


async def minute_before(redis: Redis, prefix: str, entry: str) -> str:
    """Where a reader goes back to when its entry is replaced."""
    earlier = max(entry_order(entry)[0] - _STEP_BACK_MS, 0)
    found: Any = await redis.xrevrange(events_key(prefix), earlier, count=1)
    return str(found[0][0].decode()) if found else "0-0"


def entry_order(entry: str) -> tuple[int, int]:
    milliseconds, _, sequence = entry.partition("-")
    return int(milliseconds), int(sequence)


async def follow_events(redis: Redis, prefix: str, after: str) -> AsyncIterator[Entry]:
    """Every event after an entry id, and then each new one, for ever."""
    while True:
        entries, after = await next_events(redis, prefix, after)
        for entry in entries:
            yield entry
