"""What runs beside the consumer loop: gauges, market events, and the dashboard's data."""

import asyncio
import math
import os
import socket
import time
from collections.abc import Coroutine
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from redis.asyncio import Redis
from redis.exceptions import RedisError

from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.service.observability.metrics import Fault
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.detector.service.store.charts import HistoryBuffer
from jumpwatch.detector.service.store.market_tallies import decide_due, mark_empty
from jumpwatch.detector.service.store.partition_owners import read_contested
from jumpwatch.detector.service.store.worker_reports import Report, send_report
from jumpwatch.detector.service.worker import Worker
from jumpwatch.detector.sessions.holidays import running_out
from jumpwatch.detector.stages.base import Timing
from jumpwatch.detector.times import DAY, SECOND

_STALE_BARS = 5
_NAMED = 20
"""Stale and warming symbols that a report names."""


def stale_rows(engine: Engine) -> np.ndarray:
    """Rows that lie five bars of trading behind the busiest tenth of their partition."""
    feed, grid = engine.symbols.used("admit")["feed"], engine.config.grid
    rows = np.flatnonzero(feed["seen"])
    if not len(rows):
        return rows
    if grid.interval >= DAY:
        bars = feed["segment"][rows].astype(float)
    else:
        bars = grid.calendar.trading_time(feed["time"][rows]) / grid.interval
    stale: np.ndarray = rows[bars <= np.quantile(bars, 0.9, method="higher") - _STALE_BARS]
    return stale


