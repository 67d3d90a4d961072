"""Faults that a symbol's own prices show: they freeze, or step into another unit."""

import math

import numpy as np

from jumpwatch.detector.engine.incidents.notices import (
    ENDS,
    FROZEN,
    OPENS,
    STEP,
    UNDONE,
    UNIT_CHANGE,
    Out,
    Rules,
    report,
)
from jumpwatch.detector.engine.incidents.pauses import FLAT, SHORTEST, STILL, learn_pause, limit_of
from jumpwatch.detector.jit import Record, inner, step
from jumpwatch.detector.statistics.splits import unit_power

PRICES = np.dtype(
    [
        *((name, "f8") for name in ("close", "high", "low", "volume")),  # Of the last bar.
        ("believed", "f8"),  # The last close that was.
        ("flat", "i4"),  # Bars in a row without a change,
        ("still", "i4"),  # and the last of those without a new trade either.
        ("flat_since", "i8"),
        ("hidden", "i8"),  # The span of the bars that have not been believed since `believed`,
        ("hidden_after", "i1"),  # the longest break among them,
        ("hidden_for", "i1"),  # and the last one's fault.
        ("settled", "?"),  # One of them has settled its alerts.
        ("frozen", "?"),
        ("stepped", "?"),  # The last bar stepped into another unit.
        ("power", "i4"),  # Of ten: from the unit before the incident to that of `close`,
        ("owed", "i4"),  # and from that of `believed`.
        ("in_unit", "i8"),  # Bars since the incident began.
        ("before_unit", "f8"),
    ],
    align=True,
)


@step
def follow_freeze(prices: Record, pauses: Record, rules: Rules, bar: Record, out: Out) -> None:
    """A bar is unchanged if it closes as the last did, and has no range or the very same one."""
    repeats = bar["high"] == prices["high"] and bar["low"] == prices["low"]
    unchanged = bar["close"] == prices["close"] and (repeats or not bar["high"] > bar["low"])
    traded = bar["volume"] > 0 and bar["volume"] != prices["volume"]
    if prices["still"] and (traded or not unchanged):
        learn_pause(pauses, STILL, prices["still"], rules.day)
        prices["still"] = 0
    if unchanged:
        if not prices["flat"]:
            prices["flat_since"] = bar["time"]
        prices["flat"], prices["still"] = prices["flat"] + 1, prices["still"] + (not traded)
        if prices["flat"] >= SHORTEST and not prices["frozen"]:
            _freeze_if_overdue(prices, pauses, rules, bar, out)
    elif prices["flat"]:
        learn_pause(pauses, FLAT, prices["flat"], rules.day)
        if prices["frozen"]:
            report(out, bar["row"], FROZEN, ENDS, bar["time"], bar["close"], prices["close"])
        prices["flat"], prices["frozen"] = 0, False


@inner
def _freeze_if_overdue(prices: Record, pauses: Record, rules: Rules, bar: Record, out: Out) -> None:
    still, flat = limit_of(pauses, STILL, rules.day), limit_of(pauses, FLAT, rules.day)
    if prices["still"] >= still or prices["flat"] >= flat:
        prices["frozen"] = True
        report(out, bar["row"], FROZEN, OPENS, prices["flat_since"], bar["close"], bar["close"])


@inner
def follow_unit(prices: Record, rules: Rules, bar: Record, out: Out) -> bool:
    """Whether the bar is in a unit that is on probation.

    The incident ends when the price steps back, or has stood for a day. The probation ends
    sooner, and at once if the price goes on so far that no unit explains it.
    """
    row, time, close, last = bar["row"], bar["time"], bar["close"], prices["close"]
    power, was_open = unit_power(math.log(close / last)), prices["power"] != 0
    prices["power"], prices["owed"] = prices["power"] + power, prices["owed"] + power
    prices["in_unit"] += bar["span"]
    print_undone = prices["stepped"] and not prices["power"]
    if prices["stepped"]:
        report(out, row, STEP, UNDONE if print_undone else ENDS, time, close, last)
    if power and not was_open:
        prices["in_unit"], prices["before_unit"] = 0, last
        report(out, row, UNIT_CHANGE, OPENS, time, close, last)
    elif was_open and (not prices["power"] or prices["in_unit"] >= rules.day):
        prices["power"] = 0
        report(out, row, UNIT_CHANGE, ENDS, time, close, prices["before_unit"])
    prices["stepped"] = power != 0 and not was_open
    if power and not print_undone:
        report(out, row, STEP, OPENS, time, close, last)
        if was_open:
            report(out, row, STEP, ENDS, time, close, last)
    explained = prices["owed"] == unit_power(math.log(close / prices["believed"])) != 0
    return bool(prices["power"] and prices["in_unit"] < rules.probation and explained)
