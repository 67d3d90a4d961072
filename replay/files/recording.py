"""A file's bars in memory, with an account of how they were read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars, split_series
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.loading import shown_name
from jumpwatch.detector.times import format_time
from jumpwatch.replay.files.artefacts import Adjustment
from jumpwatch.replay.files.calendars.inferred import OWN
from jumpwatch.replay.files.rows import Skipped


@dataclass(frozen=True)
class Recording:
    """Each symbol's bars are in order of time, and none repeats."""

    name: str
    symbols: list[str]
    code: Array
    """For each bar, an index into `symbols`."""
    time: Array
    close: Array
    candle: dict[str, Array]
    """Those of `CANDLE_COLUMNS` that the file has. Like the closes, they are as written."""
    adjustment: Adjustment
    interval: str
    calendar: str
    """That of most symbols, with any patterns that were given."""
    calendars: dict[str, str]
    """By symbol, where another was guessed."""
    guessed: bool
    """No calendar was named."""
    zone: str | None
    """The zone that was assumed, if the file's times had none."""
    facts: dict[str, Any]
    skipped: Skipped
    remarks: list[str]

    def __len__(self) -> int:
        return len(self.time)

    def calendar_of(self, symbol: str) -> str:
        """Patterns that were given are left to the caller."""
        return self.calendars.get(symbol) or self.calendar.partition(",")[0]

    @property
    def live_calendar(self) -> str:
        """The nearest that another process can load, or that goes on after the file."""
        default, comma, patterns = self.calendar.partition(",")
        name = shown_name(default).removesuffix(f"+{OWN}")
        return ("24/7" if name == OWN else name) + comma + patterns

    @property
    def venues(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (split_series(each)[1] for each in self.symbols))))

    def is_by_time(self) -> bool:
        """Whether its bars come as a feed would send them."""
        return bool((self.time[1:] >= self.time[:-1]).all())

    def parts(self) -> Iterator["Recording"]:
        """Each has its bars in memory."""
        yield self

    def chunks(self, size: int = 1 << 16, unadjusted: bool = False) -> Iterator[Bars]:
        for part in self.parts():
            yield from map(itemgetter(1), part.coded_chunks(size, unadjusted))
            del part  # Before the next one is loaded.

    def coded_chunks(self, size: int, unadjusted: bool) -> Iterator[tuple[Array, Bars]]:
        """Of the bars in memory, each with their `code`."""
        names = np.array(self.symbols, object)
        for start in range(0, len(self), size):
            part = slice(start, start + size)
            candle = {name: values[part] for name, values in self.candle.items()}
            bars = Bars(
                names[self.code[part]].tolist(), self.time[part], self.close[part], **candle
            )
            yield self.code[part], bars if unadjusted else self.adjustment.applied(bars, part)

    def by_time(self) -> "Recording":
        """With all symbols interleaved, as a feed would send them."""
        return self._select(np.argsort(self.time, kind="stable"))

    def before(self, moment: int) -> "Recording":
        return self._select(self.time < moment)

    def _select(self, rows: Array) -> "Recording":
        close, adjusted = self.close[rows], self.adjustment.closes
        shares = self.adjustment.shares
        adjustment = replace(
            self.adjustment,
            closes=close if adjusted is self.close else adjusted[rows],
            shares=None if shares is None else shares[rows],
        )
        candle = {name: values[rows] for name, values in self.candle.items()}
        return replace(
            self,
            code=self.code[rows],
            time=self.time[rows],
            close=close,
            candle=candle,
            adjustment=adjustment,
        )

    def notes(self) -> list[str]:
        """What a reader must know beside `assumptions`."""
        return [*self.skipped.notes(), *self.remarks, *self.adjustment.notes()]

    def summary(self) -> dict[str, Any]:
        """What `inspect` shows."""
        ends = {
            "first": int(self.time.argmin()),
            "last": len(self.time) - 1 - int(self.time[::-1].argmax()),
        }
        summary: dict[str, Any] = {
            "file": self.name,
            "bars": len(self),
            "symbols": len(self.symbols),
        }
        for end, at in ends.items():
            summary[f"{end}_time"] = self.facts[f"{end}_time"]
            summary[f"{end}_time_utc"] = format_time(int(self.time[at]))
            summary[f"{end}_close"] = float(self.close[at])
        known = {
            "interval": self.interval,
            "calendar": self._shown_calendar(),
            "other_calendars": {
                symbol: shown_name(name) for symbol, name in self.calendars.items()
            },
            "symbol_names": self.symbols[:20],
            "venues": self.venues[:20] or None,
        }
        notes = [*self.remarks, *self.adjustment.notes()]
        return summary | known | self.facts | {"skipped": self.skipped.summary(), "notes": notes}

    def _shown_calendar(self) -> str:
        default, comma, patterns = self.calendar.partition(",")
        return shown_name(default) + comma + patterns

    def guessed_calendars(self) -> str:
        counts = Counter(map(shown_name, self.calendars.values()))
        first = {shown_name(name): symbol for symbol, name in reversed(self.calendars.items())}
        others = (
            f"{name} for {first[name]}" + (f" and {count - 1:,} more" if count > 1 else "")
            for name, count in counts.most_common(8)
        )
        return ", ".join([self._shown_calendar(), *others, *"…" * (len(counts) > 8)])

    def assumptions(self) -> str:
        """One line on how the file was read."""
        facts = self.facts
        whose = self.symbols[0] if len(self.symbols) == 1 else f"{len(self.symbols):,} symbols"
        if len(self.symbols) > 1 and (venues := self.venues):
            count = len({split_series(each)[0] for each in self.symbols})
            whose = f"{count:,} symbols" if count > 1 else split_series(self.symbols[0])[0]
            whose += f" at {len(venues):,} venues" if venues[1:] else f" at {venues[0]}"
        parts = [
            f"{len(self):,} {self.interval} bars of {whose}",
            f"times from {facts['time_column']!r}",
        ]
        parts.append(
            f"closes from {facts['close_column']!r}" if facts["close_column"] else "a column each"
        )
        if facts["venue_column"]:
            parts.append(f"venues from {facts['venue_column']!r} (--venue-column)")
        if found := [role for role in CANDLE_COLUMNS if facts.get(f"{role}_column")]:
            parts.append(f"with {' '.join(found)}")
        usual = {"encoding": "utf-8", "decimal": ".", "date_order": None, "epoch_unit": None}
        usual |= {"price_scale": None, "row_order": "oldest first", "stamps": "open"}
        for name, value in usual.items():
            if facts.get(name) not in (None, value):
                parts.append(f"{name.replace('_', ' ')} {facts[name]!r}")
        if self.zone:
            parts.append(f"times taken as {self.zone} (--tz)")
        return f"{self.name}: {', '.join(parts)}"
