"""Market-wide stories: many symbols going one way, as one story with its leaders."""

from collections.abc import Iterable, Sequence
from statistics import median

import msgspec

from jumpwatch.paging.stories import Leg, Story, Why

Member = tuple[Story, Leg]

FEWEST, SHARE = 3, 0.3
"""So many of the symbols with a fresh leg in one direction make one, as a market event does."""
_LEADERS = 5
_GROWN, _WELL_BEYOND, _STANDS_OUT = 1.5, 1.25, 1.6


class MarketStory(msgspec.Struct):
    key: str
    interval: int
    start: int
    until: int
    sent: float = 0.0
    """Its `depth` in the last message, or zero before the first."""

    def is_over(self, now: int) -> bool:
        return self.until < now

    def news(self, members: Sequence[Member]) -> Why | None:
        if not self.sent:
            return Why.FIRST
        if depth(members) >= _GROWN * self.sent:
            return Why.GROWN
        ended = all(story.has_ended(leg) for story, leg in members[:_LEADERS])
        return Why.LAST_WORD if ended and depth(members) >= _WELL_BEYOND * self.sent else None

    def covers(self, leg: Leg) -> bool:
        """Whether the last message stands for this symbol's news too."""
        return (leg.size or 0.0) < _STANDS_OUT * self.sent


def members_of(stories: Iterable[Story], rising: bool, since: int) -> list[Member]:
    """Those with a leg in that direction that was fresh then, or came later. They are ranked.

    Symbols in differences have no percentage to share, and so are never members.
    """
    legs = ((story, story.leg(rising, since)) for story in stories)
    return ranked((story, leg) for story, leg in legs if leg and not leg.differences)


def ranked(members: Iterable[Member]) -> list[Member]:
    return sorted(members, key=lambda each: (-(each[1].size or 0), -each[1].length, each[0].symbol))


def depth(members: Sequence[Member]) -> float:
    """The leaders' median size."""
    return median(leg.size or 1.0 for _, leg in members[:_LEADERS])
