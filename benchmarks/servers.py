"""A real worker process between Apache Kafka and an append-only Redis."""

import asyncio
import atexit
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from jumpwatch.detector.bars import Bars
from jumpwatch.replay.kafka.producer import bar_producer
from tests.support.deployment import Deployment
from tests.support.servers import ApacheKafka, RedisServer

DEFAULTS = ("--checkpoint-every", 5, "--session-timeout", 10)
WARM = 60


@cache
def _broker() -> Any:
    stack, ApacheKafka.quick_start = ExitStack(), False
    atexit.register(stack.close)
    return stack.enter_context(
        ApacheKafka(Path(stack.enter_context(tempfile.TemporaryDirectory())))
    )


@contextmanager
def deployed() -> Iterator[Any]:
    with (
        # A child of Redis that rewrites its log may outlive it for a moment.
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        RedisServer(Path(folder)) as redis,
        Deployment(_broker().address, redis, Path(folder)) as deployment,
    ):
        yield deployment


def send(deployment: Any, batches: Iterator[Bars] | list[Bars]) -> int:
    async def produce() -> int:
        async with bar_producer(deployment.kafka, deployment.topic) as producer:
            for bars in batches:
                await producer.send(bars)
            return producer.sent

    return asyncio.run(produce())


def until_read(worker: Any, count: int) -> None:
    while worker.metric("messages_total") < count:
        worker.child.check()
        time.sleep(0.5)
