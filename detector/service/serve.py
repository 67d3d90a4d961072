"""Starting and stopping a worker with everything around it."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Any

from detector.engine.core import Engine
from detector.service.config import ServiceConfig
from detector.service.connections import started
from detector.service.decoding import Decoder
from detector.service.health import Health
from detector.service.logs import log
from detector.service.memory import settle_memory
from detector.service.metrics import Metrics
from detector.service.monitor import Monitor, watch_kafka
from detector.service.partition import Shared
from detector.service.processing import BarProcessor, Processor
from detector.service.records import skip_record_copies
from detector.service.worker import Worker, make_consumer
from detector.web.server import make_app, serving


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(
    config: ServiceConfig,
    new_engine: Callable[[], Engine],
    new_curves: Callable[[Metrics], Processor] | None = None,
) -> None:
    """Run until a signal comes. Servers must be there at the start; later they may come and go."""
    stop = stop_on_signals()
    skip_record_copies()
    engine, metrics, decode = new_engine(), Metrics(config.watch), Decoder(config.fields)
    shared = Shared(config, metrics, Health(metrics))
    shared.health.block("start", "compiling the kernels")
    async with AsyncExitStack() as stack:
        redis = await stack.enter_async_context(config.redis.connected())

        async def worker(own: ServiceConfig, new_processor: Callable[[], Any]) -> Worker[Any]:
            consumer = await stack.enter_async_context(started(make_consumer(own), config.kafka))
            return Worker(consumer, redis, new_processor, replace(shared, config=own))

        workers = [
            await worker(config, lambda: BarProcessor(new_engine(), decode, config, metrics))
        ]
        if new_curves:
            own = replace(config, topic=config.curve_topic, group=f"{config.group}-curves")
            workers.append(await worker(own, lambda: new_curves(metrics)))
        app = make_app(shared, engine)
        port = await stack.enter_async_context(serving(app, config.host, config.port))
        log(logging.INFO, "serving", url=f"http://{config.host}:{port}/", topic=config.topic)
        # Compiling on the loop, with the first batch, would outlast the session timeout.
        await asyncio.to_thread(engine.compile)
        settle_memory()
        monitor = Monitor(workers[0], workers, redis, engine.config, shared)
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(each.run(stop)) for each in workers]
            jobs = [*monitor.jobs(), *map(watch_kafka, workers)]
            background = [tasks.create_task(job) for job in jobs]
            await asyncio.sleep(0)  # Each worker now says what it waits for.
            shared.health.clear("start")
            await asyncio.wait(running)
            for task in background:
                task.cancel()
        await monitor.store_history()
    log(logging.INFO, "stopped")
