"""Where each symbol's bars end in a topic, so that a feed that restarts sends none twice."""

import asyncio
from collections.abc import Collection
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from jumpwatch.detector.service.access.kafka import KafkaAccess, started
from jumpwatch.detector.service.decode.decoder import Decoder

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
                        bars = decode(messages).bars
                        found.update(zip(bars.symbol, bars.time.tolist(), strict=True))
                    if all([await client.position(key) >= ends[key] for key in keys]):
                        break
    return {symbol: found[symbol] for symbol in symbols if symbol in found}
