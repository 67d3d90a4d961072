"""A file's bars as columns, while they are being read, and their order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array, kernel
from jumpwatch.detector.times import DAY, HOUR, MINUTE, SECOND
from jumpwatch.replay.files.parsing.stamps import NO_TIME, localise

FIELDS = {
    "code": np.int32,
    "time": np.int64,
    "close": np.float64,
    "line": np.int64,
    "offset": np.int8,
}
LINE_BITS = 40
"""Above these, a `line` has the number of its file."""
_NEW_SYMBOL = 2**63 - 1
_SAMPLE = 200_000


REPEAT = "a time that repeats (the last stands)"
_SHOWN = 5


@dataclass
class Skipped:
    """Rows that gave no bar, by cause."""

    counts: dict[str, int] = field(default_factory=dict)
    places: dict[str, dict[int, list[int]]] = field(default_factory=dict)
    """The first few lines in each file, by its number."""
    files: Mapping[int, str] = field(default_factory=dict)
    """Their names, if there are several."""

    def add(self, cause: str, lines: Array) -> None:
        if len(lines):
            self.counts[cause] = self.counts.get(cause, 0) + len(lines)
            lines, places = np.unique(lines), self.places.setdefault(cause, {})
            for own in np.split(lines, np.flatnonzero(np.diff(lines >> LINE_BITS)) + 1):
                number, first = int(own[0]) >> LINE_BITS, own[:_SHOWN] % (1 << LINE_BITS)
                places[number] = sorted({*places.get(number, ()), *first.tolist()})[:_SHOWN]

    def include(self, other: "Skipped") -> None:
        """Of other files."""
        for cause, count in other.counts.items():
            self.counts[cause] = self.counts.get(cause, 0) + count
            self.places.setdefault(cause, {}).update(other.places[cause])

    @property
    def lines(self) -> dict[str, list[int]]:
        """In the first file that has any."""
        return {cause: places[min(places)] for cause, places in self.places.items()}

    @property
    def repeats(self) -> int:
        return self.counts.get(REPEAT, 0)

    def summary(self) -> dict[str, dict[str, Any]]:
        return {
            cause: {"count": self.counts[cause], "lines": lines}
            | ({"files": self._by_name(cause)} if self.files else {})
            for cause, lines in self.lines.items()
        }

    def _by_name(self, cause: str) -> dict[str, list[int]]:
        return {self.files.get(at, ""): lines for at, lines in sorted(self.places[cause].items())}

    def notes(self) -> list[str]:
        notes = []
        for cause, count in self.counts.items():
            places = list(self._by_name(cause).items())
            shown, more = places[:_SHOWN], len(places) - _SHOWN
            text = "; ".join(f"{n} line {', '.join(map(str, at))}".lstrip() for n, at in shown)
            if more > 0:
                text += f"; and in {more:,} more files, which `inspect --json` lists"
            elif count > sum(len(lines) for _, lines in shown):
                text += ", …"
            notes.append(f"skipped {count:,} with {cause}: {text}")
        return notes


class SeveralSymbols(InputError):
    def __init__(self) -> None:
        super().__init__(
            "most times repeat, with prices far apart: if the rows belong to several symbols, "
            "give --symbol-column; if the clock has a column of its own, give "
            "--time-column DATE+TIME"
        )


@dataclass
class Rows:
    """Bars in the file's order."""

    code: Array
    time: Array
    close: Array
    line: Array
    offset: Array
    """As written, in quarter hours. Where it is `NAIVE`, `time` is off a wall clock."""
    extra: dict[str, Array] = field(default_factory=dict)
    """The columns that may explain a move, by role."""
    candle: dict[str, Array] = field(default_factory=dict)
    """Those of `CANDLE_COLUMNS` that the file has."""

    @classmethod
    def of_columns(cls, columns: dict[str, Array]) -> "Rows":
        """Takes them out of `columns`."""
        fields = {name: columns.pop(name) for name in FIELDS}
        candle = {name: columns.pop(name) for name in CANDLE_COLUMNS if name in columns}
        extra = {name: columns.pop(name) for name in sorted(columns)}
        return cls(**fields, extra=extra, candle=candle)

    def columns(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in FIELDS} | self.extra | self.candle

    def keep(self, chosen: Array | slice) -> None:
        """One column at a time, so that there are never two copies of all."""
        for name in FIELDS:
            setattr(self, name, getattr(self, name)[chosen])
        for columns in (self.extra, self.candle):
            for name, values in columns.items():
                columns[name] = values[chosen]

    def price_range(self, symbols: int) -> tuple[Array, Array]:
        """Each symbol's lowest and highest close."""
        low, high = np.full(symbols, np.inf), np.full(symbols, -np.inf)
        np.minimum.at(low, self.code, self.close)
        np.maximum.at(high, self.code, self.close)
        return low, high

    def of(self, symbols: Array) -> Array | slice:
        """The rows of the symbols that are marked."""
        return slice(None) if symbols.all() else np.flatnonzero(symbols[self.code])

    def by_symbol(self, symbols: Array) -> Iterator[tuple[int, Array]]:
        """Each marked symbol that has rows, with those."""
        if not symbols.any():
            return
        chosen = np.flatnonzero(symbols[self.code])
        codes = self.code[chosen].astype(np.min_scalar_type(len(symbols)))
        if (codes[1:] < codes[:-1]).any():
            chosen = chosen[np.argsort(codes, kind="stable")]
        counts = np.bincount(codes)
        for code, end in enumerate(np.cumsum(counts).tolist()):
            if counts[code]:
                yield code, chosen[end - counts[code] : end]


