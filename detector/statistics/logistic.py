"""Between log-odds and probabilities."""

import numpy as np

from jumpwatch.detector.jit import Array


def probability(logit: Array) -> Array:
    result: Array = 0.5 + 0.5 * np.tanh(logit / 2)
    return result


def logit(chance: Array) -> Array:
    """Finite even for 0 and 1."""
    result: Array = 2 * np.arctanh(2 * np.clip(chance, 1e-3, 1 - 1e-3) - 1)
    return result
