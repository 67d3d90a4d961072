"""A ledger of episodes: the day's for the summary, or those under one mute."""

import msgspec

from jumpwatch.detector.times import MINUTE
from jumpwatch.paging import facts
from jumpwatch.paging.stories import Leg, Story
from jumpwatch.paging.venues import is_same_move

_LISTED = 5


class Entry(msgspec.Struct):
    key: str
    symbol: str
    leg: Leg
    interval: int = MINUTE

    def fact(self) -> facts.Fact:
        return facts.of_episode(self.symbol, self.interval, self.leg, self.leg.price)


class Ledger(msgspec.Struct):
    episodes: int = 0
    sent: int = 0
    """The episodes that a message named."""
    largest: list[Entry] = []
    incidents: int = 0
    """Those that began."""

    def record(self, episode: str, story: Story, leg: Leg | None) -> None:
        """How an episode now stands, or that nothing is left of it."""
        kept = [entry for entry in self.largest if entry.key != episode]
        if leg and (len(kept) < 2 * _LISTED or _rank(leg) > _rank(kept[-1].leg)):
            kept.append(Entry(episode, story.symbol, leg, story.interval))
            kept.sort(key=lambda entry: _rank(entry.leg), reverse=True)
        self.largest = kept[: 2 * _LISTED]

    def listed(self) -> list[Entry]:
        """A move once, whatever its venues. The rest are kept in case one is retracted."""
        found: list[Entry] = []
        for each in self.largest:
            if not any(is_same_move(each, each.leg, other, other.leg) for other in found):
                found.append(each)
        return found[:_LISTED]


def _rank(leg: Leg) -> tuple[float, float]:
    return leg.size or 0.0, leg.length
