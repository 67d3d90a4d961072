from collections.abc import AsyncIterator

from redis.asyncio import Redis

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.redis.event_stream import RedisEvents


async def follow_events(redis: Redis, prefix: str, after: str) -> AsyncIterator[tuple[str, Event]]:
    async for entry in RedisEvents(redis, prefix).follow(after):
        yield entry.id, entry.event
