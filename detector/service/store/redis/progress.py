"""A partition's progress in Redis, which holds the truth about what has been published.

Each write is one script that first checks the owner's epoch, so it happens whole or not at all,
and a worker that has lost the partition changes nothing. docs/failures.md has the protocol.
"""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, cast

from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.observability.metrics import Fault
from jumpwatch.detector.service.store.base import (
    PIECE,
    PROGRESS_FORMAT,
    Claim,
    ClaimLost,
    PartitionStore,
    Position,
    Tallies,
)
from jumpwatch.detector.service.store.redis.keys import (
    chart_key,
    charts_key,
    events_key,
    rejected_key,
)
from jumpwatch.detector.service.store.redis.market_pages import ADD_PART, pages_keys
from jumpwatch.detector.service.store.redis.market_tallies import (
    ADD_TALLY,
    market_keys,
    tally_arguments,
)
from jumpwatch.detector.service.store.redis.partition_owners import PartitionOwners

# KEYS[1] is the progress hash; ARGV[1] is our epoch, and ARGV[2] the offset we know is published.
_GUARD = """#!lua
local epoch, published = unpack(redis.call('HMGET', KEYS[1], 'epoch', 'published'))
if not epoch then return 'redis_emptied' end
if epoch ~= ARGV[1] then
    local later = tonumber(string.match(epoch, '^%d+')) > tonumber(string.match(ARGV[1], '^%d+'))
    return later and 'fenced' or 'redis_rolled_back'
end
published = tonumber(published)
if published < tonumber(ARGV[2]) then return 'redis_rolled_back' end
"""

# The random part keeps epochs distinct even after Redis has lost the counter.
_CLAIM = """#!lua
local format = redis.call('HGET', KEYS[1], 'format')
if format and tonumber(format) > tonumber(ARGV[2]) then return {format} end
local epoch = redis.call('HINCRBY', KEYS[1], 'claims', 1) .. '-' .. ARGV[1]
redis.call('HSET', KEYS[1], 'epoch', epoch, 'format', ARGV[2])
redis.call('HSETNX', KEYS[1], 'published', -1)
local saved = redis.call('HMGET', KEYS[1], 'published', 'offset', 'fingerprint')
return {format or '0', epoch, saved[1], saved[2] or '-1', saved[3] or '0'}
"""

# A script that fails halfway is not undone, so both streams are tried before anything is written.
_PUBLISH = (
    _GUARD
    + ADD_TALLY
    + ADD_PART
    + """
if published >= tonumber(ARGV[3]) then return 'ok' end
redis.call('XLEN', KEYS[2])
redis.call('XLEN', KEYS[3])
if ARGV[9] ~= '' then add_tally(unpack(ARGV, 7, 11)) end
local last_part = 13 + 4 * tonumber(ARGV[13])
for i = 14, last_part, 4 do add_part(ARGV[12], unpack(ARGV, i, i + 3)) end
local last_event = last_part + tonumber(ARGV[6])
for i = last_part + 1, last_event do
    redis.call('XADD', KEYS[2], 'MAXLEN', '~', ARGV[4], '*', 'event', ARGV[i])
end
for i = last_event + 1, #ARGV, 2 do
    redis.call('XADD', KEYS[3], 'MAXLEN', '~', ARGV[5], '*',
        'reason', ARGV[i], 'message', ARGV[i + 1])
end
redis.call('HSET', KEYS[1], 'published', ARGV[3])
return 'ok'
"""
)

_ADOPT_CHECKPOINT = (
    _GUARD
    + """
if redis.call('LLEN', KEYS[2]) ~= tonumber(ARGV[3]) then
    return redis.error_reply('ERR pieces of the checkpoint went missing')
end
redis.call('RENAME', KEYS[2], KEYS[3])
redis.call('PERSIST', KEYS[3])
redis.call('HSET', KEYS[1], 'offset', ARGV[4], 'fingerprint', ARGV[5])
if ARGV[4] == '-1' then redis.call('HSET', KEYS[1], 'published', -1) end
return 'ok'
"""
)

# A full Redis refuses any other script that writes, and with it the trimming that those do.
_TRIM = """#!lua flags=allow-oom
redis.call('XTRIM', KEYS[1], 'MAXLEN', '~', ARGV[1])
redis.call('XTRIM', KEYS[2], 'MAXLEN', '~', ARGV[2])
local excess = math.min(redis.call('ZCARD', KEYS[3]) - tonumber(ARGV[3]), 10000)
if excess > 0 then
    local oldest = redis.call('ZPOPMIN', KEYS[3], excess)
    for i = 1, #oldest, 2 do redis.call('DEL', ARGV[4] .. oldest[i]) end
end
"""


