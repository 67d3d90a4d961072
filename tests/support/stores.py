"""Fixtures that run a test on Redis and on SQLite, and a way to put a market into either."""

import itertools

import pytest

from jumpwatch.detector.engine.market_returns import page_parts
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.store.base import Tallies
from jumpwatch.detector.service.store.redis.store import redis_store
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from tests.support.markets import engine
from tests.support.servers import RedisServer


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as made:
        yield made


@pytest.fixture(params=["redis", "sqlite"])
def opened(request, tmp_path):
    """Each use is as a new process's."""
    if request.param == "sqlite":
        return lambda: sqlite_store(tmp_path, writer=True)
    server = request.getfixturevalue("redis_server")
    server.client.flushall()
    return lambda: redis_store(RedisAccess(server.url), PipelineConfig().prefix)


@pytest.fixture
async def store(opened):
    async with opened() as made:
        yield made


async def market_feed(store, **settings):
    """Gives a function that takes bars through an engine into the store's market."""
    detector, offsets = engine(**settings), itertools.count()
    await (partition := store.partition(PipelineConfig(), 0)).claim()

    async def push(bars):
        parts = list(page_parts(detector.push(bars), detector.config))
        await partition.publish(next(offsets), [], [], Tallies(pages=parts))

    return push
