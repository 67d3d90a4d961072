"""What people have set, and the log of their messages, in Redis."""

from collections.abc import Callable, Sequence
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.client import Pipeline

from jumpwatch.detector.service.store.base import MOST_LOGGED, ControlStore, LogEntry, MessageLog

# The keys are the count, the lines by id, and the ids by number: of all, the held, and the sent.
_ADD = """
for i = 3, #ARGV, 3 do
    local id, number = ARGV[i], redis.call('INCR', KEYS[1])
    redis.call('HSET', KEYS[2], id, ARGV[i + 2])
    redis.call('ZADD', KEYS[3], number, id)
    redis.call('ZREM', KEYS[5 - ARGV[i + 1]], id)
    redis.call('ZADD', KEYS[4 + ARGV[i + 1]], number, id)
end
for sent = 0, 1 do
    for _, id in ipairs(redis.call('ZRANGE', KEYS[4 + sent], 0, -1 - ARGV[1 + sent])) do
        redis.call('HDEL', KEYS[2], id)
        redis.call('ZREM', KEYS[3], id)
        redis.call('ZREM', KEYS[4 + sent], id)
    end
end
"""
_PAGE = """#!lua flags=no-writes
local page = redis.call('ZREVRANGEBYSCORE', KEYS[2], ARGV[1], ARGV[2], 'WITHSCORES',
                        'LIMIT', 0, ARGV[3])
for i = 1, #page, 2 do page[i] = redis.call('HGET', KEYS[1], page[i]) end
return page
"""


class RedisControl(ControlStore):
    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis, self._key = redis, f"{prefix}:control"
        self.where = f"the Redis key {self._key}"

    async def load(self) -> bytes | None:
        stored: Any = await self._redis.get(self._key)
        return stored and bytes(stored)

    async def change(self, change: Callable[[bytes | None], bytes]) -> bytes:
        async def attempt(pipeline: Pipeline) -> bytes:
            stored: Any = await pipeline.get(self._key)
            changed = change(stored)
            pipeline.multi()  # type: ignore[no-untyped-call]
            pipeline.set(self._key, changed)
            return changed

        return bytes(await self._redis.transaction(attempt, self._key, value_from_callable=True))


class RedisMessageLog(MessageLog):
    def __init__(self, redis: Redis, prefix: str) -> None:
        names = "count", "lines", "all", "held", "sent"
        self._keys = {name: f"{prefix}:messages:1:{name}" for name in names}
        self._add, self._page = redis.register_script(_ADD), redis.register_script(_PAGE)

    async def add(self, entries: Sequence[LogEntry]) -> None:
        fields = (field for each in entries for field in (each.id, int(each.sent), each.line))
        await self._add([*self._keys.values()], [MOST_LOGGED[False], MOST_LOGGED[True], *fields])

    async def page(
        self, before: int | None, after: int, count: int, sent_only: bool = False
    ) -> list[tuple[int, bytes]]:
        keys = [self._keys["lines"], self._keys["sent" if sent_only else "all"]]
        page = await self._page(keys, [f"({before}" if before else "+inf", f"({after}", count])
        return [(int(n), line) for line, n in zip(page[::2], page[1::2], strict=True) if line]
