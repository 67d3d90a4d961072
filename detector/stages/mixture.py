"""The two-normal filter, live: each bar is scored by a fit to the bars before it."""

import math
from collections.abc import Sequence

import numpy as np

from jumpwatch.detector.jit import Array, kernel
from jumpwatch.detector.stages.base import BarScores
from jumpwatch.detector.stages.series import (
    SeriesStage,
    remember,
    ring_arrays,
)
from jumpwatch.detector.state_spec import Arrays, StateSpec, row_of
from jumpwatch.detector.statistics.logistic import probability
from jumpwatch.detector.statistics.mixture import jump_log_odds, maximise_likelihood

WINDOW, REFIT_EVERY = 2000, 250
_ROUNDS = 25


class Mixture(SeriesStage):
    state = StateSpec("mixture", ring_arrays(WINDOW) | {"theta": row_of(5, "<f8")})

    def score(
        self, state: Arrays, rows: Array, returns: Array, symbols: Sequence[str]
    ) -> BarScores:
        odds = np.empty(len(rows))
        _filter(state["ring"], state["count"], state["theta"], rows, returns, odds)
        return BarScores(odds, probability(odds), probability(odds) >= self.parameters.threshold)


@kernel
def _filter(
    ring: Array, count: Array, theta: Array, rows: Array, returns: Array, odds: Array
) -> None:
    for at in range(len(rows)):
        row = rows[at]
        odds[at] = jump_log_odds(returns[at], theta[row]) if theta[row, 1] > 0 else math.nan
        remember(ring[row], count[row], returns[at])
        if count[row, 0] % REFIT_EVERY == 0:
            maximise_likelihood(ring[row, : max(count[row, 0], 1)], theta[row], _ROUNDS)
