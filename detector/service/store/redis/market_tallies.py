"""Market events across partitions and workers. docs/failures.md has the protocol.

Each partition adds its tally to Redis in the script that publishes its events, so every bar is
counted exactly once. Any worker may then decide a bar, and a mark lets only one publish.
"""

from typing import Any

import msgspec
from redis.asyncio import Redis

from jumpwatch.detector.engine.market_events import FEWEST, Alert, market_event
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.store.base import LONGEST_WAIT, QUIET, Tallies
from jumpwatch.detector.service.store.charts import CHART_SECONDS
from jumpwatch.detector.service.store.redis.keys import chart_key, events_key

_COUNTED_FOR = 3 * 86400
"""Seconds for which tallies are kept, and so how far a partition may lag."""

_SHARED = """
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local function counts_key(base, time) return base .. 'counts:' .. string.sub(time, 1, -15) end
"""

# For the script that publishes. Times stay text, since Lua's numbers would round them.
ADD_TALLY = (
    _SHARED
    + f"""
local function add_tally(base, partition, latest, counts, alerts)
    local pending, last_key = {{}}, nil
    for _, time in ipairs(redis.call('ZRANGE', base .. 'pending', 0, -1)) do
        pending[time] = true
    end
    for time, tested, opened in string.gmatch(counts, '(%S+) (%d+) (%d+)') do
        local key = counts_key(base, time)
        redis.call('HINCRBY', key, time, tested)
        if opened ~= '0' then redis.call('HINCRBY', key, time .. 'o', opened) end
        if key ~= last_key then redis.call('EXPIRE', key, {_COUNTED_FOR}) end
        if pending[time] then redis.call('ZADD', base .. 'pending', now, time) end
        last_key = key
    end
    for time, alert in string.gmatch(alerts, '(%S+) ([^\\n]+)') do
        local key = base .. 'alerts:' .. time
        if redis.call('RPUSH', key, alert) >= {FEWEST} then
            redis.call('ZADD', base .. 'pending', now, time)
        end
        redis.call('EXPIRE', key, {_COUNTED_FOR})
    end
    redis.call('HSET', base .. 'clocks', partition, latest)
end
"""
)

_DUE = (
    "#!lua flags=no-writes"
    + _SHARED
    + f"""
local base, due, level = ARGV[1], {{}}, math.huge
local since = now - {QUIET * 1000}
local quiet = redis.call('ZRANGE', base .. 'pending', '-inf', since, 'BYSCORE', 'WITHSCORES')
for partition = 0, #quiet > 0 and tonumber(ARGV[2]) - 1 or -1 do
    local latest = redis.call('HGET', base .. 'clocks', partition)
    if latest ~= 'empty' then level = math.min(level, tonumber(latest) or -math.huge) end
end
for i = 1, #quiet, 2 do
    local time, heard = quiet[i], quiet[i + 1]
    if #due < 100 and (tonumber(time) <= level or now - heard >= {LONGEST_WAIT * 1000}) then
        local counts = redis.call('HMGET', counts_key(base, time), time, time .. 'o')
        local alerts = redis.call('LRANGE', base .. 'alerts:' .. time, 0, -1)
        table.insert(due, {{time, heard, counts[1] or 0, counts[2] or 0, alerts}})
    end
end
return due
"""
)

# A tally that came meanwhile has moved the bar's place in `pending`, and it is decided afresh.
_DECIDE = f"""#!lua
local base, time, heard, event = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
if redis.call('ZSCORE', base .. 'pending', time) ~= heard then return 0 end
local fresh = event ~= '' and redis.call('EXISTS', base .. 'told:' .. time) == 0
if fresh then
    redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[5], '*', 'event', event)
    redis.call('SET', base .. 'told:' .. time, 1, 'EX', {2 * _COUNTED_FOR})
    redis.call('HSET', KEYS[2], 'event', event)
    redis.call('EXPIRE', KEYS[2], {CHART_SECONDS})
end
redis.call('ZREM', base .. 'pending', time)
return fresh and 1 or 0
"""

_decode = msgspec.json.Decoder(tuple[Alert, bool]).decode


def market_keys(config: PipelineConfig) -> str:
    return f"{config.prefix}:market:1:{config.topic}:{config.group}:"


def tally_arguments(tallies: Tallies) -> list[bytes | str | int]:
    """The last three of `add_tally`."""
    if tallies.reached is None:
        return ["", "", ""]
    counts = (
        f"{time} {tested} {opened}"
        for each in tallies.parts
        for time, (tested, opened) in zip(each.times.tolist(), each.counts.tolist(), strict=True)
    )
    alerts = (
        b"%d %b" % (time, msgspec.json.encode((alert, alert.id in tallies.live)))
        for each in tallies.parts
        for time, alert in each.alerts
    )
    return [tallies.reached, " ".join(counts), b"\n".join(alerts)]


async def mark_empty(redis: Redis, config: PipelineConfig, partition: int) -> None:
    """No bar waits for a partition that has never had a symbol."""
    await redis.hsetnx(f"{market_keys(config)}clocks", str(partition), "empty")


async def decide_due(
    redis: Redis, config: PipelineConfig, partitions: int, interval: str
) -> list[tuple[Event, bool]]:
    """Gives the market events that this call published, and whether each is live."""
    base, published = market_keys(config), []
    due: Any = await redis.register_script(_DUE)([], [base, partitions])
    for time, heard, tested, opened, stored in sorted(due, key=lambda row: int(row[0])):
        alerts = list(map(_decode, stored))
        event = market_event(int(time), interval, (a for a, _ in alerts), int(tested), int(opened))
        keys = [events_key(config.prefix), chart_key(config.prefix, event.id if event else "")]
        arguments = [base, time, heard, event.to_json() if event else b"", config.max_events]
        if await redis.register_script(_DECIDE)(keys, arguments) and event:
            published.append((event, any(live for _, live in alerts)))
    return published
