"""The day's ledger of episodes, from which the summary is written."""

import msgspec

from jumpwatch.detector.times import MINUTE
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


def _rank(leg: Leg) -> tuple[float, float]:
    return leg.size or 0.0, leg.length
