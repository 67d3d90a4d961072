"""Each symbol's recent bars and scores in Redis, so that any worker can chart any symbol.

This is a cache for the dashboard. It is written in the background and outside the delivery
guarantee: a replay repeats records, which the reader drops, and an outage leaves a hole.
"""

import asyncio
from collections.abc import Sequence
from typing import cast

import numpy as np
from redis.asyncio import Redis

from detector.compiled import Array
from detector.engine.core import Outcome
from detector.service.config import ServiceConfig

_BAR_FIELDS, _SCORE_FIELDS = ("close", "return", "sigma", "lm"), ("bilstm", "autoencoder")
RECORD = np.dtype([("time", "<i8"), *((name, "<f4") for name in _BAR_FIELDS + _SCORE_FIELDS)])
"""Either a bar, or the networks' scores of one. The other fields are NaN."""

_MOST_BUFFERED = 500_000
_BACKLOG = 20_000
"""With more records than this the worker is catching up, and memory counts for more than delay."""
_SYMBOLS_A_CALL = 100
_KEPT_SECONDS = 14 * 86400

# Names and sizes come joined, since the client is slow to pack thousands of arguments.
_APPEND = """#!lua
local cap, at, sizes = tonumber(ARGV[2]), 1, string.gmatch(ARGV[5], '%d+')
for symbol in string.gmatch(ARGV[4], '[^\\n]+') do
    local key, size = ARGV[1] .. symbol, tonumber(sizes())
    if redis.call('APPEND', key, string.sub(ARGV[6], at, at + size - 1)) > cap * 1.25 then
        redis.call('SET', key, redis.call('GETRANGE', key, -cap, -1))
    end
    redis.call('EXPIRE', key, ARGV[3])
    at = at + size
end
"""


def _key_prefix(config: ServiceConfig) -> str:
    return f"{config.prefix}:history:1:"


def _records(table: Array) -> Array:
    """Bars or verdicts as opaque `RECORD`s, which NumPy copies faster than structured ones."""
    records = np.full((len(table), RECORD.itemsize // 4), np.nan, "<f4").view(RECORD)[:, 0]
    with np.errstate(over="ignore"):
        for name in {*(RECORD.names or ())} & {*(table.dtype.names or ())}:
            records[name] = table[name]
    return records.view(f"V{RECORD.itemsize}")


class HistoryBuffer:
    """Collects a partition's records, so that each symbol costs Redis one write a second."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, Array]] = []
        self._size = 0
        self._names: list[str] = []
        self._codes = np.empty(0, np.int32)
        """For each of the engine's rows, its place in `_names`, or -1."""

    def add(self, outcome: Outcome, symbols: Sequence[str]) -> None:
        tables = [table for table in (*outcome.bars, *outcome.verdicts) if len(table)]
        sources, codes, records = [], [], []
        for table in tables if self._size < _MOST_BUFFERED else ():
            if outcome.evicted:  # Rows were renumbered somewhere within this batch.
                self._codes[:] = -1
            sources.append(table["source"])
            codes.append(self._encode(table, symbols))
            records.append(_records(table))
        if outcome.evicted:
            self._codes[:] = -1
        if sources:
            # Scores lie beside their bars, so that trimming removes both together.
            order = np.argsort(np.concatenate(sources), kind="stable")
            self._parts.append((np.concatenate(codes)[order], np.concatenate(records).take(order)))
            self._size += len(order)

    def _encode(self, table: Array, symbols: Sequence[str]) -> Array:
        rows = table["row"]
        if (missing := rows.max() + 1 - len(self._codes)) > 0:
            self._codes = np.pad(self._codes, (0, missing), constant_values=-1)
        unknown = np.flatnonzero(self._codes[rows] < 0)
        if len(unknown):
            new_rows, first = np.unique(rows[unknown], return_index=True)
            self._codes[new_rows] = len(self._names) + np.arange(len(new_rows))
            self._names += [symbols[source] for source in table["source"][unknown[first]].tolist()]
        codes: Array = self._codes[rows]
        return codes

    async def store(self, redis: Redis, config: ServiceConfig, pause: float = 0.0) -> None:
        """`pause` is the seconds between calls, in which Redis is free for events."""
        parts, names = self._parts, self._names
        if not parts:
            return
        self._parts, self._names, self._size = [], [], 0
        self._codes[:] = -1
        codes = np.concatenate([codes for codes, _ in parts])
        records = np.concatenate([records for _, records in parts])
        order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
        data = records.take(order).view(np.uint8).data
        sizes = np.bincount(codes) * RECORD.itemsize
        settings = [_key_prefix(config), config.history_bars * RECORD.itemsize, _KEPT_SECONDS]
        append = redis.register_script(_APPEND)
        at_once = _SYMBOLS_A_CALL
        if len(codes) > _BACKLOG:  # Each call then waits for a whole batch of messages.
            at_once, pause = 25 * _SYMBOLS_A_CALL, 0.0
        del parts, codes, records, order
        for start in range(0, len(names), at_once):
            some = slice(start, start + at_once)
            total = int(sizes[some].sum())
            lists = "\n".join(names[some]), str(sizes[some].tolist())
            await append([], [*settings, *lists, data[:total]])  # type: ignore[list-item]
            data = data[total:]
            await asyncio.sleep(pause)


async def read_history(redis: Redis, config: ServiceConfig, symbol: str) -> Array:
    """A `RECORD` for each bar, oldest first, with its latest scores."""
    data = cast(bytes, await redis.get(_key_prefix(config) + symbol) or b"")
    records = np.frombuffer(data, RECORD, len(data) // RECORD.itemsize)[::-1]

    def latest(chosen: Array) -> Array:
        found: Array = chosen[np.unique(chosen["time"], return_index=True)[1]]
        return found

    is_bar = ~np.isnan(records["close"])
    bars, scores = latest(records[is_bar]), latest(records[~is_bar])
    _, at, scored = np.intersect1d(bars["time"], scores["time"], return_indices=True)
    for name in _SCORE_FIELDS:
        bars[name][at] = scores[name][scored]
    return bars
