"""The day's ledger of episodes, from which the summary is written, and when that is due."""

from datetime import datetime, time, timedelta, tzinfo
from operator import attrgetter

import msgspec

from jumpwatch.detector.events import Event
from jumpwatch.detector.times import SECOND
from jumpwatch.paging.episodes import Episode, Leg

_LISTED = 5
_KEY = attrgetter("key")


class Entry(msgspec.Struct):
    key: str
    symbol: str
    leg: Leg


class Ledger(msgspec.Struct):
    """Since the last summary."""

    episodes: int = 0
    sent: int = 0
    """The episodes that a message named."""
    largest: list[Entry] = []

    def record(self, episode: Episode, event: Event) -> None:
        """The event has joined the episode."""
        if len(self.largest) == 2 * _LISTED and event.swing:
            floor = self.largest[-1].leg.size or 0.0
            if event.swing.size < floor and episode.key not in map(_KEY, self.largest):
                return
        best = max(episode.legs, key=_rank, default=None)
        known = next((entry.leg for entry in self.largest if entry.key == episode.key), None)
        if event.status != "retracted" and best and known and _rank(best) <= _rank(known):
            return
        kept = [entry for entry in self.largest if entry.key != episode.key]
        kept += [Entry(episode.key, episode.symbol, best)] if best else []
        self.largest = sorted(kept, key=lambda entry: _rank(entry.leg), reverse=True)[: 2 * _LISTED]

    def listed(self) -> list[Entry]:
        """The rest are kept in case one of these is retracted."""
        return self.largest[:_LISTED]


def last_due(at: time, zone: tzinfo | None, now: int) -> int:
    """When the wall clock last showed that time. Without a zone, the machine's."""
    today = datetime.fromtimestamp(now / SECOND, zone).date()
    moments = (datetime.combine(today - timedelta(back), at, zone) for back in range(3))
    return next(due for each in moments if (due := round(each.timestamp()) * SECOND) <= now)


def _rank(leg: Leg) -> tuple[float, float]:
    return leg.size or 0.0, leg.length
