"""Streams bars to Kafka, keyed by symbol, at the market's pace or faster."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import InvalidReplicationFactorError, KafkaError
from aiokafka.partitioner import murmur2

from jumpwatch.detector.bars import Bars, TradingStatus, split_series
from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.service.access.kafka import KafkaAccess, started
from jumpwatch.detector.service.config import check_topic
from jumpwatch.detector.service.tasks import cancel
from jumpwatch.detector.times import MINUTE, SECOND
from jumpwatch.replay.bar_messages import json_lines, status_lines
from jumpwatch.replay.kafka.send_queue import SendQueue

_FLAT_OUT_BATCH = 20_000
_SHORTEST_SLEEP = 0.001
_MOST_HELD = 1_000_000
"""Messages kept for stalled partitions: about 100 MB."""


class _Routes(dict[str, tuple[int, bytes]]):
    """Each series' partition and key. Murmur2 is what Kafka's own Java producer uses.

    The key is the bare symbol, so that one engine sees all its venues.
    """

    def __init__(self, partitions: int) -> None:
        self._partitions = partitions

    def __missing__(self, series: str) -> tuple[int, bytes]:
        key = split_series(series)[0].encode(errors="replace")
        route = self[series] = (murmur2(key) & 0x7FFFFFFF) % self._partitions, key
        return route


class BarProducer:
    def __init__(self, producer: AIOKafkaProducer, topic: str, partitions: int) -> None:
        self.sent, self.partitions = 0, partitions
        self.headers: list[tuple[str, bytes]] = []
        """Of every message."""
        self._producer, self._routes = producer, _Routes(partitions)
        self._queues = [SendQueue(producer, topic, number) for number in range(partitions)]

    async def send(self, bars: Bars) -> None:
        await self.send_raw(bars.symbol, json_lines(bars).splitlines())

    async def announce(self, statuses: Sequence[TradingStatus]) -> None:
        await self.send_raw([each.symbol for each in statuses], status_lines(statuses).splitlines())

    async def send_raw(self, symbols: Sequence[str], values: Sequence[bytes]) -> None:
        """Queue messages in order. It waits for the batch before, so memory stays bounded."""
        open_batches: dict[int, Any] = defaultdict(self._producer.create_batch)
        full = []
        now, own = int(time.time() * 1000), self.headers
        for (partition, key), value in zip(
            map(self._routes.__getitem__, symbols), values, strict=True
        ):
            batch = open_batches[partition]
            if batch.append(timestamp=now, key=key, value=value, headers=own) is None:
                full.append((partition, open_batches.pop(partition)))
                open_batches[partition].append(timestamp=now, key=key, value=value, headers=own)
        await self.keep_up()
        for partition, batch in [*full, *open_batches.items()]:
            self._queues[partition].add(batch)
        for _ in range(2):  # Lets the queues and the sender start before the caller computes more.
            await asyncio.sleep(0)
        self.sent += len(values)

    async def keep_up(self) -> None:
        """Wait until Kafka has everything but what stalled partitions have room to keep."""
        await self._wait(lambda: sum(queue.held for queue in self._queues) <= _MOST_HELD)

    async def flush(self) -> None:
        """Wait until Kafka has everything, and raise if it refused any of it."""
        await self._wait(lambda: False)

    async def abandon(self) -> None:
        await cancel(queue.task for queue in self._queues if queue.task)

    async def _wait(self, spare_stalled: Callable[[], bool]) -> None:
        while True:
            for queue in self._queues:
                queue.check()
            spared = spare_stalled()
            busy = [
                each.task for each in self._queues if each.task and not (spared and each.stalled)
            ]
            if not busy:
                return
            await asyncio.wait(busy, timeout=0.1)


@asynccontextmanager
async def bar_producer(
    kafka: KafkaAccess, topic: str, partitions: int = 4
) -> AsyncIterator[BarProducer]:
    """A topic that is missing is created, with `partitions` partitions."""
    check_topic(topic)
    await create_topic(kafka, topic, partitions)
    # A retry can repeat a batch. The engine drops repeats, so no idempotent producer is needed.
    client = AIOKafkaProducer(
        **kafka.client_options(), acks="all", max_batch_size=1 << 19, request_timeout_ms=15_000
    )
    async with started(client, kafka):
        try:
            producer = BarProducer(client, topic, len(await client.partitions_for(topic)))
            try:
                yield producer
                await producer.flush()
            finally:
                await producer.abandon()
        except KafkaError as error:
            raise ServerError(f"Kafka at {kafka.servers} did not take the bars: {error}") from None


async def create_topic(kafka: KafkaAccess, topic: str, partitions: int) -> None:
    async with started(AIOKafkaAdminClient(**kafka.client_options()), kafka) as admin:
        with suppress(KafkaError):  # We may lack the right to create, and yet have it to write.
            if topic in await admin.list_topics():
                return
            # -1 is the cluster's own default, and the empty assignment makes aiokafka allow it.
            reply = await admin.create_topics([NewTopic(topic, partitions, -1, {})])
            if reply.topic_errors[0][1] == InvalidReplicationFactorError.errno:
                await admin.create_topics([NewTopic(topic, partitions, 1)])


async def paced(
    chunks: Iterable[Bars], speed: float | None, longest_pause: int = 15 * MINUTE
) -> AsyncIterator[Bars]:
    """Release bars at `speed` times the market's pace, or flat out for None.

    Nights and weekends are cut to `longest_pause` of market time.
    """
    due, latest = time.monotonic(), None
    for bars in chunks:
        if speed is None:
            for start in range(0, len(bars), _FLAT_OUT_BATCH):
                yield bars[start : start + _FLAT_OUT_BATCH]
        elif len(bars):
            clock = np.maximum.accumulate(
                np.r_[bars.time[0] if latest is None else latest, bars.time]
            )
            moments = due + np.cumsum(np.minimum(np.diff(clock), longest_pause)) / SECOND / speed
            due, latest, start = moments[-1], clock[-1], 0
            while start < len(bars):
                await asyncio.sleep(max(moments[start] - time.monotonic(), 0))
                end = int(np.searchsorted(moments, time.monotonic() + _SHORTEST_SLEEP, "right"))
                yield bars[start:end]
                start = end
