"""Ruiz (2019), chapter 9: the GRU on noisy sines, and on the front month's returns."""

from collections.abc import Iterator

import numpy as np

from jumpwatch.curves.encoded import HORIZON
from jumpwatch.curves.gru import fit_gru, forecast
from jumpwatch.detector.jit import Array
from jumpwatch.evaluation.measures import Estimate
from jumpwatch.papers.figures import Figure, bootstrap

_NOISE = 0.2


def noisy_sines(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each with its own amplitude, period and phase: with noise, and without."""
    ranges = (0.5, 1.5), (15.0, 45.0), (0.0, 1.0)
    size, period, phase = (rng.uniform(low, high, (count, 1, 1)) for low, high in ranges)
    clean = size * np.sin(2 * np.pi * (np.arange(2 * HORIZON)[:, None] / period + phase))
    return clean + _NOISE * rng.standard_normal(clean.shape), clean


def _front_returns(prices: Array) -> Array:
    returns = np.diff(np.log(prices[:, 0]))
    return np.lib.stride_tricks.sliding_window_view(returns / returns.std(), 2 * HORIZON)[
        :, :, None
    ]


def forecast_figures(train: Array, test: Array, seed: int, epochs: int) -> Iterator[Figure]:
    rng = np.random.default_rng(seed)
    taught, (tried, clean) = noisy_sines(4000, rng)[0], noisy_sines(500, rng)
    table = "Chapter 9: noisy sines"
    yield from _figures(
        table, "works", forecast(fit_gru(taught, seed, epochs), tried[:, :HORIZON]), tried, 1
    )
    yield Figure(
        table,
        "the sine itself: share of variance explained",
        None,
        _explained(clean[:, HORIZON:], tried, 1),
    )
    taught, tried = _front_returns(train), _front_returns(test)
    guesses = forecast(fit_gru(taught, seed, epochs), tried[:, :HORIZON])
    yield from _figures(
        "Chapter 9: the front month's log returns", "constant 0", guesses, tried, HORIZON
    )


def _figures(
    table: str, published: str, guesses: Array, pairs: Array, block: int
) -> Iterator[Figure]:
    yield Figure(
        table, "GRU: share of variance explained", published, _explained(guesses, pairs, block)
    )
    yield Figure(
        table,
        "GRU: its spread over the real one",
        None,
        float(guesses.std() / pairs[:, HORIZON:].std()),
    )


def _explained(guesses: Array, pairs: Array, block: int) -> Estimate:
    """Against a forecast of zero."""
    actual = pairs[:, HORIZON:]
    squares = np.stack(
        [((guesses - actual) ** 2).sum(axis=(1, 2)), (actual**2).sum(axis=(1, 2))], axis=1
    )
    return bootstrap(squares, lambda rows: float(1 - rows[:, 0].sum() / rows[:, 1].sum()), block)
