"""Unusual moves across a break or missing bars. One that may be a bad print is provisional."""

import math
from typing import Any

import numpy as np

from jumpwatch.detector.features import Features
from jumpwatch.detector.jit import Array, OutputBuffer, Record, kernel, step
from jumpwatch.detector.marks import CLOSE, is_marked
from jumpwatch.detector.sessions.grid import FIRST, LUNCH, MISSING, OVERNIGHT, SILENT, WEEKEND
from jumpwatch.detector.stages.base import (
    CANDLE_SUMMARY,
    CONFIRMED,
    PROVISIONAL,
    RETRACTED,
    STATUSES,
    Detection,
    Findings,
    Stage,
    Timing,
    summarise,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec
from jumpwatch.detector.statistics.gaps import (
    OPENINGS,
    gap_probability,
    large_gap_probability,
    observe_opening,
)

_REASONS = {MISSING: "missing_bars", LUNCH: "lunch", OVERNIGHT: "overnight", WEEKEND: "weekend"}
_GAP = np.dtype(
    [
        ("time", "i8"),
        ("frozen_since", "i8"),
        *((name, "f8") for name in ("close", "return", "probability", "z", "medians")),
        ("candle", CANDLE_SUMMARY),
        ("after", "i1"),
        ("age", "i1"),  # Bars since.
        ("open", "?"),
    ],
    align=True,
)
_FOUND = OutputBuffer(np.dtype([("place", "i8"), ("status", "i8"), ("gap", _GAP)]))


class Gaps(Stage):
    state = StateSpec("gap", {"openings": OPENINGS, "latest": _GAP})

    def detect(self, state: Arrays, features: Features) -> Findings:
        found, threshold = _FOUND(2 * len(features.bars)), self.parameters.threshold
        count = _find_gaps(state["openings"], state["latest"], features.bars, threshold, found)
        return Findings([self._detection(*each) for each in found[:count].tolist()])

    def open_alerts(self, state: Arrays) -> Array:
        return state["latest"]["open"]

    def forget_candidates(self, state: Arrays) -> None:
        state["latest"]["open"] = False

    def _detection(self, place: int, status: int, gap: Any) -> Detection:
        time, since, close, move, chance, z, medians, candle, after, _, was_open = gap
        shown, retracted = {"gap": z, "opening": medians}, status == RETRACTED
        return Detection(
            *(place, time, close, move, "gap", STATUSES[status]),
            probability=0.0 if retracted else chance,
            scores={name: round(v, 4) for name, v in shown.items() if not math.isnan(v)},
            model=self.parameters.model.id,
            reason="bad_print" if retracted else "frozen" if since else _REASONS.get(after),
            timing=Timing.FOLLOW_UP if was_open else Timing.AT_CLOSE,
            span=(since, time) if since else None,
            candle=candle,
        )


@kernel
def _find_gaps(openings: Array, latest: Array, bars: Array, threshold: float, found: Array) -> int:
    """Gives the number of rows written to `found`."""
    count = 0
    for index in range(len(bars)):
        bar = bars[index]
        gap, chance, medians = latest[bar["row"]], 0.0, math.nan
        if MISSING <= bar["after"] < FIRST and bar["warm"]:
            if bar["after"] >= OVERNIGHT and bar["return"] != 0:
                medians = observe_opening(openings[bar["row"]], bar["return"], bar["z"])
            large = large_gap_probability(bar["return"], bar["z"], medians)
            chance = max(gap_probability(bar["z"]), 0.0 if bar["differences"] else large)
        elif MISSING <= bar["after"] < FIRST and bar["split"]:  # It needs no warm-up to be seen.
            chance = 1.0
        unusual = chance >= threshold and not (bar["undoes"] or bar["routine"])
        if gap["open"]:
            gap["age"] += bar["after"] != SILENT
            if unusual or gap["age"] >= bar["pending"]:
                status = RETRACTED if is_marked(bar["marks"], CLOSE, gap["age"]) else CONFIRMED
                count = _report(found, count, bar, status, gap)
        if unusual:
            gap["time"], gap["close"], gap["return"] = bar["time"], bar["close"], bar["return"]
            gap["probability"], gap["z"], gap["medians"] = chance, bar["z"], medians
            gap["after"], gap["age"], gap["frozen_since"] = bar["after"], 0, bar["frozen_since"]
            summarise(bar, gap["candle"])
            count = _report(found, count, bar, PROVISIONAL if bar["doubted"] else CONFIRMED, gap)
    return count


@step
def _report(found: Array, count: int, bar: Record, status: int, gap: Record) -> int:
    row = found[count]
    row["place"], row["status"], row["gap"] = bar["place"], status, gap
    gap["open"] = status == PROVISIONAL
    return count + 1
