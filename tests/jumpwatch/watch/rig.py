"""The worker and the monitor of `watch` in this process, without a feed or with one."""

from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np

from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.detector.service.store.base import START
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.watch import symbols
from jumpwatch.watch.monitor import LocalMonitor
from jumpwatch.watch.worker import LocalWorker
from tests.support.markets import markets
from tests.support.vendors.following import feed_from, following

SETTINGS = {"interval": "1m", "calendar": "24/7"}


class Rig:
    def __init__(self, store, rebuild_state, settings, **config):
        config, self.metrics = PipelineConfig(rebuild_state=rebuild_state, **config), Metrics()
        self.store, self.health = store, Health(self.metrics)
        shared, settings = Shared(config, self.metrics, self.health), SETTINGS | settings
        parts = Decoder(), config, self.metrics, self.health.feed
        self.worker = LocalWorker(store, lambda: BarProcessor(markets(**settings), *parts), shared)
        self.monitor = LocalMonitor(self.worker, store, markets(**settings), shared)

    async def fill(self, bars):
        async with self.worker.backfill(bars.symbol[:1], whole_feed=True):
            await self.worker.send(replace(bars, backfill=np.ones(len(bars), bool)), False)
            await self.worker.filled(bars.symbol[:1])

    async def entries(self):
        return (await self.store.events.page(START, 1000)).entries

    async def events(self):
        return [entry.event for entry in await self.entries()]

    def faults(self):
        samples = next(iter(self.metrics.faults.collect())).samples
        return {each.labels["fault"] for each in samples if each.value}


@asynccontextmanager
async def fed_rig(folder, server, *arguments, **waits):
    """Once it is live. Leaving it stores nothing more, as a kill does."""
    async with sqlite_store(folder, writer=True) as store:
        await store.journal.belong_to(arguments[0])
        await symbols.enrol(store, feed_from(*arguments).selection)
        rig = Rig(store, False, {})
        await rig.worker.restore()
        await rig.worker.replay()
        rig.worker.causes = []
        async with following(server, *arguments, sink=rig.worker, **waits) as feed:
            await feed.until(rig.worker.caught_up.is_set)
            yield rig, feed
