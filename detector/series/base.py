"""What a series method is, and the ring of past returns that each one keeps."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from detector.compiled import Array, kernel, step


class Judged(NamedTuple):
    """A value for each return. The score is NaN where there is none yet."""

    score: Array
    probability: Array
    flag: Array


class SeriesMethod(Protocol):
    @property
    def state(self) -> Mapping[str, tuple[int, str]]:
        """The arrays that it keeps for each symbol: name, to length and dtype. They start as zeros.

        A checkpoint stores them by name, so another meaning needs another name.
        """

    def judge(
        self, state: Mapping[str, Array], rows: Array, returns: Array, symbols: Sequence[str]
    ) -> Judged:
        """Take in returns in order. No result may depend on a later one, or on the batch."""


def ring_state(name: str, length: int) -> dict[str, tuple[int, str]]:
    return {f"{name}.ring": (length, "<f4"), f"{name}.count": (1, "<i8")}


def trailing_windows(name: str, state: Mapping[str, Array], rows: Array, returns: Array) -> Array:
    """For each return, the ring's contents with it last; NaN where the symbol has too few."""
    ring = state[f"{name}.ring"]
    windows = np.empty((len(rows), ring.shape[1]), np.float32)
    _fill_windows(ring, state[f"{name}.count"], rows, returns, windows)
    return windows


@step
def remember(ring: Array, count: Array, value: float) -> None:
    ring[count[0] % len(ring)] = value
    count[0] += 1


@kernel
def _fill_windows(ring: Array, count: Array, rows: Array, returns: Array, windows: Array) -> None:
    length = ring.shape[1]
    for at in range(len(rows)):
        row = rows[at]
        remember(ring[row], count[row], returns[at])
        for back in range(length):
            number = count[row, 0] - length + back
            windows[at, back] = ring[row, number % length] if number >= 0 else math.nan


def against_limit(score: Array, limit: float) -> Judged:
    """For a method without probabilities: a number from 0 to 1 that is a half at the limit."""
    return Judged(score, score / (score + limit), score > limit)
