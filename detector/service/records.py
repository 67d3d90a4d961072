"""Kafka records, and the two habits of aiokafka that no option turns off.

Both hooks are private, so aiokafka's version is pinned and a test holds each.
"""

from functools import partial
from typing import Protocol

import aiokafka.client
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest


class Message(Protocol):
    """What aiokafka's compiled records and its `ConsumerRecord` have in common."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def skip_record_copies() -> None:
    """Make this process's consumers return compiled records as they are.

    Copying each into a dataclass costs as much as the whole engine.
    """
    PartitionRecords._consumer_record = lambda self, partition, record: record


def create_no_topics() -> None:
    """Keep this process's clients from making a broker create a topic by asking about it."""
    aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
