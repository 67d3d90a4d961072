"""Detected jumps against the true ones, while both still arrive."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

from jumpwatch.detector.events import Event

Key = tuple[str, str]
"""A symbol, and a bar's time."""
_MISSED_AFTER = 20
"""Bars, of which a verdict takes 8. No clock counts, so a server that pauses causes no miss."""


@dataclass
class Scoreboard:
    since: str | None = None
    """The time from which bars count."""
    found: int = 0
    false: int = 0
    missed: int = 0
    _numbers: dict[str, int] = field(default_factory=dict)
    """Each bar's place in the replay, by its time."""
    _awaited: set[Key] = field(default_factory=set)
    _outcomes: dict[Key, str] = field(default_factory=dict)
    """`found`, `missed` or `false`, oldest first."""

    def expect(self, time: str, jumping: Iterable[str]) -> None:
        """Call it for each bar in turn, with the symbols that truly jump in it."""
        self._numbers[time] = len(self._numbers)
        self._awaited.update((symbol, time) for symbol in jumping)

    def confirm(self, event: Event) -> bool:
        """Count a confirmed jump, and say if it is a true one."""
        key = event.symbol, event.time
        true = key in self._awaited
        self._awaited.discard(key)
        self._outcomes[key] = "found" if true else "false"
        self.found, self.false = self.found + true, self.false + (not true)
        return true

    def give_up(self, reached: str) -> list[Key]:
        """The true jumps whose verdicts would have come before an event of this time."""
        last = self._numbers.get(reached, 0) - _MISSED_AFTER
        overdue = sorted(key for key in self._awaited if self._numbers[key[1]] <= last)
        self._awaited.difference_update(overdue)
        self._outcomes.update(dict.fromkeys(overdue, "missed"))
        self.missed += len(overdue)
        return overdue

    def to_json(self) -> str:
        """For the dashboard."""
        recent = [[*key, outcome] for key, outcome in self._outcomes.items()][-1000:]
        return json.dumps(
            {"found": self.found, "missed": self.missed, "false": self.false, "recent": recent}
        )

    def __str__(self) -> str:
        precision = self.found / max(self.found + self.false, 1)
        recall = self.found / max(self.found + self.missed, 1)
        return (
            f"{self.found} true jumps found, {self.missed} missed, {self.false} false alarms: "
            f"precision {precision:.2f}, recall {recall:.2f}"
        )
