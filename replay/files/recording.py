"""A file's bars in memory, with an account of how they were read."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from detector.bars import Bars
from detector.compiled import Array
from detector.times import format_time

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

    def notes(self) -> list[str]:
        return [
            f"skipped {count:,} with {cause}: line {', '.join(map(str, self.lines[cause]))}"
            + (", …" if count > len(self.lines[cause]) else "")
            for cause, count in self.counts.items()
        ]


@dataclass(frozen=True)
class Recording:
    """Each symbol's bars are in order of time, and none repeats."""

    name: str
    symbols: list[str]
    code: Array
    """For each bar, an index into `symbols`."""
    time: Array
    close: Array
    interval: str
    calendar: str
    zone: str | None
    """The zone that was assumed, if the file's times had none."""
    facts: dict[str, Any]
    skipped: Skipped

    def __len__(self) -> int:
        return len(self.time)

    def chunks(self, size: int = 1 << 16) -> Iterator[Bars]:
        names = np.array(self.symbols, object)
        for start in range(0, len(self), size):
            part = slice(start, start + size)
            yield Bars(names[self.code[part]].tolist(), self.time[part], self.close[part])

    def by_time(self) -> "Recording":
        """With all symbols interleaved, as a feed would send them."""
        return self._select(np.argsort(self.time, kind="stable"))

    def before(self, moment: int) -> "Recording":
        return self._select(self.time < moment)

    def _select(self, rows: Array) -> "Recording":
        return replace(self, code=self.code[rows], time=self.time[rows], close=self.close[rows])

    def summary(self) -> dict[str, Any]:
        """What `inspect` shows. Times without an offset stay as written, unless --tz gave one."""
        ends = {
            "first": int(self.time.argmin()),
            "last": len(self) - 1 - int(self.time[::-1].argmax()),
        }
        summary: dict[str, Any] = {
            "file": self.name,
            "bars": len(self),
            "symbols": len(self.symbols),
        }
        for end, at in ends.items():
            moment = int(self.time[at])
            summary[f"{end}_time"] = (
                _wall_clock(moment, self.zone) if self.zone else format_time(moment)
            )
            summary[f"{end}_time_utc"] = format_time(moment)
            summary[f"{end}_close"] = float(self.close[at])
        skipped = {
            c: {"count": n, "lines": self.skipped.lines[c]} for c, n in self.skipped.counts.items()
        }
        known = {
            "interval": self.interval,
            "calendar": self.calendar,
            "symbol_names": self.symbols[:20],
        }
        return summary | known | self.facts | {"skipped": skipped}

    def assumptions(self) -> str:
        """One line on how the file was read."""
        facts = self.facts
        whose = self.symbols[0] if len(self.symbols) == 1 else f"{len(self.symbols):,} symbols"
        parts = [
            f"{len(self):,} {self.interval} bars of {whose}",
            f"times from {facts['time_column']!r}",
        ]
        parts.append(
            f"closes from {facts['close_column']!r}" if facts["close_column"] else "a column each"
        )
        usual = {"decimal": ".", "row_order": "oldest first", "stamps": "open", "encoding": "utf-8"}
        for name in ("encoding", "decimal", "date_order", "epoch_unit", "row_order", "stamps"):
            if facts.get(name) not in (None, usual.get(name)):
                parts.append(f"{name.replace('_', ' ')} {facts[name]!r}")
        if self.zone:
            parts.append(f"times taken as {self.zone} (--tz)")
        return f"{self.name}: {', '.join(parts)}"


def _wall_clock(moment: int, zone: str) -> str:
    local = datetime.fromisoformat(format_time(moment)).astimezone(ZoneInfo(zone))
    return local.replace(tzinfo=None).isoformat()
