"""Starting and stopping a worker with everything around it."""

import asyncio
import gc
import logging
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from typing import Any

from jumpwatch.detector.engine.kernel_cache import load_kernels
from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.service.access.kafka import started
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.group_monitor import GroupMonitor
from jumpwatch.detector.service.kafka.aiokafka_hooks import create_no_topics, skip_record_copies
from jumpwatch.detector.service.kafka.probe import KafkaProbe
from jumpwatch.detector.service.kafka.reader import make_consumer
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.processor import BarProcessor, Processor
from jumpwatch.detector.service.store.redis.store import RedisStore, redis_store
from jumpwatch.detector.service.tasks import cancel, stop_on_signals
from jumpwatch.detector.service.worker import Worker
from jumpwatch.detector.web.server import make_app, serving


async def serve(
    config: ServiceConfig,
    new_markets: Callable[[], Markets],
    new_curves: Callable[[Metrics], Processor] | None = None,
) -> None:
    """Run until a signal comes. Servers must be there at the start; later they may come and go."""
    stop = stop_on_signals()
    skip_record_copies()
    create_no_topics()
    markets, metrics = new_markets(), Metrics(config.watch)
    decode = Decoder(config.fields, config.registry, markets.config.prices)
    shared = Shared(config, metrics, Health(metrics))
    shared.health.block("start", "compiling the kernels")
    async with AsyncExitStack() as stack:
        store = await stack.enter_async_context(redis_store(config.redis, config.prefix))

        async def worker(own: ServiceConfig, new_processor: Callable[[], Any]) -> Worker[Any]:
            consumer = await stack.enter_async_context(started(make_consumer(own), config.kafka))
            return Worker(consumer, store.redis, new_processor, replace(shared, config=own))

        workers = [
            await worker(
                config,
                lambda: BarProcessor(new_markets(), decode, config, metrics, shared.health.feed),
            )
        ]
        if new_curves:
            own = replace(config, topic=config.curve_topic, group=f"{config.group}-curves")
            workers.append(await worker(own, lambda: new_curves(metrics)))
        readers = config.redis.client()  # Its own connections, so that none starves the worker.
        stack.push_async_callback(readers.aclose)
        app = make_app(RedisStore(readers, config.prefix, config.redis.address), shared, markets)
        port = await stack.enter_async_context(serving(app, config.host, config.port))
        log(logging.INFO, "serving", url=f"http://{config.host}:{port}/", topic=config.topic)
        # Compiling on the loop, with the first batch, would outlast the session timeout.
        engine = next(iter(markets.engines.values()))
        await asyncio.to_thread(load_kernels, engine, partial(log, logging.INFO))
        # Batches of records set off full collections, and each would search all of Numba's
        # objects: a third of the time on a backlog.
        gc.collect()
        gc.freeze()
        monitor = GroupMonitor(workers[0], workers, store, markets)
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(each.run(stop)) for each in workers]
            probes = (KafkaProbe(each.reader, each.shared).run() for each in workers)
            jobs = [*monitor.jobs(), *probes]
            background = [tasks.create_task(job) for job in jobs]
            await asyncio.sleep(0)  # Each worker now says what it waits for.
            shared.health.clear("start")
            await asyncio.wait(running)
            await cancel(background)
        await monitor.store_history()
    log(logging.INFO, "stopped")
