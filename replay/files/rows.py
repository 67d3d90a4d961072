"""A file's bars as columns, while they are being read, and their order."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array, kernel
from jumpwatch.detector.times import DAY, HOUR, MINUTE, SECOND
from jumpwatch.replay.files.parsing.stamps import NO_TIME, localise

FIELDS = {
    "code": np.int32,
    "time": np.int64,
    "close": np.float64,
    "line": np.int32,
    "offset": np.int8,
}
_NEW_SYMBOL = 2**63 - 1
_SAMPLE = 200_000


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


class SeveralSymbols(InputError):
    """Rows of one time hold prices of several series."""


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


def usual_interval(rows: Rows) -> tuple[int, bool]:
    """The commonest step of the first few symbols, and whether the rows are ticks instead."""
    chosen = rows.code < max(1, int(rows.code.max() + 1) * _SAMPLE // len(rows.code))
    codes, times = rows.code[chosen][: 10 * _SAMPLE], rows.time[chosen][: 10 * _SAMPLE]
    order = np.lexsort([times, codes])
    steps = np.diff(times[order])[np.diff(codes[order]) == 0]
    if not len(steps := steps[steps > 0]):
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
    """Sort if any symbol runs backwards. Says whether it had to."""
    shuffled = bool((steps_of(rows, symbols) < 0).any())
    if shuffled:
        rows.keep(np.argsort(rows.time, kind="stable"))
    return shuffled


def drop_repeats(rows: Rows, symbols: int, skipped: Skipped, check: bool) -> None:
    """With `check`, raises `SeveralSymbols` if that is what the repeats are."""
    if (repeats := steps_of(rows, symbols) == 0).any():
        if check and repeats.mean() > 0.25 and _are_several_series(rows.close, repeats):
            raise SeveralSymbols(
                "most times repeat, with prices far apart: if the rows belong to several symbols, "
                "give --symbol-column; if the clock has a column of its own, give "
                "--time-column DATE+TIME"
            )
        # The last row for a time wins, as the last trade of a stamp does in a live feed.
        order = np.argsort(rows.code, kind="stable")
        replaced = np.zeros(len(order), bool)
        replaced[order[:-1]] = repeats[order[1:]]
        skipped.add(REPEAT, rows.line[replaced])
        rows.keep(~replaced)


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
