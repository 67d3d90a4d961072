import pytest

from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.store.base import ClaimLost, Position
from jumpwatch.detector.service.store.redis.progress import RedisPartition
from tests.support.servers import RedisServer


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path) as made:
        yield made


@pytest.fixture
async def stores(server):
    """Two workers' views of one partition."""
    config = ServiceConfig(kafka=KafkaAccess(servers="unused:1"), redis=RedisAccess(server.url))
    async with config.redis.connected() as redis:
        yield [RedisPartition(redis, config, 0) for _ in range(2)]


def stream(server):
    return [fields[b"event"] for _, fields in server.client.xrange("jumpwatch:events")]


async def test_an_old_owner_can_neither_publish_nor_checkpoint(server, stores):
    old, new = stores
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
    assert stream(server) == [b"a"]
