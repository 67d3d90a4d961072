"""Turns off two behaviours of aiokafka for which it has no option.

Both hooks are private, so aiokafka's version is pinned and a test holds each.
"""

from functools import partial

import aiokafka.client
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest


def skip_record_copies() -> None:
    """Make this process's consumers return compiled records as they are.

    Copying each into a dataclass costs as much as the whole engine.
    """
    PartitionRecords._consumer_record = lambda self, partition, record: record


def create_no_topics() -> None:
    """Keep this process's clients from making a broker create a topic by asking about it."""
    aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
