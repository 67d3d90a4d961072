"""Tracks the problems of a worker's feed, for the log, the gauge and the reports."""

import logging
import time

from jumpwatch.detector.engine.diagnosis import Diagnosis, FeedProblem
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Metrics

PARTITIONER_ADVICE = (
    "a symbol arrived on two partitions, and each sees only part of its bars: key messages by "
    "symbol, and give producers on librdkafka partitioner=murmur2_random, to match Java's and ours"
)
_HALF_LIFE = 10.0
_IGNORED_AFTER, _FEWEST_IGNORED = 20.0, 10
_CLASH_SHOWN_FOR = 3600.0


class FeedHealth:
    def __init__(self, metrics: Metrics) -> None:
        self.diagnosis, self._metrics = Diagnosis(), metrics
        self.current: dict[FeedProblem, str] = {}
        self._ignored, self._ignored_since, self._updated = 0, 0.0, time.monotonic()
        self._patience = _IGNORED_AFTER
        self._clash: str | None = None
        self.contested: set[str] = set()
        """Symbols that have been on two partitions."""
        self.clashes_reported: set[str] = set()

    def observe_ignored(self, ignored: int, bars: int, interval: float) -> None:
        """Trades beside bars are normal, so it is a problem only while no bar comes at all."""
        if bars:
            self._ignored, self._patience = 0, _IGNORED_AFTER + 2 * interval
        elif ignored:
            self._ignored_since = self._ignored_since if self._ignored else time.monotonic()
            self._ignored += ignored

    def observe_contested(self, ages: dict[str, float]) -> None:
        """For each symbol, the seconds since it last changed its partition."""
        self.contested = set(ages)
        self._clash = next((name for name, age in ages.items() if age < _CLASH_SHOWN_FOR), None)

    def update(self) -> None:
        now, found = time.monotonic(), self.diagnosis.problems()
        self.diagnosis.fade(0.5 ** ((now - self._updated) / _HALF_LIFE))
        self._updated = now
        if self._ignored >= _FEWEST_IGNORED and now - self._ignored_since > self._patience:
            found[FeedProblem.IGNORED] = (
                "no message holds a bar, and all are ignored: for a vendor's trades or quotes give "
                "--prices trades or --prices quotes, and otherwise check --fields"
            )
        if self._clash:
            found[FeedProblem.SYMBOL_ON_TWO_PARTITIONS] = f"{PARTITIONER_ADVICE} ({self._clash})"
        for problem in FeedProblem:
            self._metrics.trouble.labels(problem).set(problem in found)
            if problem in found and problem not in self.current:
                log(logging.WARNING, found[problem], trouble=str(problem))
            elif problem in self.current and problem not in found:
                log(logging.INFO, "bars are judged again", trouble=str(problem))
        self.current = found
