"""Unusual moves across a break or missing bars. They are final at once."""

import math

import numpy as np

from jumpwatch.detector.features import BAR, Features
from jumpwatch.detector.jit import Array, kernel
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, LUNCH, MISSING, OVERNIGHT, WEEKEND
from jumpwatch.detector.stages.base import Findings, Stage, detection
from jumpwatch.detector.state_spec import Arrays, StateSpec
from jumpwatch.detector.statistics.gaps import (
    OPENINGS,
    gap_probability,
    large_gap_probability,
    observe_opening,
)
from jumpwatch.detector.statistics.splits import possible_split

_REASONS = {MISSING: "missing_bars", LUNCH: "lunch", OVERNIGHT: "overnight", WEEKEND: "weekend"}


class Gaps(Stage):
    state = StateSpec("gap", {"openings": OPENINGS})

    def detect(self, state: Arrays, features: Features) -> Findings:
        after, findings = features.bars["after"].copy(), Findings()
        across = (after != ADJACENT) & (after < FIRST)
        if not across.any():
            return findings
        bars, model = features.bars.compress(across), self.parameters.model.id
        medians = np.empty(len(bars))
        _in_median_openings(state["openings"], bars, medians)
        large = large_gap_probability(bars["return"], bars["z"], medians)
        chances = np.fmax(gap_probability(bars["z"]), np.where(bars["differences"], 0, large))
        # A split needs no warm-up to be seen.
        early = ~bars["warm"] & (np.abs(bars["return"]) >= bars["least_split"])
        reported = ((chances >= self.parameters.threshold) | early) & (bars["undoes"] == 0)
        reported &= ~bars["routine"]
        for at in np.flatnonzero(reported).tolist():
            bar, chance = bars[at], chances[at]
            shown = {"gap": float(bar["z"]), "opening": float(medians[at])}
            scores = {name: round(v, 4) for name, v in shown.items() if not math.isnan(v)}
            split = possible_split(bar["return"], bar["least_split"])
            if scores or split:
                reason = "possible_split" if split else _REASONS[bar["after"]]
                chance = chance if scores else 1.0
                findings.detections.append(
                    detection(bar, "gap", chance, scores, model, reason, split)
                )
        return findings

    def compile(self) -> None:
        _in_median_openings(np.empty(0, OPENINGS), np.empty(0, BAR), np.empty(0))


@kernel
def _in_median_openings(openings: Array, bars: Array, out: Array) -> None:
    """Each opening's return over its symbol's median opening, and NaN for other gaps."""
    for at in range(len(bars)):
        bar = bars[at]
        out[at] = math.nan
        if bar["after"] >= OVERNIGHT and bar["warm"] and bar["return"] != 0:
            out[at] = observe_opening(openings[bar["row"]], bar["return"], bar["z"])
