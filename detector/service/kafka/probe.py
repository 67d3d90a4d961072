"""Polls Kafka every second for faults that aiokafka does not report."""

import asyncio
import time
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError

from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.kafka.reader import Reader, explain_refusal
from jumpwatch.detector.service.observability.metrics import Fault
from jumpwatch.detector.service.partition import Shared

_UNSERVED_AFTER = 10.0
_MUTE_AFTER = 2.0


class KafkaProbe:
    """aiokafka retries for ever and in silence, so this has a connection of its own."""

    def __init__(self, reader: Reader, shared: Shared[ServiceConfig]) -> None:
        self._reader, self._config, self._health = reader, shared.config, shared.health
        self._topic = "topic", shared.config.topic
        self._doubtful: set[TopicPartition] = set()
        self._down: set[TopicPartition] = set()

    async def run(self) -> None:
        client = AIOKafkaClient(**self._config.kafka.client_options(), request_timeout_ms=4000)
        connected, answered_at = False, time.monotonic()
        try:
            while True:
                if not connected:
                    with suppress(KafkaError, OSError):
                        await client.bootstrap()
                        client.add_topic(self._config.topic)
                        connected = True
                if connected and await client.force_metadata_update():
                    self._health.clear("kafka", "Kafka answers again")
                    self._check_topic(client.cluster)
                    await self._measure_lag()
                    answered_at = time.monotonic()
                elif time.monotonic() - answered_at > _MUTE_AFTER:
                    message = (
                        f"Kafka at {self._config.kafka.servers} does not answer; waiting for it"
                    )
                    self._health.block("kafka", message, Fault.KAFKA_UNAVAILABLE)
                await asyncio.sleep(1)
        finally:
            await client.close()

    def _check_topic(self, cluster: Any) -> None:
        topic, health = self._config.topic, self._health
        led = cluster.available_partitions_for_topic(topic)
        if topic in cluster.unauthorized_topics:
            refusal = explain_refusal(TopicAuthorizationFailedError(), self._config)
            health.block(("right", topic), *refusal)
        else:
            health.clear(("right", topic), "Kafka grants the topic now")
        if led is None and topic not in cluster.unauthorized_topics:
            health.block(self._topic, f"waiting for the topic {topic} to be created", warn=True)
        else:
            health.clear(self._topic, None if led is None else "the topic exists now")

        leaderless, unserved = set(), set()
        if led is not None:
            leaderless = {k for k in self._reader.consumer.assignment() if k.partition not in led}
            if not health.obstacle(("read", topic)):
                unserved = self._reader.unserved(_UNSERVED_AFTER)
        # An election takes a moment, so only the second sighting counts.
        down, self._doubtful = self._doubtful & (leaderless | unserved), leaderless | unserved
        for key in self._down - down:
            health.clear(("down", key), f"partition {key.partition} is served again")
        for key in sorted(down):
            cause = "has no leader" if key in leaderless else "is not served by its leader"
            message = f"partition {key.partition} of {topic} {cause}; reading the others"
            health.block(("down", key), message, Fault.PARTITION_UNAVAILABLE)
        self._down = down

    async def _measure_lag(self) -> None:
        paused = self._reader.consumer.paused() - self._doubtful
        with suppress(TimeoutError):
            async with asyncio.timeout(2):
                await asyncio.gather(*map(self._reader.measure_lag, paused), return_exceptions=True)
