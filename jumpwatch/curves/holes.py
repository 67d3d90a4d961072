"""Holes made on purpose, to teach and to measure ways of filling them. True marks a hole."""

import numpy as np

from jumpwatch.detector.jit import Array


def day_holes(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Whole curves, 5 to 10 days in a row, with 20 to 50 days between."""
    holes, at = np.zeros(shape, bool), 0
    while (at := at + int(rng.integers(20, 51))) < shape[0] - 11:
        length = int(rng.integers(5, 11))
        holes[at : at + length], at = True, at + length
    return holes


def tenor_holes(shape: tuple[int, ...], rng: np.random.Generator, share: float = 0.3) -> Array:
    """On that share of days: one to six neighbouring tenors, but never half of them."""
    days, tenors = shape
    counts = rng.integers(1, max(min(6, (tenors - 1) // 2), 1) + 1, (days, 1))
    offsets = np.arange(tenors) - rng.integers(0, tenors - counts + 1)
    holes: Array = (offsets >= 0) & (offsets < counts) & (rng.random((days, 1)) < share)
    return holes


def lasting_holes(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """The same few tenors, for 5 to 10 days in a row."""
    days = day_holes(shape, rng)
    which = np.cumsum(np.diff(days[:, 0].astype(int), prepend=0) > 0)
    holes: Array = days & tenor_holes(shape, rng, share=1)[which]
    return holes
