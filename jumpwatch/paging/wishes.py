"""What a person wants to hear just now. It may change from one bar to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jumpwatch.detector.bars import split_series

if TYPE_CHECKING:  # A scan has no use for the store.
    from jumpwatch.detector.service.control.state import Mute

STAR = 1.5
"""A starred symbol's sizes count so many times. `python -m benchmarks.limits` shows the effect."""


@dataclass(frozen=True)
class Wishes:
    budget: float | None = None
    mutes: "Sequence[Mute]" = ()
    stars: frozenset[str] = frozenset()
    """In upper case."""
    quiet: bool = False
    """It is their quiet hours."""

    def mute_of(self, symbol: str) -> "Mute | None":
        return next((mute for mute in self.mutes if mute.covers(symbol)), None)

    def is_starred(self, symbol: str) -> bool:
        """A symbol's star is that of all its venues."""
        name = symbol.upper()
        return bool(self.stars) and (name in self.stars or split_series(name)[0] in self.stars)

    def weight(self, symbol: str) -> float:
        return STAR if self.is_starred(symbol) else 1.0
