"""A Kafka topic as the sink of a vendor's feed."""

from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.replay.kafka.producer import BarProducer, bar_producer
from jumpwatch.replay.kafka.resume import last_times
from jumpwatch.replay.vendors.sink import Sink


class KafkaSink(Sink):
    def __init__(self, kafka: KafkaAccess, topic: str, producer: BarProducer) -> None:
        self._kafka, self._topic, self._producer = kafka, topic, producer

    async def last_times(self, symbols: Collection[str]) -> dict[str, int]:
        return await last_times(self._kafka, self._topic, self._producer.partitions, symbols)

    async def send(self, bars: Bars, live: bool) -> None:
        await self._producer.send(bars)
        await self._producer.keep_up()


@asynccontextmanager
async def kafka_sink(kafka: KafkaAccess, topic: str, partitions: int) -> AsyncIterator[KafkaSink]:
    async with bar_producer(kafka, topic, partitions) as producer:
        yield KafkaSink(kafka, topic, producer)
