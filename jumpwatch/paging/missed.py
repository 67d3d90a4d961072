"""What happened under each mute, until a message has told of it."""

from collections.abc import Iterator

import msgspec

from jumpwatch.paging.stories import Leg, Story
from jumpwatch.paging.summary import Ledger
from jumpwatch.paging.wishes import Wishes


class Missed(msgspec.Struct):
    ledgers: dict[str, Ledger] = {}
    """By the mute's pattern, in upper case."""

    def record(self, story: Story, leg: Leg, is_new: bool, wishes: Wishes) -> None:
        """An episode has begun or grown."""
        if mute := wishes.mute_of(story.symbol):
            ledger = self.ledgers.setdefault(mute.symbol.upper(), Ledger())
            ledger.record(leg.episode, story, leg)
            ledger.episodes = max(ledger.episodes + is_new, len(ledger.largest))

    def forget(self, episode: str) -> None:
        """It was a bad print, or a message names it after all."""
        for ledger in self.ledgers.values():
            kept = [entry for entry in ledger.largest if entry.key != episode]
            ledger.episodes -= len(ledger.largest) - len(kept)
            ledger.largest = kept

    def take_ended(self, wishes: Wishes) -> Iterator[tuple[str, Ledger]]:
        for pattern in sorted(self.ledgers.keys() - {each.symbol.upper() for each in wishes.mutes}):
            if (ledger := self.ledgers.pop(pattern)).largest:
                yield pattern, ledger
