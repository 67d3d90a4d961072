"""Markets' returns in Redis. Each part joins its page in the script that publishes its events."""

from collections.abc import Sequence
from typing import Any

from redis.asyncio import Redis

from jumpwatch.detector.service.store.base import (
    FEWEST_PAGES,
    MOST_PAGES,
    RETURNS_BYTES,
    MarketPages,
)
from jumpwatch.detector.service.store.charts import HISTORY_SECONDS

_LARGEST_PAGE = 2 * RETURNS_BYTES
"""About 50,000 symbols. A larger one is replaced by a dash, long before Redis would refuse it."""

ADD_PART = f"""
local function added_up(parts)
    local bars, out = {{}}, {{}}
    for at = 1, #parts, 24 do
        local second, sum, weight = struct.unpack('<ddd', parts, at)
        local before = bars[second] or {{0, 0}}
        bars[second] = {{before[1] + sum, before[2] + weight}}
    end
    for second, bar in pairs(bars) do out[#out + 1] = struct.pack('<ddd', second, unpack(bar)) end
    return table.concat(out)
end

local function add_part(base, market, page, returns, sums)
    local pages, series = base .. 'pages:' .. market, base .. 'sums:' .. market
    local stem, before = base .. 'returns:' .. market .. ':', redis.call('HGET', series, page)
    redis.call('HSET', series, page, before and added_up(before .. sums) or sums)
    local size = redis.call('STRLEN', stem .. page)
    if size == 1 or size > {_LARGEST_PAGE} then
        redis.call('SET', stem .. page, '-')
        size = {_LARGEST_PAGE}
    else
        size = redis.call('APPEND', stem .. page, returns)
    end
    redis.call('EXPIRE', stem .. page, {HISTORY_SECONDS})
    if not before then
        redis.call('SADD', base .. 'markets', market)
        redis.call('ZADD', pages, page, page)
        if redis.call('ZCARD', pages) > {MOST_PAGES} then
            local oldest = redis.call('ZPOPMIN', pages)[1]
            redis.call('HDEL', series, oldest)
            redis.call('DEL', stem .. oldest)
        end
    end
    local kept = math.max(math.floor({RETURNS_BYTES} / size), {FEWEST_PAGES})
    repeat
        local old = redis.call('ZRANGE', pages, kept, kept, 'REV')[1]
        kept = kept + 1
    until not old or redis.call('DEL', stem .. old) == 0
end
"""


def pages_keys(prefix: str) -> str:
    return f"{prefix}:returns:1:"


class RedisMarketPages(MarketPages):
    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis, self._base = redis, pages_keys(prefix)

    async def sums(self) -> dict[str, bytes]:
        redis: Any = self._redis
        names = sorted(name.decode() for name in await redis.smembers(f"{self._base}markets"))
        return {name: b"".join(await redis.hvals(f"{self._base}sums:{name}")) for name in names}

    async def latest_sums(self, count: int) -> dict[str, dict[int, bytes]]:
        redis: Any = self._redis
        found = {}
        for name in sorted(name.decode() for name in await redis.smembers(f"{self._base}markets")):
            pages = await redis.zrange(f"{self._base}pages:{name}", -count, -1)
            sums = await redis.hmget(f"{self._base}sums:{name}", pages) if pages else []
            found[name] = {int(page): own for page, own in zip(pages, sums, strict=True) if own}
        return found

    async def returns(self, market: str, pages: Sequence[int]) -> dict[int, bytes]:
        keys = [f"{self._base}returns:{market}:{page}" for page in pages]
        stored: Any = await self._redis.mget(keys) if keys else []
        return {
            page: data for page, data in zip(pages, stored, strict=True) if data and data != b"-"
        }
