"""The worker's readiness, and the one place that reports faults and warnings."""

import logging
from collections.abc import Hashable
from typing import Any

from jumpwatch.detector.service.observability.feed_health import FeedHealth
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Fault, Metrics


class Health:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics, self.feed = metrics, FeedHealth(metrics)
        self._obstacles: dict[Hashable, str] = {}
        self.warnings: dict[Hashable, str] = {}
        """What needs seeing to, though detection goes on."""
        metrics.ready.set_function(lambda: not self._obstacles)

    @property
    def obstacles(self) -> list[str]:
        return list(dict.fromkeys(self._obstacles.values()))

    @property
    def troubles(self) -> list[str]:
        return [*self.feed.current.values(), *self._metrics.problems.texts]

    def obstacle(self, key: Hashable) -> str | None:
        return self._obstacles.get(key)

    def fault(self, fault: Fault, message: str, count: int = 1, **fields: Any) -> None:
        self._metrics.faults.labels(fault).inc(count)
        log(logging.ERROR, message, fault=str(fault), **fields)

    def block(
        self, key: Hashable, message: str, fault: Fault | None = None, warn: bool = False
    ) -> None:
        """Be unready until `clear`. A fault or warning is reported once, however long it lasts."""
        if key not in self._obstacles:
            if fault:
                self.fault(fault, message)
            elif warn:
                log(logging.WARNING, message)
        self._obstacles[key] = message

    def clear(self, key: Hashable, message: str | None = None) -> None:
        if self._obstacles.pop(key, None) and message:
            log(logging.INFO, message)

    def warn(self, key: Hashable, message: str | None, fault: Fault | None = None) -> None:
        """It is reported whenever it changes, and None withdraws it."""
        if message is None:
            self.warnings.pop(key, None)
        elif self.warnings.get(key) != message:
            self.warnings[key] = message
            if fault:
                self.fault(fault, message)
            else:
                log(logging.WARNING, message)
