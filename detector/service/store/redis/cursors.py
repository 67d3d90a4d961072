"""The notifier's cursors in Redis."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from redis.asyncio import Redis

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.base import (
    CURSOR_FORMAT,
    MOST_REFUSED,
    START,
    CursorStore,
    Page,
    SavedCursor,
)
from jumpwatch.detector.service.store.redis.event_stream import minute_before, parse_entries
from jumpwatch.detector.service.store.redis.keys import events_key
from jumpwatch.detector.service.store.redis.progress import check_writes

# Gives how many entries the stream has ever had and has now, its first id and its last, a page,
# and the id at or before which the page starts.
_READ = """#!lua flags=no-writes
if redis.call('EXISTS', KEYS[1]) == 0 then return {0, 0, false, false, {}, false} end
local info, reply = {}, redis.call('XINFO', 'STREAM', KEYS[1])
for i = 1, #reply, 2 do info[reply[i]] = reply[i + 1] end
local first = info['first-entry'] and info['first-entry'][1]
local page = redis.call('XRANGE', KEYS[1], '(' .. ARGV[1], '+', 'COUNT', ARGV[2])
local at = redis.call('XREVRANGE', KEYS[1], ARGV[1], '-', 'COUNT', 1)[1]
return {info['entries-added'], info['length'], first, info['last-generated-id'], page,
        at and at[1] or false}
"""


class RedisCursors(CursorStore):
    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis, self._stream, self._base = redis, events_key(prefix), f"{prefix}:notify"
        self._read = redis.register_script(_READ)

    async def load(self, name: str) -> tuple[SavedCursor | None, dict[str, int]]:
        saved: Any = await self._redis.hgetall(f"{self._base}:place:{name}")
        if not saved:
            return None, {}
        if (version := int(saved.get(b"format", 0))) > CURSOR_FORMAT:
            return SavedCursor(START, 0, format=version), {}
        sent: Any = await self._redis.hgetall(f"{self._base}:told:{name}")
        cursor = SavedCursor(saved[b"entry"].decode(), int(saved[b"passed"]), saved.get(b"memory"))
        return cursor, {key.decode(): int(how) for key, how in sent.items()}

    async def save(
        self, name: str, cursor: SavedCursor, opened: Mapping[str, int], settled: Collection[str]
    ) -> None:
        fields: Any = {key: value for key, value in cursor._asdict().items() if value is not None}
        async with self._redis.pipeline(transaction=True) as pipeline:
            pipeline.hset(f"{self._base}:place:{name}", mapping=fields)
            if opened:
                pipeline.hset(f"{self._base}:told:{name}", mapping=opened)  # type: ignore[arg-type]
            if settled:
                pipeline.hdel(f"{self._base}:told:{name}", *settled)
            await pipeline.execute()

    async def standings(self, name: str) -> bytes | None:
        stored: Any = await self._redis.get(f"{self._base}:standings:1:{name}")
        return stored and bytes(stored)

    async def save_standings(self, name: str, standings: bytes) -> None:
        await self._redis.set(f"{self._base}:standings:1:{name}", standings)

    async def page(self, after: str, count: int) -> Page:
        added, length, first, last, page, at = await self._read([self._stream], [after, count])
        return Page(
            [entry.decode() for entry, _ in page],
            parse_entries((entry, dict(zip(f[::2], f[1::2], strict=True))) for entry, f in page),
            added,
            length,
            first.decode() if first else None,
            last.decode() if last else START,
            replaced=bool(at) and at.decode() != after,
        )

    async def wait(self, after: str, seconds: float) -> bool:
        if await self._redis.xread({self._stream: after}, 1, max(int(1000 * seconds), 1)):
            return True
        await check_writes(self._redis)  # A demoted primary would stay silent for ever.
        return False

    async def keep_refused(self, events: Sequence[Event], cause: str, target: str) -> None:
        async with self._redis.pipeline(transaction=False) as pipeline:
            for event in events:
                fields: Any = {"target": target, "cause": cause, "event": event.to_json()}
                pipeline.xadd(f"{self._base}:refused", fields, maxlen=MOST_REFUSED)
            await pipeline.execute()

    def where(self, name: str) -> str:
        return f"the field `memory` of the Redis key that ends in :notify:place:{name}"

    async def step_back(self, cursor: SavedCursor) -> SavedCursor:
        entry = await minute_before(self._redis, self._stream, cursor.entry)
        again: Any = await self._redis.xrange(self._stream, f"({entry}", cursor.entry)
        return SavedCursor(entry, max(cursor.passed - len(again), 0))
