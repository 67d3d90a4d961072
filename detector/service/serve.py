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
from detector.service.monitor import Monitor
from detector.service.partition import Shared
from detector.service.records import skip_record_copies
from detector.service.worker import Worker, make_consumer
from detector.web.server import make_app, serving


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(config: ServiceConfig, new_engine: Callable[[], Engine]) -> None:
    """Run until a signal comes. Servers must be there at the start; later they may come and go."""
    stop = stop_on_signals()
    skip_record_copies()
    engine = new_engine()
    metrics = Metrics(config.watch)
    shared = Shared(config, metrics, Health(metrics), Decoder(config.fields))
    shared.health.block("group", "compiling the kernels")
    async with (
        config.redis.connected() as redis,
        started(make_consumer(config), config.kafka) as consumer,
        serving(make_app(shared, engine), config.host, config.port) as port,
    ):
        log(logging.INFO, "serving", url=f"http://{config.host}:{port}/", topic=config.topic)
        # Compiling on the loop, with the first batch, would outlast the session timeout.
        await asyncio.to_thread(engine.compile)
        # Each batch makes thousands of short-lived records, and none of them is in a cycle.
        gc.freeze()
        gc.set_threshold(100_000)
        worker = Worker(consumer, redis, new_engine, shared)
        monitor = Monitor(worker, consumer, redis, engine.config, shared)
        async with asyncio.TaskGroup() as tasks:
            background = [tasks.create_task(job) for job in monitor.jobs()]
            await worker.run(stop)
            for task in background:
                task.cancel()
    log(logging.INFO, "stopped")
