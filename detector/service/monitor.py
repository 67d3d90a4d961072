"""What the worker does not notice by itself: a silent broker, and the state of its gauges."""

import asyncio

from aiokafka import AIOKafkaConsumer

from detector.service.metrics import Fault
from detector.service.partition import Shared
from detector.service.worker import Worker


async def watch_kafka(consumer: AIOKafkaConsumer, shared: Shared) -> None:
    """aiokafka retries for ever and in silence, so ask the broker directly."""
    config, health = shared.config, shared.health
    while True:
        try:
            topics = await asyncio.wait_for(consumer.topics(), 5)
        except Exception:  # Whatever the cause, the broker did not answer.
            message = f"Kafka at {config.kafka.servers} does not answer; waiting for it"
            health.block("kafka", message, Fault.KAFKA_UNAVAILABLE)
        else:
            health.clear("kafka", "Kafka answers again")
            if config.topic in topics:
                health.clear("topic", "the topic exists now")
            else:
                health.block("topic", f"waiting for the topic {config.topic} to be created")
        await asyncio.sleep(2)


def attach_gauges(worker: Worker, consumer: AIOKafkaConsumer, shared: Shared) -> None:
    def lag() -> int:
        held = worker.partitions.keys() & consumer.assignment()
        ends = {key: consumer.highwater(key) or 0 for key in held}
        return sum(max(ends[key] - 1 - worker.partitions[key].position.offset, 0) for key in held)

    def symbols(warm: bool) -> int:
        tables = (partition.engine.symbols for partition in worker.partitions.values())
        return sum(int((table.warm() == warm).sum()) for table in tables)

    metrics = shared.metrics
    metrics.partitions.set_function(lambda: len(worker.partitions))
    metrics.lag.set_function(lag)
    metrics.symbols.labels("warm").set_function(lambda: symbols(True))
    metrics.symbols.labels("warming").set_function(lambda: symbols(False))
