"""The fields of a Kafka message that the service reads."""

from collections.abc import Sequence
from typing import Protocol

Headers = Sequence[tuple[str, bytes | None]]


class Message(Protocol):
    """What aiokafka's compiled records and its `ConsumerRecord` have in common."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None

    @property
    def headers(self) -> Headers:
        """Read only if there is a schema registry."""
