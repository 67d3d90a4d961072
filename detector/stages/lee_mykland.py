"""The textbook Lee-Mykland test: a jump wherever |LM| exceeds its critical value.

It is the baseline, so it gets no screen, no later evaluation and no filter for bad prints. On real
bars it flags far too much, since volatility changes within its window.
"""

import numpy as np

from jumpwatch.detector.features import Features
from jumpwatch.detector.networks.calibration import calibrations, log_odds
from jumpwatch.detector.stages.base import (
    BarScores,
    Findings,
    Stage,
    StageParameters,
    detection,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec
from jumpwatch.detector.statistics.lee_mykland import critical_value
from jumpwatch.detector.statistics.logistic import probability


class LeeMykland(Stage):
    state = StateSpec("lm")

    def __init__(self, parameters: StageParameters) -> None:
        super().__init__(parameters)
        self._critical = critical_value(parameters.grid.bars_per_day, parameters.alpha)
        self._calibration = calibrations(parameters.model, "lm")[1]

    @property
    def warm_up(self) -> str:
        return f"{self.parameters.window} bars (see --window)"

    def detect(self, state: Arrays, features: Features) -> Findings:
        size = np.abs(features.bars["lm"])
        flag, chances = size > self._critical, np.zeros(len(size))
        jumps, model = features.bars[flag], self.parameters.model.id
        chances[flag] = probability(log_odds(self._calibration, {"lm": jumps["lm"]}, jumps["z"]))
        shown = (jumps[name].round(4).tolist() for name in ("lm", "z"))
        detections = [
            detection(bar, "jump", chance, {"lm": lm, "local": z}, model)
            for bar, chance, lm, z in zip(jumps, chances[flag], *shown, strict=True)
        ]
        return Findings(detections, BarScores(size, chances, flag))
