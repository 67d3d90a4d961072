"""The kernel: shows each bar and each move of the watermark to the checks, and marks faulty bars.

To the steps after it a faulty bar is a missing one, so the next sound bar follows a gap.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.engine.incidents.notices import ENDS, HALTED, Out, Rules, report
from jumpwatch.detector.engine.incidents.pauses import count_bar
from jumpwatch.detector.engine.incidents.prices import follow_freeze, follow_unit
from jumpwatch.detector.engine.incidents.silence import count_silences, hear
from jumpwatch.detector.engine.incidents.venues import compare_venues, keep_quote
from jumpwatch.detector.features import SILENCE
from jumpwatch.detector.jit import Array, Record, inner, kernel, step
from jumpwatch.detector.marks import FROZEN, IN_HALT, OTHER_UNIT
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, MISSING, SILENT
from jumpwatch.detector.statistics.splits import SMALLEST_UNIT_STEP

HALT = np.dtype([("time", "i8"), ("halted", "?"), ("known", "?")], align=True)
"""A symbol's latest trading status."""


class Series(NamedTuple):
    """A row for each."""

    hearing: Array
    prices: Array
    pauses: Array
    halts: Array
    distances: Array
    quotes: Array


class Inputs(NamedTuple):
    bars: Array
    advances: Array
    """Of the watermark, each with its place among the bars."""
    backfill: Array
    """By `source`. Empty if none is."""
    siblings: Array
    has_venues: bool


@kernel
def screen(series: Series, rules: Rules, inputs: Inputs, out: Out) -> None:
    at, done = out.at[0], 0
    for index in range(len(inputs.advances) + 1):
        last = index == len(inputs.advances)
        end = len(inputs.bars) if last else inputs.advances[index]["place"]
        for place in range(done, end):
            bar = inputs.bars[place]
            at["source"], at["led_by"] = bar["source"], bar["time"]
            bar["fault"], bar["follows"], bar["power"], bar["settles"] = 0, 0, 0, False
            bar["frozen_since"] = 0
            if bar["after"] != SILENT:
                _take_bar(series, rules, inputs, bar, out)
            elif not math.isnan(bar["close"]):  # Its stamps have gone back to this close.
                prices, hearing = series.prices[bar["row"]], series.hearing[bar["row"]]
                prices["close"] = prices["believed"] = bar["close"]
                prices["owed"], hearing["missed"], hearing["excused"] = 0, 0, True
        done = end
        if not last:
            _advance(series, rules, inputs, inputs.advances[index], out)


@step
def _is_backfill(inputs: Inputs, source: int) -> bool:
    return bool(0 <= source < len(inputs.backfill) and inputs.backfill[source])


@step
def _advance(series: Series, rules: Rules, inputs: Inputs, advance: Record, out: Out) -> None:
    at = out.at[0]
    live = not _is_backfill(inputs, advance["source"])
    bars = max(advance["watermark"] - at["watermark"], 0) if live else 0
    at["source"], at["led_by"] = advance["source"], advance["time"]
    at["watermark"] = advance["watermark"]
    count_silences(series.hearing, series.pauses, inputs.siblings, rules, bars, out)
    if inputs.has_venues:  # The bar after the one that is judged must be whole.
        until = advance["number"] - 2
        compare_venues(series.distances, series.quotes, inputs.siblings, rules, until, out)


@step
def _take_bar(series: Series, rules: Rules, inputs: Inputs, bar: Record, out: Out) -> None:
    row, close, backfill = bar["row"], bar["close"], _is_backfill(inputs, bar["source"])
    prices, pauses, hearing = series.prices[row], series.pauses[row], series.hearing[row]
    if not pauses["bars"] or bar["after"] == FIRST:
        prices["believed"], prices["hidden"], prices["owed"] = close, 0, 0
        pauses["bars"], hearing["expected"] = 0, False
    elif series.halts[row]["halted"] and _stays_halted(series.halts[row], prices, bar, out):
        bar["fault"] = IN_HALT
    else:
        follow_freeze(prices, pauses, rules, bar, out)
        bar["fault"] = FROZEN if prices["frozen"] else 0
        far = max(close, prices["close"]) > SMALLEST_UNIT_STEP * min(close, prices["close"])
        in_doubt = (prices["power"] or far) and not rules.differences
        if in_doubt and follow_unit(prices, rules, bar, out):
            bar["fault"] = OTHER_UNIT
    hear(hearing, pauses, rules, bar, backfill, out)
    hearing["expected"] = not series.halts[row]["halted"]
    count_bar(pauses, bar["number"], rules.day)
    prices["close"], prices["volume"] = close, bar["volume"]
    prices["high"], prices["low"] = bar["high"], bar["low"]
    if bar["fault"] or prices["hidden"] or prices["owed"]:
        _bridge(prices, bar, out)
    if not bar["fault"]:
        prices["believed"] = close
        stale = prices["still"] or prices["power"] or backfill or rules.differences
        if inputs.siblings[row] >= 0 and not stale:
            keep_quote(series.quotes[row], bar)


@inner
def _stays_halted(halt: Record, prices: Record, bar: Record, out: Out) -> bool:
    """Whether the bar only fills a halt. A later one that trades ends it, without a message."""
    if bar["time"] <= halt["time"]:
        return False
    if bar["close"] == prices["close"] and not bar["volume"] > 0:
        return True
    halt["halted"] = False
    report(out, bar["row"], HALTED, ENDS, bar["time"], bar["close"], prices["close"])
    return False


@inner
def _bridge(prices: Record, bar: Record, out: Out) -> None:
    """Count a faulty bar as missing, or tell a sound one what it follows."""
    out.at[0]["altered"] += 1
    after = max(bar["after"], prices["hidden_after"] if prices["hidden"] else ADJACENT)
    span = prices["hidden"] + bar["span"]
    if bar["fault"]:
        # Its alerts wait no longer than they would if the bars were sound, or missing.
        settled = prices["hidden"] and prices["settled"]
        bar["settles"] = not settled and (span > SILENCE or prices["flat"] >= SILENCE)
        prices["settled"] = settled or bar["settles"]
        prices["hidden"], prices["hidden_after"], prices["hidden_for"] = span, after, bar["fault"]
        return
    if prices["hidden"]:
        bar["after"], bar["span"], bar["follows"] = max(after, MISSING), span, prices["hidden_for"]
        bar["frozen_since"] = prices["flat_since"] if bar["follows"] == FROZEN else 0
    bar["power"], bar["rebased"] = prices["owed"], prices["believed"] * 10.0 ** prices["owed"]
    prices["hidden"] = prices["owed"] = 0
