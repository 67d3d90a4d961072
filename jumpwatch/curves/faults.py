"""Corrupt curves with known labels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jumpwatch.curves.files import Curves
from jumpwatch.detector.jit import Array

UNTOUCHED = "ok"
Rng = np.random.Generator


def _off_by(curve: Array, where: Array, share: float, rng: Rng) -> Array:
    return np.where(where, curve * (1 + share * rng.choice([-1, 1])), curve)


FAULTS: dict[str, Callable[[Array, Array, Rng], Array]] = {
    "flat": lambda curve, at, rng: np.full_like(curve, np.nanmean(curve)),
    "step": lambda curve, at, rng: _off_by(curve, at >= rng.integers(1, len(at)), 0.1, rng),
    "spike": lambda curve, at, rng: _off_by(curve, at == rng.integers(len(at)), 0.05, rng),
    "random": lambda curve, at, rng: np.nanmean(curve) * rng.uniform(0.8, 1.2, len(at)),
    "reversed": lambda curve, at, rng: curve[::-1],
    "unit": lambda curve, at, rng: curve * rng.choice([0.01, 100]),
}


def plant_faults(curves: Curves, share: float, seed: int) -> tuple[Curves, list[str]]:
    """Corrupt about that share of the curves, never the first, and label every curve."""
    rng, prices = np.random.default_rng(seed), curves.prices.copy()
    labels = [UNTOUCHED] * len(curves)
    for row in (1 + np.flatnonzero(rng.random(len(curves) - 1) < share)).tolist():
        labels[row] = str(rng.choice(list(FAULTS)))
        prices[row] = FAULTS[labels[row]](prices[row], np.arange(prices.shape[1]), rng)
    return replace(curves, prices=prices), labels
