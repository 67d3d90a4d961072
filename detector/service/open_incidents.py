"""The incidents that are open in a worker's partitions, for its report and its gauge."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.control.state import Mute
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.store.worker_reports import Incident, Report, weight

_NAMED = 50
"""Incidents that a report lists, in about 20 KB. It counts them all."""


class OpenIncidents:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._by_partition: dict[int, Sequence[Event]] = {}
        self._mutes: Sequence[Mute] = ()
        self._is_muted: dict[str, bool] = {}
        """By symbol, since matching thousands against every mute would take too long."""

    def observe_mutes(self, mutes: Sequence[Mute]) -> None:
        if mutes != self._mutes:
            self._mutes, self._is_muted = mutes, {}

    def observe(self, found: Mapping[int, Sequence[Event]], rebalancing: bool) -> None:
        """A rebalance takes every partition away for a moment, but their incidents go on."""
        self._by_partition = {**(self._by_partition if rebalancing else {}), **found}
        known = self._is_muted
        self._is_muted = {
            name: known[name] if name in known else any(each.covers(name) for each in self._mutes)
            for name in {event.symbol for own in self._by_partition.values() for event in own}
        }
        self._metrics.show_open(Counter((e.event.reason, e.muted) for e in self._all()))

    def add_to(self, report: Report) -> None:
        found = self._all()
        report.incidents = heapq.nlargest(_NAMED, found, key=weight)
        report.open_incidents = dict(Counter(str(e.event.reason) for e in found if not e.muted))
        report.muted_incidents = sum(each.muted for each in found)

    def _all(self) -> list[Incident]:
        events = (event for own in self._by_partition.values() for event in own)
        return [Incident(event, self._is_muted[event.symbol]) for event in events]
