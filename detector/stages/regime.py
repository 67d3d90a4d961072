"""Albu and Lupu's LSTM autoencoder: a period is disturbed while the reconstruction error of its
last 30 returns is high.

The error is a mean over the window, so a period starts late and outlasts the disturbance.
"""

from collections.abc import Sequence

import numpy as np

from jumpwatch.detector.features import Features
from jumpwatch.detector.jit import Array, kernel
from jumpwatch.detector.networks.fitted import Fitted
from jumpwatch.detector.sessions.grid import MISSING
from jumpwatch.detector.stages.base import BarScores, Findings, StageParameters, detection
from jumpwatch.detector.stages.series import (
    SeriesStage,
    against_limit,
    ring_arrays,
    trailing_windows,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec, row_of

CALM_AGAIN = 0.9
"""A period ends at this share of the limit, so that an error near the limit does not flap."""


def reconstruction_errors(fitted: Fitted, windows: Array) -> Array:
    errors: Array = np.abs(windows - fitted.network(windows)).astype(float).mean(axis=1)
    return errors


class Regime(SeriesStage):
    family = "regime"

    def __init__(self, parameters: StageParameters) -> None:
        super().__init__(parameters)
        self._fitted = parameters.fitted_model("regime")
        ring = ring_arrays(self._fitted.description.window)
        self.state = StateSpec("regime", ring | {"disturbed": row_of(1, "i1")})

    def score(
        self, state: Arrays, rows: Array, returns: Array, symbols: Sequence[str]
    ) -> BarScores:
        windows = trailing_windows(state, rows, returns) / self._fitted.scales(symbols)[:, None]
        errors = reconstruction_errors(self._fitted, windows)
        return against_limit(errors, self._fitted.description.limit)

    def detect(self, state: Arrays, features: Features) -> Findings:
        """Flags the bars of a period, and gives an event where one starts or ends."""
        # A period spans holidays and outages, whose moves count as one bar of their usual size.
        bars = features.bars
        scores = self.score_bars(state, features, features.bars["after"] <= MISSING)
        levels, changes = scores.score / self._fitted.description.limit, np.empty(len(bars), bool)
        _mark_periods(state["disturbed"], bars["row"].copy(), levels, scores.flag, changes)
        findings = Findings(scores=scores, marks={"regime": scores.flag})
        for at in np.flatnonzero(changes).tolist():
            shown = {"regime": round(float(scores.score[at]), 4)}
            reason, chance = "start" if scores.flag[at] else "end", scores.probability[at]
            findings.detections.append(
                detection(bars[at], "regime", chance, shown, self._fitted.id, reason)
            )
        return findings


@kernel
def _mark_periods(
    disturbed: Array, rows: Array, levels: Array, inside: Array, changes: Array
) -> None:
    """A level of NaN changes nothing."""
    for at in range(len(rows)):
        before = disturbed[rows[at], 0] != 0
        changes[at] = levels[at] < CALM_AGAIN if before else levels[at] > 1
        inside[at] = disturbed[rows[at], 0] = before != changes[at]
