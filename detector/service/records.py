"""Kafka records, without the copy that aiokafka makes of each."""

from typing import Protocol

from aiokafka.consumer.fetcher import PartitionRecords


class Message(Protocol):
    """What aiokafka's compiled records and its `ConsumerRecord` have in common."""

    offset: int
    timestamp: int
    value: bytes | None


def skip_record_copies() -> None:
    """Make this process's consumers return compiled records as they are.

    Copying each into a dataclass costs as much as the whole engine, and no option turns it off.
    The hook is private: should a later aiokafka drop it, we get `ConsumerRecord`s again, slower
    but right.
    """
    PartitionRecords._consumer_record = lambda self, partition, record: record
