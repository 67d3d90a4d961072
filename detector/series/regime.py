"""Albu and Lupu's LSTM autoencoder: a period is disturbed while its last 30 returns redraw badly.

The error is a mean over the window, so a period starts late and outlasts the trouble.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from detector.compiled import Array, kernel
from detector.networks.fitted import Fitted
from detector.networks.sequence import LstmStack
from detector.series.base import Judged, against_limit, ring_state, trailing_windows

CALM_AGAIN = 0.9
"""A period ends at this share of the limit, so that an error near the limit does not flap."""


class Regime:
    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._network = LstmStack(fitted.weights, fitted.description.units, bottleneck=True)
        self.state = ring_state("regime", fitted.description.window)
        self.state["regime.disturbed"] = (1, "i1")

    def errors(self, windows: Array) -> Array:
        errors: Array = np.abs(windows - self._network(windows)).astype(float).mean(axis=1)
        return errors

    def judge(
        self, state: Mapping[str, Array], rows: Array, returns: Array, symbols: Sequence[str]
    ) -> Judged:
        """Flags each bar at which a period starts or ends. `probability` says which."""
        windows = trailing_windows("regime", state, rows, returns)
        errors = self.errors(windows / self._fitted.scales(symbols)[:, None])
        judged = against_limit(errors, self._fitted.description.limit)
        _mark_changes(
            state["regime.disturbed"], rows, errors / self._fitted.description.limit, judged.flag
        )
        return judged


@kernel
def _mark_changes(disturbed: Array, rows: Array, levels: Array, changes: Array) -> None:
    for at in range(len(rows)):
        before = disturbed[rows[at], 0] != 0
        changes[at] = levels[at] < CALM_AGAIN if before else levels[at] > 1
        disturbed[rows[at], 0] = before != changes[at]


@kernel
def mark_periods(disturbed: Array, bars: Array) -> None:
    """Turn the changes in the bars' `regime` into periods, going back from how they ended."""
    for at in range(len(bars) - 1, -1, -1):
        bar = bars[at]
        changed, bar["regime"] = bar["regime"], disturbed[bar["row"], 0] != 0
        disturbed[bar["row"], 0] = bar["regime"] != changed