@kernel
def _fill_steps(codes: Array, times: Array, last: Array, steps: Array) -> None:
    for at in range(len(codes)):
        before = last[codes[at]]
        steps[at] = _NEW_SYMBOL if before == NO_TIME else times[at] - before
        last[codes[at]] = times[at]


def steps_of(rows: Rows, symbols: int) -> Array:
    """The time since the same symbol's row before."""
    steps = np.empty(len(rows.time), np.int64)
    codes, times = np.ascontiguousarray(rows.code), np.ascontiguousarray(rows.time)
    _fill_steps(codes, times, np.full(symbols, NO_TIME), steps)
    return steps


def runs_backwards(rows: Rows, symbols: int) -> bool:
    steps = steps_of(rows, symbols)
    return bool((steps < 0).sum() > ((steps > 0) & (steps != _NEW_SYMBOL)).sum())


def sampled_symbols(counts: Array) -> Array:
    """Marks the first few, which speak for the interval of all."""
    found: Array = np.arange(len(counts)) < max(1, len(counts) * _SAMPLE // counts.sum())
    return found


def sampled_steps(codes: Array, times: Array) -> Array:
    """Between the times of the first few symbols."""
    chosen = sampled_symbols(np.bincount(codes))[codes] | (codes == codes.min())
    codes, times = codes[chosen][: 10 * _SAMPLE], times[chosen][: 10 * _SAMPLE]
    order = np.lexsort([times, codes])
    steps: Array = np.diff(times[order])[np.diff(codes[order]) == 0]
    return steps.compress(steps > 0)


def usual_interval(steps: Array) -> tuple[int, bool]:
    """The commonest step, and whether the rows are ticks instead."""
    if not len(steps):
        return MINUTE, False
    whole_days = np.rint(steps / DAY).astype(np.int64) * DAY
    values, counts = np.unique(np.where(steps >= 23 * HOUR, whole_days, steps), return_counts=True)
    usual = int(values[counts.argmax()])
    if usual % SECOND or (usual % MINUTE and counts.max() < len(steps) / 2):
        return MINUTE, True
    if DAY < usual < 5 * DAY and (len(steps) < 5 or counts.max() < 0.8 * len(steps)):
        return DAY, False  # Weekends, or days without a trade.
    return usual, False


def localise_rows(rows: Rows, chosen: Array, zone: str) -> None:
    """A time that the zone's clocks skip becomes `NO_TIME`."""
    unclear = [chosen[:0]]
    for start in range(0, len(chosen), 1 << 20):
        at = chosen[start : start + (1 << 20)]
        summer = localise(rows.time[at], zone)
        twice = summer != localise(rows.time[at], zone, np.ones(len(at), bool))
        rows.time[at[~twice]] = summer[~twice]
        unclear.append(at[twice])
    # When clocks go back, a symbol's second pass through the hour begins where its time falls.
    at = np.concatenate(unclear)
    hours = pd.Series(rows.time[at]).groupby([rows.code[at], rows.time[at] // DAY])
    second = hours.transform(lambda times: (times.diff() < 0).cummax()).to_numpy(bool)
    if len(at) and not second.any():  # Hourly bars have only two equal stamps to show it.
        second = hours.transform(lambda times: (times.diff() <= 0).cummax()).to_numpy(bool)
    rows.time[at] = localise(rows.time[at], zone, second)


def put_in_order(rows: Rows, symbols: int) -> bool:
    """Sort by time, unless they are so already, or by symbol. Says whether any symbol needed it.

    To the engine, a symbol whose bars came in blocks would seem to fall silent after each.
    """
    shuffled = bool((steps_of(rows, symbols) < 0).any())
    in_blocks = np.count_nonzero(rows.code[1:] != rows.code[:-1]) >= symbols
    if shuffled or (in_blocks and (rows.time[1:] < rows.time[:-1]).any()):
        rows.keep(np.argsort(rows.time, kind="stable"))
    return shuffled


def by_code(codes: Array) -> Array:
    """A stable order. NumPy sorts small integers by radix."""
    return np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")


def drop_repeats(rows: Rows, symbols: int, skipped: Skipped) -> None:
    """The last row for a time wins, as the last trade of a stamp does in a live feed."""
    if (repeats := steps_of(rows, symbols) == 0).any():
        order = by_code(rows.code)
        replaced = np.zeros(len(order), bool)
        replaced[order[:-1]] = repeats[order[1:]]
        skipped.add(REPEAT, rows.line[replaced])
        rows.keep(~replaced)


def holds_several_series(times: Array, closes: Array, least: float = 0.25) -> bool:
    """Whether over the `least` share of one symbol's times repeat, with prices far apart."""
    if (times[1:] > times[:-1]).all():
        return False
    order = np.argsort(times, kind="stable")
    order = order[closes[order] != 0]
    repeats = np.r_[False, np.diff(times[order]) == 0]
    return bool(repeats.mean() > least) and _are_several_series(closes[order], repeats)


def _are_several_series(closes: Array, repeats: Array) -> bool:
    """Trades and unfinished candles of one time lie no further apart than two times do."""
    starts = np.flatnonzero(~repeats)
    high, low = np.maximum.reduceat(closes, starts), np.minimum.reduceat(closes, starts)
    several = np.diff(starts, append=len(closes)) > 1
    high, low = high[several], low[several]
    if len(high) < 2:
        return bool((high > 1.05 * low).any())
    steps = (np.abs(np.diff(high)) + np.abs(np.diff(low))) / 2
    apart = np.median(high - low)
    return bool(apart > 4 * steps.mean() and apart > 1e-3 * np.median(np.abs(low)))
