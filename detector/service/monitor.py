"""What runs beside the consumer loop: gauges, a watch on the broker, and the dashboard's data."""

import asyncio
import os
import socket
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

import numpy as np
from redis.asyncio import Redis
from redis.exceptions import RedisError

from detector.engine.config import EngineConfig
from detector.engine.symbols import SymbolTable
from detector.service.history import HistoryBuffer
from detector.service.metrics import Fault
from detector.service.partition import Shared
from detector.service.processing import BarProcessor
from detector.service.reports import Report, send_report
from detector.service.worker import Worker
from detector.sessions.grid import Grid
from detector.times import DAY, SECOND

_STALE_BARS = 5
_NAMED = 20
"""Stale and warming symbols that a report names."""


def stale_rows(table: SymbolTable, grid: Grid) -> np.ndarray:
    """Rows that lie five bars of trading behind the busiest tenth of their partition."""
    intake = table.used("intake")
    rows = np.flatnonzero(intake["seen"])
    if not len(rows):
        return rows
    if grid.interval >= DAY:
        bars = intake["segment"][rows].astype(float)
    else:
        bars = grid.calendar.trading_time(intake["time"][rows]) / grid.interval
    stale: np.ndarray = rows[bars <= np.quantile(bars, 0.9, method="higher") - _STALE_BARS]
    return stale


async def watch_kafka(worker: Worker[Any]) -> None:
    """aiokafka retries for ever and in silence, so ask the broker directly."""
    config, health = worker.shared.config, worker.shared.health
    while True:
        try:
            topics = await asyncio.wait_for(worker.consumer.topics(), 5)
        except Exception:  # Whatever the cause, the broker did not answer.
            message = f"Kafka at {config.kafka.servers} does not answer; waiting for it"
            health.block("kafka", message, Fault.KAFKA_UNAVAILABLE)
        else:
            health.clear("kafka", "Kafka answers again")
            if config.topic in topics:
                health.clear(("topic", config.topic), "the topic exists now")
            else:
                health.block(
                    ("topic", config.topic), f"waiting for the topic {config.topic} to be created"
                )
        await asyncio.sleep(2)


class Monitor:
    def __init__(
        self,
        worker: Worker[BarProcessor],
        everyone: list[Worker[Any]],
        redis: Redis,
        engine: EngineConfig,
        shared: Shared,
    ) -> None:
        self._worker, self._everyone, self._redis, self._shared = worker, everyone, redis, shared
        self._grid, self._started = engine.grid, time.time()
        self._released: list[HistoryBuffer] = []
        worker.on_release = lambda processor: self._released.append(processor.history)
        metrics = shared.metrics
        metrics.interval.set(self._grid.interval / SECOND)
        metrics.partitions.set_function(lambda: len(worker.partitions))
        metrics.lag.set_function(self._lag)
        metrics.market_open.set_function(self._market_open)
        metrics.silence.set_function(self._silence)
        metrics.stale.set_function(
            lambda: sum(len(stale_rows(t, self._grid)) for t in self._tables())
        )
        metrics.symbols.labels("warm").set_function(lambda: self._symbols(warm=True))
        metrics.symbols.labels("warming").set_function(lambda: self._symbols(warm=False))

    def jobs(self) -> list[Coroutine[None, None, None]]:
        return [self._report(), self._keep_history()]

    def _tables(self) -> list[SymbolTable]:
        return [processor.engine.symbols for processor in self._processors()]

    def _processors(self) -> list[BarProcessor]:
        return [partition.processor for partition in self._worker.partitions.values()]

    def _symbols(self, warm: bool) -> int:
        return sum(int((table.warm() == warm).sum()) for table in self._tables())

    def _lag(self) -> int:
        return sum(
            max(
                (worker.consumer.highwater(key) or 0) - 1 - worker.partitions[key].position.offset,
                0,
            )
            for worker in self._everyone
            for key in worker.partitions.keys() & worker.consumer.assignment()
        )

    def _market_open(self) -> bool:
        return bool(self._grid.calendar.is_open(np.array([time.time_ns()]))[0])

    def _silence(self) -> float:
        heard = (processor.last_bar_at for processor in self._processors())
        moments = np.array([max(heard, default=self._started), time.time()]) * SECOND
        return float(np.diff(self._grid.calendar.trading_time(moments.astype(int)))[0] / SECOND)

    async def store_history(self, pause: float = 0.0) -> None:
        released, self._released = self._released, []
        with suppress(RedisError, OSError):  # The consumer loop reports that.
            for history in (*released, *(each.history for each in self._processors())):
                await history.store(self._redis, self._shared.config, pause)

    async def _keep_history(self) -> None:
        while True:
            await asyncio.sleep(1)
            await self.store_history(pause=0.02)

    async def _report(self) -> None:
        config, metrics = self._shared.config, self._shared.metrics
        then, counted = time.monotonic(), 0.0
        while True:
            await asyncio.sleep(1)
            now, total = time.monotonic(), metrics.value(metrics.bars)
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
            silence_seconds=round(self._silence()),
        )
        for table in self._tables():
            stale, warming = stale_rows(table, self._grid), np.flatnonzero(~table.warm())
            report.symbols += len(table)
            report.stale += len(stale)
            report.warming += len(warming)
            names = list(table.rows) if len(stale) or len(warming) else []
            for listed, rows in ((report.stale_symbols, stale), (report.warming_symbols, warming)):
                listed += [names[row] for row in rows[: _NAMED - len(listed)]]
        return report
