"""The two-normal filter, live: each bar is judged by a fit to the bars before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from detector.compiled import Array, kernel
from detector.series.base import Judged, remember, ring_state
from detector.statistics.logistic import probability
from detector.statistics.mixture import jump_log_odds, maximise_likelihood

WINDOW, REFIT_EVERY = 2000, 250
_ROUNDS = 25


@dataclass(frozen=True)
class Mixture:
    threshold: float
    state = ring_state("mixture", WINDOW) | {"mixture.theta": (5, "<f8")}

    def judge(
        self, state: Mapping[str, Array], rows: Array, returns: Array, symbols: Sequence[str]
    ) -> Judged:
        odds = np.empty(len(rows))
        ring, count, theta = (state[name] for name in self.state)
        _filter(ring, count, theta, rows, returns, odds)
        return Judged(odds, probability(odds), probability(odds) >= self.threshold)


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
