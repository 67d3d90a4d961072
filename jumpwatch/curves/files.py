"""Files of curves: a date column, and a column for each tenor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import DAY
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.symbols import symbol_in
from jumpwatch.replay.files.reader import read_file
from jumpwatch.replay.files.writer import output_file, spreadsheet_safe, time_column, write_csv


@dataclass(frozen=True)
class Curves:
    symbol: str
    tenors: list[str]
    time: Array
    prices: Array
    """A row for each time, with NaN for a missing tenor."""

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array | slice) -> "Curves":
        return replace(self, time=self.time[rows], prices=self.prices[rows])

    def between(self, start: str, end: str) -> "Curves":
        moments = self.time.astype("datetime64[ns]")
        return self[(moments >= np.datetime64(start)) & (moments <= np.datetime64(end))]

    def absent_weekdays(self, fewest: int = 3) -> Array:
        """Of daily curves: the times of those that have no row, in runs longer than a holiday."""
        days = self.time.astype("datetime64[ns]").astype("datetime64[D]")
        absent = np.busday_count(days[:-1] + 1, days[1:])
        if (self.time % DAY).any() or not len(absent) or np.median(absent) > 0:
            return self.time[:0]
        runs = (np.arange(days[at] + 1, days[at + 1]) for at in np.flatnonzero(absent >= fewest))
        found = np.concatenate([days[:0], *runs])
        times: Array = found[np.is_busday(found)].astype(np.int64) * DAY
        return times

    def with_empty(self, times: Array) -> "Curves":
        places = np.searchsorted(self.time, times)
        prices = np.insert(self.prices, places, np.nan, axis=0)
        return replace(self, time=np.insert(self.time, places, times), prices=prices)

    def complete(self) -> "Curves":
        return self[np.flatnonzero(np.isfinite(self.prices).all(axis=1))]


def read_curves(
    path: Path, options: ReadOptions | None = None, keep_empty: bool = False
) -> tuple[Curves, list[str]]:
    """The curves in order of time, and notes on what was skipped."""
    options = replace(options or ReadOptions(), curves=True, calendar="24/7")
    recording = read_file(path, options)
    if len(recording.symbols) < 3:
        raise InputError(f"{path} needs a date column, and a column for each of 3 or more tenors")
    times, row = np.unique(recording.time, return_inverse=True)
    prices = np.full((len(times), len(recording.symbols)), np.nan)
    prices[row, recording.code] = recording.close
    symbol = options.symbol or symbol_in(recording.name)
    found, priced = Curves(symbol, recording.symbols, times, prices), ~np.isnan(prices).all(axis=1)
    if not priced.any():
        raise InputError(f"{path} has no prices")
    return found if keep_empty else found[priced], recording.notes()


def write_curves(path: Path, curves: Curves, **labels: Sequence[object] | Array) -> None:
    names = [spreadsheet_safe(name).replace(",", " ").replace('"', "") for name in curves.tenors]
    prices = dict(zip(names, np.ascontiguousarray(curves.prices.T), strict=True))
    columns = {"date": time_column(curves.time), **prices, **labels}
    with output_file(path) as file:
        write_csv(file, list(columns), [columns])
