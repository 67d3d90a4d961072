"""The monitor of the one partition that `watch` has."""

from collections.abc import Collection

import numpy as np

from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.monitor import Monitor
from jumpwatch.detector.service.partition import Partition, Shared
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.detector.service.store.base import Store
from jumpwatch.watch.worker import LocalWorker


class LocalMonitor(Monitor):
    def __init__(
        self, worker: LocalWorker, store: Store, markets: Markets, shared: Shared[PipelineConfig]
    ) -> None:
        super().__init__(store, markets, shared)
        self._worker = worker
        worker.on_backfilled = self._complete

    async def _complete(self) -> None:
        """Store all that a backfill has led to, so that one digest has it."""
        await self.decide_markets(1)
        await self.store_history()

    def _partitions(self) -> Collection[Partition[BarProcessor]]:
        return [self._worker.partition] if self._worker.partition else []

    def _lag(self) -> int:
        return self._worker.lag

    def _market_partitions(self) -> int:
        """A bar may be missing symbols until the feed has caught up."""
        return int(self._worker.caught_up.is_set())

    def _followed(self, engine: Engine) -> np.ndarray:
        return np.array([name in self._worker.symbols for name in engine.symbols.names], bool)