class Monitor:
    def __init__(
        self,
        worker: Worker[BarProcessor],
        everyone: list[Worker[Any]],
        redis: Redis,
        markets: Markets,
        shared: Shared,
    ) -> None:
        self._worker, self._everyone, self._redis, self._shared = worker, everyone, redis, shared
        self._interval, self._started = markets.config.interval, time.time()
        self._grids = {name: engine.config.grid for name, engine in markets.engines.items()}
        self._settled = {True: 0, False: 0}
        self._released: list[HistoryBuffer] = []
        worker.on_release = lambda processor: self._released.extend(processor.histories.values())
        metrics = shared.metrics
        metrics.interval.set(markets.config.grid.interval / SECOND)
        metrics.partitions.set_function(lambda: len(worker.partitions))
        metrics.lag.set_function(self._lag)
        metrics.market_open.set_function(self._market_open)
        metrics.silence.set_function(self._least_silence)
        for name in self._grids:
            if known := self._grids[name].calendar.known_until:
                metrics.holidays_known.labels(name).set(known / SECOND)
            metrics.calendar_open.labels(name).set_function(partial(self._is_open, name))
            metrics.calendar_silence.labels(name).set_function(partial(self._shown_silence, name))
        metrics.stale.set_function(lambda: sum(len(stale_rows(each)) for each in self._engines()))
        metrics.symbols.labels("warm").set_function(lambda: self._symbols(warm=True))
        metrics.symbols.labels("warming").set_function(lambda: self._symbols(warm=False))

    def jobs(self) -> list[Coroutine[None, None, None]]:
        return [self._report(), self._keep_history(), self._watch_market(), self._watch_eviction()]

    def _engines(self) -> list[Engine]:
        return [engine for each in self._processors() for engine in each.markets.engines.values()]

    def _processors(self) -> list[BarProcessor]:
        return [partition.processor for partition in self._worker.partitions.values()]

    def _symbols(self, warm: bool) -> int:
        """A rebalance takes every partition away for a moment, but the symbols are still there."""
        count = sum(int((engine.warm() == warm).sum()) for engine in self._engines())
        if self._worker.rebalancing:
            return max(count, self._settled[warm])
        self._settled[warm] = count
        return count

    def _lag(self) -> int:
        return sum(worker.reader.lag() for worker in self._everyone)

    def _is_open(self, name: str) -> bool:
        return bool(self._grids[name].calendar.is_open(np.array([time.time_ns()]))[0])

    def _market_open(self) -> bool:
        return any(map(self._is_open, self._expected()))

    def _expected(self) -> list[str]:
        """The calendars that have had symbols; until any has, all."""
        engines = (each.markets.engines for each in self._processors())
        seen = {name for each in engines for name, engine in each.items() if len(engine.symbols)}
        return sorted(seen or self._grids)

    def _silence(self, name: str) -> float:
        heard = (each.last_bar_at.get(name, each.started) for each in self._processors())
        moments = np.array([max(heard, default=self._started), time.time()]) * SECOND
        return float(
            np.diff(self._grids[name].calendar.trading_time(moments.astype(int)))[0] / SECOND
        )

    def _shown_silence(self, name: str) -> float:
        return self._silence(name) if name in self._expected() else math.nan

    def _least_silence(self) -> float:
        names = self._expected()
        return min(map(self._silence, [name for name in names if self._is_open(name)] or names))

    def _overdue(self, name: str) -> int:
        silence, limit = self._silence(name), 2 * self._grids[name].interval / SECOND + 120
        return round(silence) if self._is_open(name) and silence > limit else 0

    async def store_history(self) -> None:
        released, self._released = self._released, []
        with suppress(RedisError, OSError):  # The consumer loop reports that.
            for history in released + [h for p in self._processors() for h in p.histories.values()]:
                await history.store(self._redis, self._shared.config)

    async def _keep_history(self) -> None:
        while True:
            await asyncio.sleep(1)
            await self.store_history()

    async def _watch_market(self) -> None:
        config, metrics, consumer = self._shared.config, self._shared.metrics, self._worker.consumer
        for turn in count():
            await asyncio.sleep(0.1)
            if not (partitions := consumer.partitions_for_topic(config.topic)):
                continue
            with suppress(RedisError, OSError):  # The consumer loop reports that.
                for number in self._empty_partitions() if turn % 5 == 0 else ():
                    await mark_empty(self._redis, config, number)
                published = await decide_due(self._redis, config, len(partitions), self._interval)
                metrics.events.labels("market", "confirmed").inc(len(published))
                metrics.count_live([(event, Timing.AT_CLOSE) for event, live in published if live])

    async def _watch_eviction(self) -> None:
        """Warn of a policy that evicts keys. It asks INFO, as hosted servers forbid CONFIG."""
        health = self._shared.health
        while True:
            with suppress(RedisError, OSError):  # Denied, or away, which the consumer loop reports.
                memory = await self._redis.info("memory")
                policy = str(memory.get("maxmemory_policy"))
                advice = "set maxmemory-policy noeviction"
                if policy.startswith("allkeys"):
                    message = f"under {policy} a full Redis drops events and checkpoints: {advice}"
                    health.warn("eviction", message, Fault.REDIS_EVICTS)
                elif policy.startswith("volatile") and memory.get("maxmemory"):
                    message = (
                        f"under {policy} a full Redis drops charts and market tallies: {advice}"
                    )
                    health.warn("eviction", message)
                else:
                    health.warn("eviction", None)
            await asyncio.sleep(2)

    def _empty_partitions(self) -> list[int]:
        return [
            key.partition
            for key, partition in self._worker.partitions.items()
            if not len(partition.processor) and self._worker.reader.is_level(key)
        ]

    async def _report(self) -> None:
        config, metrics = self._shared.config, self._shared.metrics
        then, counted = time.monotonic(), 0.0
        while True:
            await asyncio.sleep(1)
            now, total = time.monotonic(), metrics.value(metrics.bars)
            with suppress(RedisError, OSError):  # The consumer loop reports that.
                contested = await read_contested(self._redis, config)
                self._shared.health.feed.observe_contested(contested)
            self._shared.health.feed.update()
            for name, grid in self._grids.items():
                self._shared.health.warn(
                    ("calendar", name), running_out(grid.calendar, time.time_ns())
                )
            for warm in self._settled:
                self._symbols(warm)
            current = self._describe((total - counted) / (now - then))
            then, counted = now, total
            with suppress(RedisError, OSError):  # The consumer loop reports that.
                await send_report(self._redis, config.prefix, current)

    def _describe(self, rate: float) -> Report:
        metrics = self._shared.metrics
        report = Report(
            worker=f"{socket.gethostname()}:{os.getpid()}",
            waiting_for=self._shared.health.obstacles,
            partitions=sorted(key.partition for key in self._worker.partitions),
            bars_per_second=round(rate, 1),
            lag=self._lag(),
            rejected=int(metrics.value(metrics.rejected)),
            outside_hours=int(metrics.value(metrics.outside_hours)),
            market_open=self._market_open(),
            silence_seconds=round(self._least_silence()),
            troubles=list(self._shared.health.feed.current.values()),
            warnings=list(self._shared.health.warnings.values()),
            silent={name: self._overdue(name) for name in self._expected()},
        )
        for processor in self._processors():
            for name, moment in processor.last_bar_at.items():
                report.last_bar_at[name] = max(moment, report.last_bar_at.get(name, 0.0))
        for engine in self._engines():
            stale, warming = stale_rows(engine), np.flatnonzero(~engine.warm())
            report.symbols += len(engine.symbols)
            report.stale += len(stale)
            report.warming += len(warming)
            names = engine.symbols.names
            for listed, rows in ((report.stale_symbols, stale), (report.warming_symbols, warming)):
                listed += [names[row] for row in rows[: _NAMED - len(listed)]]
        return report
