"""Detection methods: which scores each one computes, and how they become log-odds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from detector.compiled import Array
from detector.networks.fitted import Family, Fitted
from detector.networks.inputs import Z_LIMIT
from detector.networks.model import Calibration, Model, Part
from detector.series.base import SeriesMethod
from detector.series.hampel import Hampel
from detector.series.hybrid import Hybrid, Knn
from detector.series.mixture import Mixture
from detector.series.regime import Regime


@dataclass(frozen=True)
class Method:
    parts: tuple[Part, ...] = ()
    textbook: bool = False
    """Decide by LM's critical value, at once and on every bar, rather than by probability."""
    series: Callable[[Fitted, float], SeriesMethod] | None = None
    """Builds a method that scores each bar by itself, from a fitted model and the threshold."""
    family: Family | None = None
    """The kind of fitted model that it needs, if any."""


METHODS = {
    "combined": Method(("lm", "bilstm", "autoencoder")),
    "lm": Method(("lm",), textbook=True),
    "bilstm": Method(("bilstm",)),
    "autoencoder": Method(("autoencoder",)),
    "mixture": Method(series=lambda _, threshold: Mixture(threshold)),
    "hampel": Method(series=lambda *_: Hampel()),
    "hybrid": Method(series=Hybrid, family="hybrid"),
    "lstm": Method(series=lambda fitted, _: Hybrid(fitted, None), family="hybrid"),
    "knn": Method(series=Knn, family="knn"),
    "regime": Method(series=lambda fitted, _: Regime(fitted), family="regime"),
}
CALIBRATED = tuple(name for name, method in METHODS.items() if method.parts)
"""The methods whose verdicts a `Model` holds."""

_SCORERS: dict[Part, Callable[[Model, Array, Array, Array], Array]] = {
    "lm": lambda model, looks, windows, contexts: looks["lm"],
    "bilstm": lambda model, looks, windows, contexts: model.bilstm(windows, contexts),
    "autoencoder": lambda model, looks, windows, contexts: model.autoencoder(windows),
}


def part_scores(
    method: Method, model: Model, looks: Array, windows: Array, contexts: Array
) -> dict[Part, Array]:
    return {
        part: _SCORERS[part](model, looks, windows, contexts).astype(np.float64)
        for part in method.parts
    }


def evidence(part: Part, score: Array, z: Array) -> Array:
    """A part's score on a scale where it is about linear in the log-odds."""
    if part == "bilstm":
        return score
    size = np.abs(np.where(np.isnan(score), z, score))  # LM's window may not be full yet.
    logs: Array = np.log(np.clip(size, 1, Z_LIMIT))
    return logs


def log_odds(calibration: Calibration, scores: Mapping[Part, Array], z: Array) -> Array:
    # The parts see returns cut to Z_LIMIT. What lies beyond still counts, so nothing saturates.
    total: Array = calibration.bias + np.log(np.maximum(np.abs(z) / Z_LIMIT, 1))
    for part, weight in calibration.weights.items():
        total = total + weight * evidence(part, scores[part], z)
    return total
