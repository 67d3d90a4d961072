"""Where each symbol's bars end in a topic, so that a feed that restarts sends none twice."""

import asyncio
from collections.abc import Collection, Sequence
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from jumpwatch.detector.service.access.kafka import KafkaAccess, started
from jumpwatch.detector.service.decode.decoder import Decoded, Decoder
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.replay.vendors.base import MILLISECOND
from jumpwatch.replay.vendors.sink import can_resume_after

_PATIENCE = 10.0
_MESSAGES_A_SYMBOL = 60


async def last_times(
    kafka: KafkaAccess, topic: str, partitions: int, symbols: Collection[str]
) -> dict[str, int]:
    """As far as the topic's last messages show. Bars that are sent again are only rejected."""
    found: dict[str, int] = {}
    client = AIOKafkaConsumer(**kafka.client_options(), auto_offset_reset="earliest")
    keys, decode = [TopicPartition(topic, number) for number in range(partitions)], Decoder()
    async with started(client, kafka):
        with suppress(TimeoutError, KafkaError):  # We may have the right to write, and not to read.
            async with asyncio.timeout(_PATIENCE):
                client.assign(keys)
                firsts, ends = await client.beginning_offsets(keys), await client.end_offsets(keys)
                for key in keys:
                    back = max(_MESSAGES_A_SYMBOL * len(symbols), 2000)
                    client.seek(key, max(ends[key] - back, firsts[key]))
                while batches := await client.getmany(timeout_ms=1000):
                    for messages in batches.values():
                        _note(decode(messages), messages, found)
                    if all([await client.position(key) >= ends[key] for key in keys]):
                        break
    return {symbol: found[symbol] for symbol in symbols if symbol in found}


def _note(decoded: Decoded, messages: Sequence[Message], found: dict[str, int]) -> None:
    bars = decoded.bars
    for symbol, time, at in zip(bars.symbol, bars.time.tolist(), decoded.origins, strict=True):
        if can_resume_after(time, found.get(symbol, 0), messages[at].timestamp * MILLISECOND):
            found[symbol] = time
