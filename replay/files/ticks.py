"""A file's trades or quotes as candles of one price each, which the engine merges into bars."""

from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import CANDLE_PRICES
from jumpwatch.replay.files.rows import Rows

_MERGES: dict[str, Any] = {"open": "first", "high": "max", "low": "min", "volume": "sum"}
_SAMPLE = 100_000
_WIDEST = 20
"""In mean changes of price. A row's range that is wider is the day's so far."""


def ticks_as_candles(rows: Rows) -> None:
    """The rows must be in order. Those that share a stamp are merged into the last of them."""
    first = np.flatnonzero(rows.code[:_SAMPLE] == rows.code[0])
    if not _has_own_ranges(rows, first):
        rows.candle |= dict.fromkeys(CANDLE_PRICES, rows.close)
    if "volume" in rows.candle and _is_running_total(rows.candle["volume"][first]):
        totals = pd.Series(rows.candle["volume"])
        traded = totals.groupby(rows.code).diff()
        rows.candle["volume"] = traded.where(~(traded < 0), totals).to_numpy()  # A new day.
    stamps = pd.DataFrame(rows.candle).groupby([rows.code, rows.time], sort=False)
    if stamps.ngroups < len(rows.time):
        for name, values in rows.candle.items():
            merged = stamps[name].transform(_MERGES[name]).to_numpy()
            rows.candle[name] = np.where(np.isnan(values), values, merged)


def _has_own_ranges(rows: Rows, sample: np.ndarray) -> bool:
    """Bars of a second or so come as irregularly as ticks."""
    if not rows.candle.keys() >= {"high", "low"} or len(sample) < 2:
        return False
    ranges = np.nan_to_num(rows.candle["high"][sample] - rows.candle["low"][sample])
    return bool(np.median(ranges) <= _WIDEST * np.abs(np.diff(rows.close[sample])).mean())


def _is_running_total(volumes: np.ndarray) -> bool:
    steps = np.diff(volumes)
    return bool((steps > 0).sum() > 20 + 50 * (steps < 0).sum())
