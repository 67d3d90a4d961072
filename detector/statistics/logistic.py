"""From log-odds and sizes to probabilities, and back."""

import math

import numpy as np

from jumpwatch.detector.jit import Array

_STEEPNESS = 8.0


def probability(logit: Array) -> Array:
    result: Array = 0.5 + 0.5 * np.tanh(logit / 2)
    return result


def logit(chance: Array) -> Array:
    """Finite even for 0 and 1."""
    result: Array = 2 * np.arctanh(2 * np.clip(chance, 1e-3, 1 - 1e-3) - 1)
    return result


def size_probability(size: float, even_odds: float) -> float:
    """An uncalibrated score that rises steeply with a size, and is a half at `even_odds`."""
    return 1 / (1 + math.pow(even_odds / size, _STEEPNESS))


def size_at(chance: float, even_odds: float) -> float:
    """The inverse of `size_probability`."""
    return even_odds * math.pow(chance / (1 - chance), 1 / _STEEPNESS)
