"""Au Yeung's detectors. A stacked LSTM predicts each return, and a classifier reads its error.

Returns are hardly predictable, so the error is close to the return itself, in a σ that is fixed
at training. These methods so know nothing of changing volatility.
"""

from collections.abc import Sequence

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.fitted import Fitted
from jumpwatch.detector.stages.base import BarScores, StageParameters
from jumpwatch.detector.stages.series import (
    SeriesStage,
    against_limit,
    ring_arrays,
    trailing_windows,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec
from jumpwatch.detector.statistics.logistic import logit


def prediction_errors(fitted: Fitted, windows: Array) -> Array:
    """Each window's last value, less its prediction from the others."""
    errors: Array = (windows[:, -1] - fitted.network(windows[:, :-1])[:, -1]).astype(float)
    return np.where(np.isnan(windows[:, 0]), np.nan, errors)


def _classified(fitted: Fitted, values: Array, threshold: float) -> BarScores:
    """A classifier's probability saturates, so the score adds the value's own size."""
    chance = fitted.classify(np.arcsinh(values))
    return BarScores(logit(chance) + np.log1p(np.abs(values)), chance, chance >= threshold)


class Hybrid(SeriesStage):
    family = "hybrid"

    def __init__(self, parameters: StageParameters) -> None:
        super().__init__(parameters)
        self._fitted = parameters.fitted_model("hybrid")
        self.state = StateSpec("hybrid", ring_arrays(self._fitted.description.window + 1))

    def score(
        self, state: Arrays, rows: Array, returns: Array, symbols: Sequence[str]
    ) -> BarScores:
        windows = trailing_windows(state, rows, returns) / self._fitted.scales(symbols)[:, None]
        return self._decide(prediction_errors(self._fitted, windows))

    def _decide(self, errors: Array) -> BarScores:
        return _classified(self._fitted, errors, self.parameters.threshold)


class Lstm(Hybrid):
    """The paper's baseline without a classifier: a limit on the error decides."""

    def _decide(self, errors: Array) -> BarScores:
        return against_limit(np.abs(errors), self._fitted.description.limit)


class Knn(SeriesStage):
    """The paper's baseline without the LSTM: nearest neighbours on the return itself."""

    family = "knn"
    state = StateSpec("knn")

    def __init__(self, parameters: StageParameters) -> None:
        super().__init__(parameters)
        self._fitted = parameters.fitted_model("knn")

    def score(
        self, state: Arrays, rows: Array, returns: Array, symbols: Sequence[str]
    ) -> BarScores:
        values = returns / self._fitted.scales(symbols)
        return _classified(self._fitted, values, self.parameters.threshold)
