"""A failover can leave a reader with a cursor from a history that the new primary never had."""

import pytest
from redis.asyncio import Redis

from jumpwatch.detector.service.store.redis.store import RedisStore
from jumpwatch.notify.cursor import Cursor
from tests.support.entries import STREAM, entry_at, event_at
from tests.support.servers import RedisServer

COMMON = [-90, -70, 1, 2]


async def add(redis, seconds):
    for second in seconds:
        await redis.xadd(STREAM, {"event": event_at(second).to_json()}, id=entry_at(second))


async def drained(cursor):
    found = []
    while entries := await cursor.read(2, 0.01):
        found += [int(entry.event.id) for entry in entries]
    await cursor.save()
    return found


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("promoted", [[3, 4, 5], [3, 4, 5, 9]])
async def test_events_that_only_the_new_primary_has_are_not_passed_over(
    tmp_path, promoted, restart
):
    with RedisServer(tmp_path) as server:
        async with Redis.from_url(server.url) as redis:
            cursor = Cursor(RedisStore(redis, "jumpwatch"), "hook")
            await cursor.load()
            await add(redis, [*COMMON, 6, 7, 8])
            assert await drained(cursor) == [*COMMON, 6, 7, 8]
            await redis.delete(STREAM)
            await add(redis, COMMON + promoted)
            if restart:
                cursor = Cursor(RedisStore(redis, "jumpwatch"), "hook")
                await cursor.load()
            assert await drained(cursor) == ([1, 2] if restart else []) + promoted
            assert not cursor.lost
            assert await drained(cursor) == []
