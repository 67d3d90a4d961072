"""The Hampel identifier: a return more than three robust σ from its window's median.

The usual window is centred; this one trails, so that it works live. It has no notion of many
tests, so it flags about one ordinary bar in a hundred.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from detector.compiled import Array
from detector.series.base import Judged, against_limit, ring_state, trailing_windows

WINDOW, LIMIT = 101, 3.0
_SIGMA_PER_MAD = 1.4826


class Hampel:
    state = ring_state("hampel", WINDOW)

    def judge(
        self, state: Mapping[str, Array], rows: Array, returns: Array, symbols: Sequence[str]
    ) -> Judged:
        windows = trailing_windows("hampel", state, rows, returns)
        deviations = np.abs(windows - np.median(windows, axis=1, keepdims=True))
        sigma = _SIGMA_PER_MAD * np.median(deviations, axis=1).astype(float)
        return against_limit(deviations[:, -1] / np.where(sigma > 0, sigma, np.nan), LIMIT)
