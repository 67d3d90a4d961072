"""The day's ledger of episodes, from which the summary is written, and when that is due."""

from datetime import datetime, time, timedelta, tzinfo

import msgspec

from jumpwatch.detector.times import MINUTE, SECOND
from jumpwatch.paging.stories import Leg, Story

_LISTED = 5


class Entry(msgspec.Struct):
    key: str
    symbol: str
    leg: Leg
    interval: int = MINUTE


class Ledger(msgspec.Struct):
    """Since the last summary."""

    episodes: int = 0
    sent: int = 0
    """The episodes that a message named."""
    largest: list[Entry] = []

    def record(self, episode: str, story: Story, leg: Leg | None) -> None:
        """How an episode now stands, or that nothing is left of it."""
        kept = [entry for entry in self.largest if entry.key != episode]
        if leg and (len(kept) < 2 * _LISTED or _rank(leg) > _rank(kept[-1].leg)):
            kept.append(Entry(episode, story.symbol, leg, story.interval))
            kept.sort(key=lambda entry: _rank(entry.leg), reverse=True)
        self.largest = kept[: 2 * _LISTED]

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
