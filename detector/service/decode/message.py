"""The fields of a Kafka message that the service reads."""

from typing import Protocol


class Message(Protocol):
    """What aiokafka's compiled records and its `ConsumerRecord` have in common."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
