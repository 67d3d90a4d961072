"""Holds events until their bar is whole, since partitions publish one after another."""

from dataclasses import dataclass, field

from jumpwatch.detector.engine.market_events import FEWEST
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.base import LONGEST_WAIT
from jumpwatch.detector.times import parse_time
from jumpwatch.paging.stories import bar_length, known_at

_QUIET, _QUIET_FOR_MARKET, _LONGEST = 1.0, LONGEST_WAIT + 2, 30.0
"""Seconds without an event of the bar or an earlier one; the same while a market event may come;
and in all."""


@dataclass
class _Bar:
    first_heard: float
    last_heard: float = 0.0
    events: list[Event] = field(default_factory=list)
    alerts: int = 0
    has_market_event: bool = False


class Gathering:
    """Its times are seconds on any steady clock."""

    def __init__(self) -> None:
        self._bars: dict[int, _Bar] = {}

    def __bool__(self) -> bool:
        return bool(self._bars)

    def add(self, event: Event, now: float) -> None:
        time = known_at(event)
        bar = self._bars.setdefault(time, _Bar(now))
        bar.events.append(event)
        bar.last_heard = now
        bar.alerts += event.kind in ("jump", "gap") and time == parse_time(event.time) + bar_length(
            event.interval
        )
        bar.has_market_event |= event.kind == "market"

    def events(self) -> list[Event]:
        return [event for bar in self._bars.values() for event in bar.events]

    def take(self, now: float) -> tuple[list[Event], float]:
        """The events of the bars that are whole, and the seconds until the next may be."""
        whole: list[Event] = []
        heard = -float("inf")
        for time, bar in sorted(self._bars.items()):
            heard = max(heard, bar.last_heard)
            crowded = bar.alerts >= FEWEST and not bar.has_market_event
            due = max(heard + _QUIET, bar.last_heard + _QUIET_FOR_MARKET * crowded)
            if (left := min(due, bar.first_heard + _LONGEST) - now) > 0:
                return whole, left
            whole += self._bars.pop(time).events
        return whole, float("inf")
