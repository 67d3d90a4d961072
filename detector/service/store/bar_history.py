"""Each symbol's recent bars and scores in Redis, so that any worker can chart any symbol.

This is a cache for the dashboard. It is written in the background and outside the delivery
guarantee: a replay repeats records, which the reader drops, and an outage leaves a hole.
"""

import asyncio
from collections.abc import Sequence
from typing import cast

import numpy as np
from redis.asyncio import Redis

from jumpwatch.detector.engine.outcome import Outcome
from jumpwatch.detector.events import Event
from jumpwatch.detector.jit import Array
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.store.event_charts import Charts, Unstored
from jumpwatch.detector.service.store.keys import history_key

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
        self._names: dict[str, int] = {}
        """The symbols in the buffer, and their codes."""
        self._codes = np.empty(0, np.int32)
        """For each row of `_rows_of`, its code, or -1."""
        self._rows_of: Sequence[str] = ()
        self._charts = Charts()
        self._events: list[tuple[Event, int]] = []
        """Each with the number of records that the buffer held then."""

    def add(self, outcome: Outcome) -> None:
        self._charts.forget(outcome.evicted)
        if self._size >= _MOST_BUFFERED:
            return
        sources, codes, records = [], [], []
        for bars, verdicts, names in zip(
            outcome.bars, outcome.verdicts, outcome.names, strict=True
        ):
            for table in (bars, verdicts) if len(verdicts) else (bars,):
                sources.append(table["source"])
                codes.append(self._encode(table["row"], names))
                records.append(_records(table))
        # Scores lie beside their bars, so that trimming removes both together.
        joined = np.concatenate(sources)
        order = np.argsort(joined, kind="stable")
        counts = self._size + np.searchsorted(joined[order], outcome.sources, "right")
        self._events += zip(outcome.events, counts.tolist(), strict=True)
        self._parts.append((np.concatenate(codes)[order], np.concatenate(records).take(order)))
        self._size += len(order)

    def _encode(self, rows: Array, names: Sequence[str]) -> Array:
        if names is not self._rows_of:  # An eviction has renumbered the rows.
            self._rows_of, self._codes[:] = names, -1
        if (missing := len(names) - len(self._codes)) > 0:
            self._codes = np.pad(self._codes, (0, missing), constant_values=-1)
        codes: Array = self._codes[rows]
        if unknown := [*dict.fromkeys(rows[codes < 0].tolist())]:
            known = self._names
            self._codes[unknown] = [known.setdefault(names[row], len(known)) for row in unknown]
            codes = self._codes[rows]
        return codes

    async def store(self, redis: Redis, config: ServiceConfig, pause: float = 0.0) -> None:
        """`pause` is the seconds between calls, in which Redis is free for events."""
        parts, known, events = self._parts, self._names, self._events
        if not parts:
            return
        self._parts, self._names, self._events, self._size = [], {}, [], 0
        self._codes[:] = -1
        owners = [known.setdefault(event.symbol, len(known)) for event, _ in events]
        names = list(known)
        codes = np.concatenate([codes for codes, _ in parts])
        records = np.concatenate([records for _, records in parts])
        del parts
        order = np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable")
        data = records.take(order).view(np.uint8).data
        del records
        sizes = np.bincount(codes, minlength=len(names)) * RECORD.itemsize
        settings = [
            history_key(config.prefix, ""),
            config.history_bars * RECORD.itemsize,
            _KEPT_SECONDS,
        ]
        append = redis.register_script(_APPEND)
        at_once = _SYMBOLS_A_CALL
        if len(codes) > _BACKLOG:  # Each call then waits for a whole batch of messages.
            at_once, pause = 25 * _SYMBOLS_A_CALL, 0.0
        # For each event: the place in `data` of its symbol's last record until then.
        stride, counts = len(order) + 1, [count for _, count in events]
        wanted = np.array(owners, int) * stride + np.array(counts, int)
        places = np.searchsorted(codes[order] * np.int64(stride) + order, wanted) - 1
        behind = list(zip((event for event, _ in events), owners, places.tolist(), strict=True))
        del codes, order, places
        if config.max_charts:
            starts = np.r_[0, np.cumsum(sizes) // RECORD.itemsize].tolist()
            await self._charts.store(
                redis, config, Unstored(data, RECORD.itemsize, names, starts), behind
            )
        for start in range(0, len(names), at_once):
            some = slice(start, start + at_once)
            total = int(sizes[some].sum())
            lists = "\n".join(names[some]), str(sizes[some].tolist())
            await append([], [*settings, *lists, data[:total]])  # type: ignore[list-item]
            data = data[total:]
            await asyncio.sleep(pause)


async def read_history(redis: Redis, config: ServiceConfig, symbol: str) -> Array:
    return parse_records(cast(bytes, await redis.get(history_key(config.prefix, symbol)) or b""))


def parse_records(data: bytes) -> Array:
    """A `RECORD` for each bar, oldest first, with its latest scores."""
    records = np.frombuffer(data, RECORD, len(data) // RECORD.itemsize)[::-1]

    def latest(chosen: Array) -> Array:
        found: Array = chosen[np.unique(chosen["time"], return_index=True)[1]]
        return found

    is_bar = ~np.isnan(records["close"])
    # Bars that are later than the last one written had wrong stamps, or are about to be replayed.
    current = records["time"] <= records["time"][is_bar][:1].sum()
    bars, scores = latest(records[is_bar & current]), latest(records[~is_bar])
    _, at, scored = np.intersect1d(bars["time"], scores["time"], return_indices=True)
    for name in _SCORE_FIELDS:
        bars[name][at] = scores[name][scored]
    return bars
