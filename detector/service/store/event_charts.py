"""The bars around each event, kept for a week, so that a link to it outlives its symbol's history.

Like that history they are a cache, outside the delivery guarantee.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from redis.asyncio import Redis

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.store.keys import chart_key, charts_key, history_key

KEPT_SECONDS = 8 * 86400
_BEFORE, _AFTER = 50, 20
"""Records up to the one that led to an event's latest status, and after it."""
_AT_ONCE = 200

# With an event, a chart starts afresh with the end of the stored history; without, it goes on.
_KEEP = """#!lua
local charts, history, index = ARGV[1], ARGV[2], KEYS[1]
local now = redis.call('TIME')[1]
for i = 5, #ARGV, 5 do
    local key, event, earlier = charts .. ARGV[i], ARGV[i + 2], tonumber(ARGV[i + 3])
    if event ~= '' then
        local start = ''
        if earlier > 0 then start = redis.call('GETRANGE', history .. ARGV[i + 1], -earlier, -1) end
        redis.call('HSET', key, 'event', event, 'bars', start .. ARGV[i + 4])
        redis.call('EXPIRE', key, ARGV[3])
        redis.call('ZADD', index, now, ARGV[i])
    else
        local start = redis.call('HGET', key, 'bars')
        if start then redis.call('HSET', key, 'bars', start .. ARGV[i + 4]) end
    end
end
local excess = redis.call('ZCARD', index) - tonumber(ARGV[4])
if excess > 0 then
    local oldest = redis.call('ZPOPMIN', index, excess)
    for i = 1, #oldest, 2 do redis.call('DEL', charts .. oldest[i]) end
end
redis.call('EXPIRE', index, ARGV[3])
"""


class Unstored(NamedTuple):
    """Records that are about to join the history, grouped by symbol."""

    data: memoryview
    size: int
    """Of one record."""
    symbols: Sequence[str]
    starts: Sequence[int]
    """Each symbol's first record, and at last the number of records."""


class Charts:
    def __init__(self) -> None:
        self._unfinished: dict[str, dict[str, int]] = {}
        """By symbol and event id: the records that a chart still lacks."""

    async def store(
        self,
        redis: Redis,
        config: ServiceConfig,
        new: Unstored,
        events: list[tuple[Event, int, int]],
    ) -> None:
        """Each event comes with its symbol's place in `new`, and that of the record behind it."""
        rows = [*self._continued(new), *self._started(new, events[-3 * config.max_charts :])]
        prefix, keep = config.prefix, redis.register_script(_KEEP)
        settings: list[Any] = [
            chart_key(prefix, ""),
            history_key(prefix, ""),
            KEPT_SECONDS,
            config.max_charts,
        ]
        for start in range(0, len(rows), _AT_ONCE):
            await keep([charts_key(prefix)], [*settings, *chain(*rows[start : start + _AT_ONCE])])

    def forget(self, symbols: Sequence[str]) -> None:
        for symbol in symbols:
            self._unfinished.pop(symbol, None)

    def _continued(self, new: Unstored) -> Iterator[tuple[Any, ...]]:
        for code, symbol in enumerate(new.symbols if self._unfinished else ()):
            for name, lacking in self._unfinished.pop(symbol, {}).items():
                yield name, "", "", 0, self._take(new, code, name, new.starts[code], lacking)

    def _started(
        self, new: Unstored, events: list[tuple[Event, int, int]]
    ) -> Iterator[tuple[Any, ...]]:
        for event, code, record in {each[0].id: each for each in events}.values():
            first = max(record + 1 - _BEFORE, new.starts[code])
            earlier = _BEFORE - (record + 1 - first)
            data = self._take(new, code, event.id, first, record + 1 - first + _AFTER)
            yield event.id, event.symbol, event.to_json(), earlier * new.size, data

    def _take(self, new: Unstored, code: int, name: str, first: int, count: int) -> memoryview:
        end, symbol = min(first + count, new.starts[code + 1]), new.symbols[code]
        if end < first + count:
            self._unfinished.setdefault(symbol, {})[name] = first + count - end
        elif symbol in self._unfinished:
            self._unfinished[symbol].pop(name, None)
        return new.data[first * new.size : end * new.size]
