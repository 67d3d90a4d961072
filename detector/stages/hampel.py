"""The Hampel identifier: a return more than three robust σ from its window's median.

The usual window is centred; this one trails, so that it works live. It has no notion of many
tests, so it flags about one ordinary bar in a hundred.
"""

from collections.abc import Sequence

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.stages.base import BarScores
from jumpwatch.detector.stages.series import (
    SeriesStage,
    against_limit,
    ring_arrays,
    trailing_windows,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec

WINDOW, LIMIT = 101, 3.0
_SIGMA_PER_MAD = 1.4826


class Hampel(SeriesStage):
    state = StateSpec("hampel", ring_arrays(WINDOW))

    def score(
        self, state: Arrays, rows: Array, returns: Array, symbols: Sequence[str]
    ) -> BarScores:
        return hampel_scores(trailing_windows(state, rows, returns))


def hampel_scores(windows: Array) -> BarScores:
    """Of each window's last value."""
    deviations = np.abs(windows - np.median(windows, axis=1, keepdims=True))
    sigma = _SIGMA_PER_MAD * np.median(deviations, axis=1).astype(float)
    return against_limit(deviations[:, -1] / np.where(sigma > 0, sigma, np.nan), LIMIT)
