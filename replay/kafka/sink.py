"""A Kafka topic as the sink of a vendor's feed."""

import secrets
import time
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager

from jumpwatch.detector.bars import Bars, TradingStatus
from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.replay.kafka.producer import BarProducer, bar_producer
from jumpwatch.replay.kafka.resume import SENDER, read_ends
from jumpwatch.replay.vendors.base import Vendor
from jumpwatch.replay.vendors.sink import Sink


class KafkaSink(Sink):
    """Other feeds may share the topic, so a header says which process has sent each bar."""

    def __init__(
        self, kafka: KafkaAccess, topic: str, producer: BarProducer, vendor: Vendor
    ) -> None:
        self._kafka, self._topic, self._producer, self._delay = kafka, topic, producer, vendor.delay
        self._vendor = f"{vendor.name} ".encode()
        producer.headers = [(SENDER, self._vendor + secrets.token_hex(4).encode())]
        self._followed: set[str] | None = None

    async def last_times(self, symbols: Collection[str]) -> dict[str, int]:
        ends = await read_ends(self._kafka, self._topic, self._producer.partitions, symbols)
        if self._followed is None:
            self._followed = ends.sent_beside(symbols, self._vendor)
        return {symbol: ends.times[symbol] for symbol in symbols if symbol in ends.times}

    async def followed(self) -> Sequence[str]:
        return sorted(self._followed or ())

    async def follow(self, symbols: Sequence[str]) -> None:
        before, self._followed = self._followed or set(), set(symbols)
        if leaving := sorted(before - self._followed):
            now = time.time_ns() - self._delay
            await self.announce([TradingStatus(each, now, "unfollowed") for each in leaving])

    async def send(self, bars: Bars, live: bool) -> None:
        await self._producer.send(bars)
        await self._producer.keep_up()

    async def announce(self, statuses: Sequence[TradingStatus]) -> None:
        await self._producer.announce(statuses)
        await self._producer.keep_up()


@asynccontextmanager
async def kafka_sink(
    kafka: KafkaAccess, topic: str, partitions: int, vendor: Vendor
) -> AsyncIterator[KafkaSink]:
    async with bar_producer(kafka, topic, partitions) as producer:
        yield KafkaSink(kafka, topic, producer, vendor)
