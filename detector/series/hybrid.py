"""Au Yeung's detectors. A stacked LSTM predicts each return, and a classifier reads its error.

Returns are hardly predictable, so the error is close to the return itself, in a σ that is fixed
at training. These methods so know nothing of changing volatility.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from detector.compiled import Array
from detector.networks.fitted import Fitted
from detector.networks.sequence import LstmStack
from detector.series.base import Judged, against_limit, ring_state, trailing_windows
from detector.statistics.logistic import logit


def classified(fitted: Fitted, values: Array, threshold: float) -> Judged:
    """A classifier's probability saturates, so the score adds the value's own size."""
    chance = fitted.classify(np.arcsinh(values))
    return Judged(logit(chance) + np.log1p(np.abs(values)), chance, chance >= threshold)


class Hybrid:
    """Without a `threshold`, the LSTM's error alone decides."""

    def __init__(self, fitted: Fitted, threshold: float | None) -> None:
        self._fitted, self._threshold = fitted, threshold
        self._network = LstmStack(fitted.weights, fitted.description.units, bottleneck=False)
        self.state = ring_state("hybrid", fitted.description.window + 1)

    def errors(self, windows: Array) -> Array:
        """Each window's last value, less its prediction from the others."""
        errors: Array = (windows[:, -1] - self._network(windows[:, :-1])[:, -1]).astype(float)
        return np.where(np.isnan(windows[:, 0]), np.nan, errors)

    def judge(
        self, state: Mapping[str, Array], rows: Array, returns: Array, symbols: Sequence[str]
    ) -> Judged:
        windows = trailing_windows("hybrid", state, rows, returns)
        errors = self.errors(windows / self._fitted.scales(symbols)[:, None])
        if self._threshold is None:
            return against_limit(np.abs(errors), self._fitted.description.limit)
        return classified(self._fitted, errors, self._threshold)


class Knn:
    """The paper's baseline: nearest neighbours on the return itself."""

    def __init__(self, fitted: Fitted, threshold: float) -> None:
        self._fitted, self._threshold = fitted, threshold
        self.state: dict[str, tuple[int, str]] = {}

    def judge(
        self, state: Mapping[str, Array], rows: Array, returns: Array, symbols: Sequence[str]
    ) -> Judged:
        return classified(self._fitted, returns / self._fitted.scales(symbols), self._threshold)
