"""Delivering events to a Kafka topic."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError

from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.access.kafka import KafkaAccess, started
from jumpwatch.notify.senders import PATIENCE, Refused, Unavailable, repeat_key


class Topic:
    """It connects when it first sends, so that a broker which is away holds up no other target."""

    at_once = 500

    def __init__(self, kafka: KafkaAccess, topic: str) -> None:
        self._kafka, self._topic = kafka, topic
        self._connection = AsyncExitStack()
        self._producer: Any = None

    async def send(self, events: Sequence[Event]) -> None:
        try:
            if not self._producer:
                client = AIOKafkaProducer(**self._kafka.client_options(), acks="all")
                self._producer = await self._connection.enter_async_context(
                    started(client, self._kafka)
                )
            async with asyncio.timeout(PATIENCE):
                await asyncio.gather(*[await self._queue(event) for event in events])
        except MessageSizeTooLargeError:
            raise Refused("too large for the topic") from None
        except (KafkaError, ServerError, TimeoutError) as error:
            await self.close()
            raise Unavailable(
                str(error) or f"no answer; does the topic {self._topic} exist?"
            ) from None

    async def _queue(self, event: Event) -> Any:
        headers = [("key", repeat_key(event).encode())]
        key = event.symbol.encode(errors="replace")
        return await self._producer.send(self._topic, event.to_json(), key, headers=headers)

    async def close(self) -> None:
        self._producer = None
        await self._connection.aclose()
