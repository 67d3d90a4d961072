"""What stands between the worker and being ready, and the one place that reports faults."""

import logging
from collections.abc import Hashable
from typing import Any

from detector.service.logs import log
from detector.service.metrics import Fault, Metrics


class Health:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._obstacles: dict[Hashable, str] = {}
        metrics.ready.set_function(lambda: not self._obstacles)

    @property
    def obstacles(self) -> list[str]:
        return list(dict.fromkeys(self._obstacles.values()))

    def obstacle(self, key: Hashable) -> str | None:
        return self._obstacles.get(key)

    def fault(self, fault: Fault, message: str, count: int = 1, **fields: Any) -> None:
        self._metrics.faults.labels(fault).inc(count)
        log(logging.ERROR, message, fault=str(fault), **fields)

    def block(self, key: Hashable, message: str, fault: Fault | None = None, **fields: Any) -> None:
        """Be unready until `clear`. A fault is reported once, however long it lasts."""
        if fault and key not in self._obstacles:
            self.fault(fault, message, **fields)
        self._obstacles[key] = message

    def clear(self, key: Hashable, message: str | None = None) -> None:
        if self._obstacles.pop(key, None) and message:
            log(logging.INFO, message)
