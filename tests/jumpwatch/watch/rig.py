"""The worker and the monitor of `watch` in this process, without a feed."""

from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.detector.service.store.base import START
from jumpwatch.watch.monitor import LocalMonitor
from jumpwatch.watch.worker import LocalWorker
from tests.support.markets import markets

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
            await self.worker.send(bars, live=False)
            await self.worker.filled(bars.symbol[:1])

    async def entries(self):
        return (await self.store.events.page(START, 1000)).entries

    async def events(self):
        return [entry.event for entry in await self.entries()]

    def faults(self):
        samples = next(iter(self.metrics.faults.collect())).samples
        return {each.labels["fault"] for each in samples if each.value}
