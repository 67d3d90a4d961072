"""Starting and stopping a worker with everything around it."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable

from detector.engine.core import Engine
from detector.service.config import ServiceConfig
from detector.service.connections import started
from detector.service.decoding import Decoder
from detector.service.health import Health
from detector.service.logs import log
from detector.service.metrics import Metrics
from detector.service.monitor import attach_gauges, watch_kafka
from detector.service.partition import Shared
from detector.service.web import make_app, serving
from detector.service.worker import Worker, make_consumer


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(config: ServiceConfig, new_engine: Callable[[], Engine]) -> None:
    """Run until a signal comes. Servers must be there at the start; later they may come and go."""
    stop = stop_on_signals()
    metrics = Metrics()
    shared = Shared(config, metrics, Health(metrics), Decoder())
    shared.health.block("group", "compiling the kernels")
    async with (
        config.redis.connected() as redis,
        started(make_consumer(config), config.kafka) as consumer,
        serving(make_app(shared), config.host, config.port) as port,
    ):
        log(logging.INFO, "serving", url=f"http://{config.host}:{port}/", topic=config.topic)
        # Compiling on the loop, with the first batch, would outlast the session timeout.
        await asyncio.to_thread(lambda: new_engine().compile())
        # Each batch makes thousands of short-lived records, and none of them is in a cycle.
        gc.freeze()
        gc.set_threshold(100_000)
        worker = Worker(consumer, redis, new_engine, shared)
        attach_gauges(worker, consumer, shared)
        watcher = asyncio.create_task(watch_kafka(consumer, shared))
        try:
            await worker.run(stop)
        finally:
            watcher.cancel()
    log(logging.INFO, "stopped")
