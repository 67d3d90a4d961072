"""Each symbol's partition, in Redis, so that a symbol on two of them is noticed.

A symbol is registered when a partition first sees it. One that has ever changed its owner is
contested, and is registered with every batch: if it has only moved, its owner then stays the same.
"""

from collections.abc import Sequence
from typing import Any

from redis.asyncio import Redis

from jumpwatch.detector.service.config import PipelineConfig

_MOST_CONTESTED = 1000
_AT_ONCE = 2000

# KEYS[2] has the contested symbols, by the time of their last change of owner.
_REGISTER = f"""#!lua
local clashes, now = {{}}, redis.call('TIME')[1]
for i = 3, #ARGV do
    local owner = redis.call('HGET', KEYS[1], ARGV[i])
    if i > 2 + tonumber(ARGV[2]) then
        if owner == ARGV[1] then redis.call('HDEL', KEYS[1], ARGV[i]) end
        redis.call('ZREM', KEYS[2], ARGV[i])
    elseif owner ~= ARGV[1] then
        redis.call('HSET', KEYS[1], ARGV[i], ARGV[1])
        if owner then
            table.insert(clashes, {{ARGV[i], owner}})
            redis.call('ZADD', KEYS[2], now, ARGV[i])
        end
    end
end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, {-_MOST_CONTESTED - 1})
return clashes
"""

_DISPUTE = """#!lua
local found = {}
for symbol in string.gmatch(ARGV[2], '[^\\n]+') do
    local owner = redis.call('HGET', KEYS[1], symbol)
    if owner and owner ~= ARGV[1] and #found < 100 then
        redis.call('ZADD', KEYS[2], 'NX', 0, symbol)
        table.insert(found, symbol)
    end
end
return found
"""


def _keys(config: PipelineConfig) -> list[str]:
    return [
        f"{config.prefix}:{k}:{config.topic}:{config.group}" for k in ("symbols", "contested:1")
    ]


class PartitionOwners:
    def __init__(self, redis: Redis, config: PipelineConfig, partition: int) -> None:
        self._redis, self._keys, self._partition = redis, _keys(config), partition

    async def register(self, here: Sequence[str], gone: Sequence[str]) -> list[tuple[str, int]]:
        """Gives those that were last seen elsewhere, with that partition."""
        clashes = await self._redis.register_script(_REGISTER)(
            self._keys, [self._partition, len(here), *here, *gone]
        )
        return [(symbol.decode(), int(owner)) for symbol, owner in clashes]

    async def disputed(self, restored: Sequence[str]) -> set[str]:
        """The restored symbols that another partition owns. They become contested."""
        found: set[str] = set()
        for start in range(0, len(restored), _AT_ONCE):
            arguments = self._partition, "\n".join(restored[start : start + _AT_ONCE])
            some = await self._redis.register_script(_DISPUTE)(self._keys, arguments)
            found.update(symbol.decode() for symbol in some)
        return found


async def read_contested(redis: Redis, config: PipelineConfig) -> dict[str, float]:
    """Each with the seconds since its last change of owner."""
    entries: Any = await redis.zrange(_keys(config)[1], 0, -1, withscores=True)
    now = (await redis.time())[0] if entries else 0
    return {symbol.decode(): now - moved for symbol, moved in entries}
