"""The account of rows that gave no bar."""

from dataclasses import dataclass, field

import numpy as np

from jumpwatch.detector.compiled import Array

REPEAT = "a time that repeats (the last stands)"
_SHOWN_LINES = 5


@dataclass
class Skipped:
    """Rows that gave no bar, by cause."""

    counts: dict[str, int] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)

    def add(self, cause: str, lines: Array) -> None:
        if len(lines):
            self.counts[cause] = self.counts.get(cause, 0) + len(lines)
            known = [*self.lines.get(cause, []), *np.unique(lines)[:_SHOWN_LINES].tolist()]
            self.lines[cause] = sorted({*known})[:_SHOWN_LINES]

    @property
    def repeats(self) -> int:
        return self.counts.get(REPEAT, 0)

    def notes(self) -> list[str]:
        return [
            f"skipped {count:,} with {cause}: line {', '.join(map(str, self.lines[cause]))}"
            + (", …" if count > len(self.lines[cause]) else "")
            for cause, count in self.counts.items()
        ]
