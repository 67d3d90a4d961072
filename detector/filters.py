"""Choosing events: the same for `tail`, `notify` and the dashboard."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from jumpwatch.detector.bars import matches
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import MARKET, RAREST, Event, Kind, Status


def with_commas(values: Iterable[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, ",".join(values).split(","))))


def is_of_feed(event: Event) -> bool:
    """An incident, or the gap that comes with a change of unit. A file's artefact is neither."""
    return event.kind == "incident" or (event.reason == "unit_change" and event.model != "file")


@dataclass(frozen=True, kw_only=True)
class EventFilter:
    """An empty tuple passes everything. Sizes are about moves, and stop no incident."""

    symbol: tuple[str, ...] = ()
    """Names, or patterns with `*` and `?`. Each may be several, with commas."""
    kind: tuple[str, ...] = ()
    status: tuple[str, ...] = ()
    min_return: float = 0.0
    min_change: float = 0.0
    min_probability: float = 0.0
    min_volume_ratio: float = 0.0
    """Above zero, it stops every event whose source has no volume."""
    min_rarity: float = 0.0
    """In trading days. Above zero, it stops the kinds that have none."""

    def __post_init__(self) -> None:
        # A symbol's own name may hold a comma, so the whole text counts too.
        object.__setattr__(self, "symbol", tuple({*self.symbol, *with_commas(self.symbol)}))
        for name, allowed in (("kind", get_args(Kind)), ("status", get_args(Status))):
            object.__setattr__(self, name, with_commas(map(str.lower, getattr(self, name))))
            if not {*getattr(self, name)} <= {*allowed}:
                raise InputError(f"{name} must be one of {', '.join(allowed)}")
        sizes = self.min_return, self.min_change, self.min_volume_ratio, self.min_rarity
        if not (all(size >= 0 for size in sizes) and 0 <= self.min_probability <= 1):
            raise InputError("sizes and ratios must be at least 0, and a probability from 0 to 1")
        if self.min_rarity > RAREST:
            raise InputError(f"no rarity exceeds {RAREST:.0f} days, so nothing would pass")

    def __call__(self, event: Event) -> bool:
        return (
            self.passes_status(event)
            and (not self.kind or event.kind in self.kind)
            and (self._is_large(event) or is_of_feed(event))
            and (not self.symbol or self._is_named(event))
        )

    def _is_large(self, event: Event) -> bool:
        return (
            abs(event.log_return) >= self.min_return
            and abs(event.change) >= self.min_change
            and event.probability >= self.min_probability
            and (event.volume_ratio or 0.0) >= self.min_volume_ratio
            and (event.rarity or 0.0) >= self.min_rarity
        )

    def _is_named(self, event: Event) -> bool:
        """A silent feed is that of any symbol."""
        whole_feed = event.kind == "incident" and event.symbol == MARKET
        return whole_feed or any(matches(event.symbol, each) for each in self.symbol)

    def passes_status(self, event: Event) -> bool:
        return not self.status or event.status in self.status
