"""Each worker's status report, shared through the store so that any one can show them all."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import msgspec

from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.times import SECOND, parse_time

FRESH_SECONDS = 5
"""A worker whose report is older counts as gone."""
BY_THE_CLOCK = "clock"
"""The `model` of an incident that stands for a silent partition. No engine has published it."""


class Incident(msgspec.Struct, frozen=True, gc=False):
    event: Event
    muted: bool = False


def weight(incident: Incident) -> tuple[bool, bool, str, str]:
    """The last in this order come first: not muted, then of a whole partition, then the newest."""
    event = incident.event
    whole = event.symbol == MARKET or event.model == BY_THE_CLOCK
    return not incident.muted, whole, event.time, event.symbol


class Report(msgspec.Struct, kw_only=True):
    worker: str
    waiting_for: list[str] = []
    partitions: list[int] = []
    bars_per_second: float = 0.0
    lag: int = 0
    symbols: int = 0
    warming: int = 0
    stale: int = 0
    rejected: int = 0
    outside_hours: int = 0
    market_open: bool = False
    silence_seconds: int = 0
    stale_symbols: list[str] = []
    warming_symbols: list[str] = []
    troubles: list[str] = []
    """Why most of what arrives cannot be judged, or people do not hear, each with its remedy."""
    warnings: list[str] = []
    """What needs seeing to, though bars are judged."""
    silent: dict[str, int] = {}
    """For each calendar that it has symbols of: the seconds of an open market's silence, once that
    is too long, and otherwise 0."""
    delay: float = 0.0
    """Seconds by which its feed is behind the market, by the plan."""
    last_bar_at: dict[str, float] = {}
    """For each calendar that it has judged a bar of: when, in seconds since the epoch."""
    feed_time: float = 0.0
    """The time that its feed has reached, in seconds since the epoch. A replay has its own."""
    incidents: list[Incident] = []
    """The first few of those that are open."""
    open_incidents: dict[str, int] = {}
    """How many are open and not muted, by reason."""
    muted_incidents: int = 0


class Open(msgspec.Struct):
    """The incidents that are open now, over all workers."""

    counts: dict[str, int]
    """Of those that are not muted, by reason."""
    muted: int
    listed: list[Incident]
    feed_time: float

    @property
    def unlisted(self) -> int:
        return max(sum(self.counts.values()) + self.muted - len(self.listed), 0)

    def seconds(self, event: Event) -> int:
        """For how long it has lasted."""
        now = max(self.feed_time, parse_time(event.as_of or event.time) / SECOND)
        return round(now - parse_time(event.time) / SECOND)

    def described(self, incident: Incident) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(incident.event)
        return fields | {"seconds": self.seconds(incident.event), "muted": incident.muted}

    def as_json(self) -> dict[str, Any]:
        counts = {"counts": self.counts, "muted": self.muted, "unlisted": self.unlisted}
        return {"open": list(map(self.described, self.listed)), **counts}


def open_incidents(workers: Sequence[Report]) -> Open:
    """A partition that has just moved is in the last reports of both its owners."""
    counts = sum((Counter(worker.open_incidents) for worker in workers), Counter[str]())
    muted, listed = sum(worker.muted_incidents for worker in workers), dict[str, Incident]()
    for each in (each for worker in workers for each in worker.incidents):
        if each.event.id not in listed:
            listed[each.event.id] = each
        elif each.muted:
            muted -= 1
        else:
            counts[str(each.event.reason)] -= 1
    feed_time = max((worker.feed_time for worker in workers), default=0.0)
    return Open(dict(+counts), muted, sorted(listed.values(), key=weight, reverse=True), feed_time)


def silences(workers: Sequence[Report]) -> dict[str, int]:
    """The seconds of each open market that no worker has heard from for too long."""
    names = sorted({name for worker in workers for name in worker.silent})
    least = {n: min(worker.silent[n] for worker in workers if n in worker.silent) for n in names}
    return {name: seconds for name, seconds in least.items() if seconds}


def problems(workers: list[Report]) -> list[str]:
    """Everything that keeps bars from being judged, over all workers."""
    found = [text for worker in workers for text in (*worker.waiting_for, *worker.troubles)]
    for name, seconds in silences(workers).items():
        found.append(f"no bar for {round(seconds / 60)} minutes of trading at {name}")
    return list(dict.fromkeys(found)) if workers else ["no worker has reported in the last seconds"]


def warnings(workers: list[Report]) -> list[str]:
    return list(dict.fromkeys(text for worker in workers for text in worker.warnings))
