"""Follows a possible bad print, so that a symbol's statistics can forget it if it is undone."""

import numpy as np

from jumpwatch.detector.features import SILENCE
from jumpwatch.detector.jit import Array, Record, step
from jumpwatch.detector.sessions.grid import MISSING
from jumpwatch.detector.statistics.bad_prints import LONGEST_PRINT, comes_back
from jumpwatch.detector.statistics.daily_level import LEVEL
from jumpwatch.detector.statistics.ranges import RANGES
from jumpwatch.detector.statistics.splits import EXTREMES
from jumpwatch.detector.statistics.time_of_day import SLOT
from jumpwatch.detector.statistics.volatility import VOLATILITY

BEFORE = np.dtype(
    [
        ("log_close", "f8"),
        ("sigma", "f8"),
        ("leap", "f8"),  # The return with which the price left.
        ("volatility", VOLATILITY),
        ("level", LEVEL),
        ("ranges", RANGES),
        ("extremes", EXTREMES),
        ("slot", SLOT),
        ("slot_number", "i4"),  # Plus one, so that zero is none.
    ],
    align=True,
)
"""How things stood before a possible bad print, so that it can be taken out of σ again."""


@step
def suspect_print(symbol: Record, before: Record, slots: Array, bar: Record, sigma: float) -> None:
    """This bar is large. Unless it is a wobble in a print that is under way, remember the past."""
    if symbol["away"] and abs(bar["return"]) < abs(symbol["log_close"] - before["log_close"]) / 2:
        return
    symbol["away"], before["leap"] = 1, bar["return"]
    before["log_close"], before["sigma"] = symbol["log_close"], sigma
    before["volatility"], before["level"] = symbol["volatility"], symbol["level"]
    before["ranges"], before["extremes"] = symbol["ranges"], symbol["extremes"]
    before["slot"], before["slot_number"] = slots[bar["slot"]], bar["slot"] + 1


@step
def follow_print(
    symbol: Record, before: Record, slots: Array, bar: Record, log_close: float
) -> None:
    """If the price is back, σ forgets that it left. If it was news, later bars raise σ."""
    bars, symbol["away"] = symbol["away"], 0
    if bar["after"] > MISSING or bar["span"] > SILENCE or not 0 < bars <= LONGEST_PRINT:
        return
    distance, remainder = symbol["log_close"] - before["log_close"], log_close - before["log_close"]
    if comes_back(before["leap"], distance, remainder, before["sigma"], bars + bar["span"]):
        bar["undoes"] = bars
        before["volatility"]["count"] = symbol["volatility"]["count"]  # The warm-up goes on.
        before["volatility"]["moves"] = symbol["volatility"]["moves"]
        symbol["volatility"], symbol["level"] = before["volatility"], before["level"]
        symbol["ranges"], symbol["extremes"] = before["ranges"], before["extremes"]
        if 0 < before["slot_number"] <= len(slots):
            slot = slots[before["slot_number"] - 1]
            slot["mean"], slot["weight"] = before["slot"]["mean"], before["slot"]["weight"]
    elif bars < LONGEST_PRINT:
        symbol["away"] = bars + 1
