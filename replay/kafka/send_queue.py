"""A queue of batches for each partition, so that one without a leader holds up no other."""

import asyncio
import logging
import time
from collections import deque
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, KafkaTimeoutError

from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.service.observability.logs import log

_STALLED_AFTER = 2.0
_PATIENCE = 120.0
"""Seconds for which a partition may take nothing, before the producer gives up."""


class SendQueue:
    """One batch is in flight at a time, and is sent until it is taken, so order holds."""

    def __init__(self, producer: AIOKafkaProducer, topic: str, partition: int) -> None:
        self._producer, self._topic, self._partition = producer, topic, partition
        self._batches: deque[Any] = deque()
        self._since, self._warned = 0.0, False
        self.task: asyncio.Task[None] | None = None
        """Runs while there is anything to send."""
        self.held = 0
        """Messages that Kafka does not have yet."""

    def add(self, batch: Any) -> None:
        self.check()
        self._batches.append(batch)
        self.held += batch.record_count()
        if not self.task:
            self._since, self.task = time.monotonic(), asyncio.create_task(self._send())

    def check(self) -> None:
        """Raise if Kafka has refused a batch for good."""
        if self.task and self.task.done():
            self.task.result()
            self.task = None
        if self.stalled and not self._warned:
            self._warned = True
            message = f"partition {self._partition} takes no messages; keeping them until it does"
            log(logging.WARNING, message)

    @property
    def stalled(self) -> bool:
        return bool(self._batches) and time.monotonic() - self._since > _STALLED_AFTER

    async def _send(self) -> None:
        while self._batches:
            batch = self._batches[0]
            try:
                await (
                    await self._producer.send_batch(batch, self._topic, partition=self._partition)
                )
            except KafkaError as error:
                if not (error.retriable or isinstance(error, KafkaTimeoutError)):
                    raise
                if time.monotonic() - self._since > _PATIENCE:
                    raise ServerError(
                        f"partition {self._partition} of {self._topic} has taken nothing for "
                        f"{_PATIENCE:g} s, so {self.held:,} messages were not sent: {error}"
                    ) from None
                await asyncio.sleep(0.2)
            else:
                self.held -= self._batches.popleft().record_count()
                self._since, self._warned = time.monotonic(), False
