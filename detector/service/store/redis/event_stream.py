"""Reading the event stream in Redis."""

from contextlib import suppress
from typing import Any

import msgspec
from redis.asyncio import Redis
from redis.exceptions import ResponseError

from jumpwatch.detector.service.store.base import (
    IDLE_WAIT,
    PAGE,
    START,
    Entry,
    EventStream,
    decode_event,
    entry_order,
)
from jumpwatch.detector.service.store.redis.keys import events_key

_STEP_BACK_MS = 60_000


def parse_entries(entries: Any) -> list[Entry]:
    """Entries of other writers, and kinds from a later release, are passed over."""
    events = []
    for entry, fields in entries:
        try:
            events.append(Entry(entry.decode(), decode_event(fields[b"event"])))
        except (KeyError, ValueError, msgspec.MsgspecError):
            continue
    return events


async def minute_before(redis: Redis, key: str, entry: str) -> str:
    """Where a reader goes back to when its entry is replaced."""
    earlier = max(entry_order(entry)[0] - _STEP_BACK_MS, 0)
    found: Any = await redis.xrevrange(key, earlier, count=1)
    return str(found[0][0].decode()) if found else START


class RedisEvents(EventStream):
    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis, self._key = redis, events_key(prefix)

    async def later(self, after: str) -> tuple[list[Entry], str]:
        reply: Any = await self._redis.xread({self._key: after}, PAGE, int(1000 * IDLE_WAIT))
        entries = reply[0][1] if reply else []
        return parse_entries(entries), entries[-1][0].decode() if entries else after

    async def earlier(
        self, before: str | None, count: int = PAGE
    ) -> tuple[list[Entry], str | None]:
        start = f"({before}" if before else "+"
        entries: Any = await self._redis.xrevrange(self._key, start, count=count)
        return parse_entries(entries), entries[-1][0].decode() if len(entries) == count else None

    async def is_trimmed(self, entry: str) -> bool:
        if entry != START:
            return not await self._redis.xrevrange(self._key, entry, count=1)
        if not await self._redis.exists(self._key):
            return False
        facts = await self._redis.xinfo_stream(self._key)
        return bool(facts["entries-added"] > facts["length"])

    async def rewound(self, entry: str) -> str | None:
        """A deposed primary's successor may have other events before that id."""
        found: Any = await self._redis.xrevrange(self._key, entry, count=1)
        if found and found[0][0].decode() != entry:
            return await minute_before(self._redis, self._key, entry)
        return None

    async def follow_primary(self) -> None:
        """A demoted primary may never get another event, and refuses a reader nothing."""
        with suppress(ResponseError):
            if (await self._redis.info("replication")).get("role") != "master":
                await self._redis.connection_pool.disconnect()