async def check_writes(redis: Redis) -> None:
    """Raise if Redis would refuse a write, as it then refuses any script that may make one."""
    await redis.register_script("#!lua\nreturn 1")([], [])


async def trim_to_caps(redis: Redis, config: PipelineConfig) -> None:
    prefix = config.prefix
    await redis.register_script(_TRIM)(
        [events_key(prefix), rejected_key(prefix), charts_key(prefix)],
        [config.max_events, config.max_rejected, config.max_charts, chart_key(prefix, "")],
    )


class RedisPartition(PartitionStore):
    def __init__(self, redis: Redis, config: PipelineConfig, partition: int) -> None:
        self._redis, self._config, self._partition = redis, config, partition
        self._epoch = ""
        self.owners = PartitionOwners(redis, config, partition)
        name = f"{config.topic}:{partition}:{config.group}"
        self._progress = f"{config.prefix}:progress:{name}"
        self._checkpoint = f"{config.prefix}:checkpoint:{name}"

    async def claim(self) -> Claim:
        """Take a new epoch, which shuts out every earlier owner; unless the format is newer."""
        found, *rest = await self._redis.register_script(_CLAIM)(
            [self._progress], [secrets.token_hex(8), PROGRESS_FORMAT]
        )
        if not rest:
            return Claim(int(found), Position())
        self._epoch, self.published = rest[0].decode(), int(rest[1])
        return Claim(int(found), Position(int(rest[2]), int(rest[3])))

    async def load_checkpoint(self) -> bytearray:
        """Empty if there is none. One of the wrong Redis type comes back as damaged bytes."""
        kind = await self._redis.type(self._checkpoint)
        data = bytearray()
        if kind != b"list":
            return data if kind == b"none" else bytearray(b"?")
        for index in range(await self._redis.llen(self._checkpoint)):
            data += cast(bytes, await self._redis.lindex(self._checkpoint, index) or b"")
        return data

    async def set_checkpoint_aside(self) -> str:
        key = f"{self._checkpoint}:unread"
        await self._redis.copy(self._checkpoint, key, replace=True)
        return key

    async def publish(
        self,
        offset: int,
        events: Sequence[bytes],
        rejected: Sequence[tuple[str, bytes]],
        tallies: Tallies | None = None,
    ) -> None:
        config, tallies = self._config, tallies or Tallies()
        tally = [market_keys(config), self._partition, *tally_arguments(tallies)]
        pages = [pages_keys(config.prefix), len(tallies.pages), *chain(*tallies.pages)]
        keys = [events_key(config.prefix), rejected_key(config.prefix)]
        counts = [offset, config.max_events, config.max_rejected, len(events)]
        arguments: list[Any] = [*counts, *tally, *pages, *events, *chain(*rejected)]
        await self._guarded(_PUBLISH, keys, arguments)
        self.published = offset

    async def save_checkpoint(self, data: bytearray, position: Position) -> None:
        """Replace the checkpoint. One at the start of a topic also forgets what was published."""
        staging, view = f"{self._checkpoint}:{secrets.token_hex(8)}", memoryview(data)
        starts = range(0, len(data), PIECE)
        await self.check()
        try:
            for start in starts:
                async with self._redis.pipeline(transaction=True) as pipeline:
                    pipeline.rpush(staging, view[start : start + PIECE])
                    pipeline.expire(staging, 120)
                    await pipeline.execute()
            await self._guarded(
                _ADOPT_CHECKPOINT, [staging, self._checkpoint], [len(starts), *position]
            )
        except (ResponseError, ClaimLost):  # The pieces would keep a full Redis full.
            with suppress(RedisError, OSError):
                await self._redis.unlink(staging)
            raise
        if position.offset < 0:
            self.published = -1

    async def register(self, here: Sequence[str], gone: Sequence[str]) -> list[tuple[str, int]]:
        return await self.owners.register(here, gone)

    async def check(self) -> None:
        """Raise unless Redis takes writes and still agrees with us."""
        await self._guarded(_GUARD + "return 'ok'", [], [])

    async def _guarded(
        self, script: str, keys: Sequence[str], arguments: Sequence[bytes | str | int]
    ) -> None:
        reply = await self._redis.register_script(script)(
            [self._progress, *keys], [self._epoch, self.published, *arguments]
        )
        if reply != b"ok":
            raise ClaimLost(Fault(reply.decode()))
