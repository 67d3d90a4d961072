"""An input's open, high, low and volume: checking them, and merging them into a longer bar's."""

import math

import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS, LARGEST_PRICE, SMALLEST_PRICE, Bars
from jumpwatch.detector.jit import Array, Record, step

CANDLE = np.dtype([(name, "f8") for name in CANDLE_COLUMNS])
"""What an input has besides its close. NaN where it has none."""
FORMING = np.dtype(
    [
        *CANDLE.descr,  # An input that lacks a price gives its close instead.
        ("first_time", "i8"),
        *((f"has_{name}", "?") for name in ("open", "high", "low")),
    ],
    align=True,
)
"""A bar that is still taking inputs."""

_ROUNDING = 1e-7
"""Prices that were adjusted or stored as float32 may cross by so much."""


def candles_of(bars: Bars, part: slice, count: int) -> Array:
    table = np.full((count, len(CANDLE_COLUMNS)), np.nan)
    for name, values in bars.candle_columns().items():
        table[:, CANDLE_COLUMNS.index(name)] = values[part]
    return table.view(CANDLE)[:, 0]


@step
def is_price(value: float, differences: bool) -> bool:
    return (-LARGEST_PRICE if differences else SMALLEST_PRICE) <= value <= LARGEST_PRICE


@step
def clear_if_contradictory(candle: Record, close: float, differences: bool) -> bool:
    """Leave only the close of a candle that cannot be right. Every test is false for NaN."""
    opened, high, low, volume = candle["open"], candle["high"], candle["low"], candle["volume"]
    wrong = volume < 0 or volume > LARGEST_PRICE
    for price in (opened, high, low, close):
        wrong |= not (is_price(price, differences) or math.isnan(price))
        wrong |= price - high > _ROUNDING * abs(price) or low - price > _ROUNDING * abs(price)
    if wrong:
        candle["open"] = candle["high"] = candle["low"] = candle["volume"] = math.nan
    return bool(wrong)


@step
def start_candle(forming: Record) -> None:
    forming["high"] = forming["low"] = forming["volume"] = math.nan
    forming["has_high"] = forming["has_low"] = False
    forming["first_time"] = 2**63 - 1


@step
def merge_candle(forming: Record, time: int, close: float, candle: Record) -> None:
    """Inputs may come in any order."""
    if time < forming["first_time"]:
        forming["first_time"], forming["has_open"] = time, not math.isnan(candle["open"])
        forming["open"] = candle["open"] if forming["has_open"] else close
    forming["has_high"] |= not math.isnan(candle["high"])
    forming["has_low"] |= not math.isnan(candle["low"])
    forming["high"] = np.fmax(forming["high"], np.fmax(candle["high"], close))
    forming["low"] = np.fmin(forming["low"], np.fmin(candle["low"], close))
    if candle["volume"] >= 0:
        forming["volume"] = np.fmax(forming["volume"], 0.0) + candle["volume"]


@step
def write_candle(forming: Record, ticks: bool, bar: Record) -> None:
    """Ticks make a whole candle. The closes of finer bars do not: they miss the extremes."""
    bar["open"] = forming["open"] if ticks or forming["has_open"] else math.nan
    bar["high"] = forming["high"] if ticks or forming["has_high"] else math.nan
    bar["low"] = forming["low"] if ticks or forming["has_low"] else math.nan
    bar["volume"] = forming["volume"]
