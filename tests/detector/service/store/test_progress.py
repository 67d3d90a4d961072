import asyncio

import pytest

from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.store.progress import ClaimLost, PartitionStore, Position
from tests.support.servers import RedisServer


@pytest.fixture
def with_stores(tmp_path):
    """Runs a coroutine function on two workers' views of one partition, and gives the stream."""

    def run(scenario):
        with RedisServer(tmp_path) as server:
            config = ServiceConfig(
                kafka=KafkaAccess(servers="unused:1"), redis=RedisAccess(server.url)
            )

            async def play():
                async with config.redis.connected() as redis:
                    await scenario(*(PartitionStore(redis, config, 0) for _ in range(2)))

            asyncio.run(play())
            return [fields[b"event"] for _, fields in server.client.xrange("jumpwatch:events")]

    return run


def test_a_publish_whose_reply_was_lost_can_be_repeated(with_stores):
    async def scenario(store, _):
        await store.claim()
        await store.publish(5, [b"a", b"b"], [])
        store.published = -1
        await store.publish(5, [b"a", b"b"], [])
        await store.publish(6, [b"c"], [])

    assert with_stores(scenario) == [b"a", b"b", b"c"]


def test_an_old_owner_can_neither_publish_nor_checkpoint(with_stores):
    async def scenario(old, new):
        await old.claim()
        await old.publish(5, [b"a"], [])
        await old.save_checkpoint(bytearray(b"state"), Position(3, 9))
        assert (await new.claim()).position == Position(3, 9)
        assert new.published == 5
        with pytest.raises(ClaimLost):
            await old.publish(9, [b"stale"], [])
        with pytest.raises(ClaimLost):
            await old.save_checkpoint(bytearray(b"stale"), Position(9, 9))
        assert await new.load_checkpoint() == b"state"

    assert with_stores(scenario) == [b"a"]


def test_a_checkpoint_of_many_pieces_comes_back_whole(with_stores):
    async def scenario(store, _):
        data = bytearray(range(251)) * 15_000
        await store.claim()
        await store.save_checkpoint(data, Position(1, 1))
        assert await store.load_checkpoint() == data

    with_stores(scenario)
