"""Getting past a batch of messages that cannot be read. docs/failures.md has the rule."""

import asyncio
import gzip
import time
import zlib
from contextlib import suppress

import cramjam
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import (
    CorruptRecordException,
    OffsetOutOfRangeError,
    RecordTooLargeError,
    UnsupportedCodecError,
)

from jumpwatch.detector.service.access.kafka import KafkaAccess, started
from jumpwatch.detector.service.decode.message import Message

_DAMAGE = (
    CorruptRecordException,
    RecordTooLargeError,  # A damaged length.
    UnsupportedCodecError,
    # The rest come from a batch whose checksum is right, since its producer wrote it damaged.
    cramjam.DecompressionError,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    UnicodeDecodeError,  # A header's name.
    SystemError,  # A negative length, in aiokafka's compiled parser.
)


def is_corruption(error: Exception) -> bool:
    """Any other error is waited out, since skipping a batch for it would lose sound bars."""
    return isinstance(error, _DAMAGE)


async def read_singly(
    consumer: AIOKafkaConsumer, key: TopicPartition, most: int
) -> tuple[list[Message], Exception | None]:
    """A partition's messages up to any corrupt batch. In bulk, its error would discard them."""
    messages: list[Message] = []
    try:
        while len(messages) < most and (
            one := await consumer.getmany(key, timeout_ms=0 if messages else 300, max_records=1)
        ):
            messages += one[key]
    except Exception as error:
        if not is_corruption(error):
            raise
        return messages, error
    return messages, None


async def next_readable(kafka: KafkaAccess, key: TopicPartition, offset: int, wait: float) -> int:
    """`offset` itself, if it heals within `wait` seconds; or else the first past its batch."""
    deadline = time.monotonic() + wait
    while True:
        await asyncio.sleep(min(wait, 1))
        consumer = AIOKafkaConsumer(
            **kafka.client_options(),
            auto_offset_reset="none",
            max_partition_fetch_bytes=1,  # The broker then sends a single batch.
            fetch_max_wait_ms=20,
        )
        with suppress(Exception):  # Only `_readable` decides what is skipped. All else is retried.
            async with started(consumer, kafka):
                consumer.assign([key])
                # Offset by offset, since a batch's own account of its length cannot be trusted.
                while not await _readable(consumer, key, offset):
                    if time.monotonic() < deadline:
                        await asyncio.sleep(1)
                    else:
                        offset += 1
                return offset


async def _readable(consumer: AIOKafkaConsumer, key: TopicPartition, offset: int) -> bool:
    consumer.seek(key, offset)
    try:
        while not await consumer.getmany(timeout_ms=200, max_records=1):
            end = consumer.highwater(key)
            if end is not None and await consumer.position(key) >= end:
                break
    except OffsetOutOfRangeError:  # Retention has removed it.
        pass
    except Exception as error:
        if not is_corruption(error):
            raise
        return False
    return True
