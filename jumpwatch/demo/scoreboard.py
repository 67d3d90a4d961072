"""Detected jumps against the true ones, while both still arrive."""

import json
from dataclasses import dataclass, field

from jumpwatch.detector.events import Event

Key = tuple[str, str]
"""A symbol, and a bar's time."""


@dataclass
class Scoreboard:
    since: str | None = None
    """The time from which bars count."""
    found: int = 0
    false: int = 0
    missed: int = 0
    _awaited: dict[Key, float] = field(default_factory=dict)
    _outcomes: dict[Key, str] = field(default_factory=dict)
    """`found`, `missed` or `false`, oldest first."""

    def expect(self, key: Key, deadline: float) -> None:
        self._awaited[key] = deadline

    def confirm(self, event: Event) -> bool:
        """Count a confirmed jump, and say if it is a true one."""
        key = event.symbol, event.time
        late = self._outcomes.get(key) == "missed"
        true = self._awaited.pop(key, None) is not None or late
        self._outcomes[key] = "found" if true else "false"
        self.found, self.false = self.found + true, self.false + (not true)
        self.missed -= late
        return true

    def give_up(self, now: float) -> list[Key]:
        """The true jumps whose time has just run out."""
        overdue = [key for key, deadline in self._awaited.items() if deadline <= now]
        for key in overdue:
            del self._awaited[key]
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
