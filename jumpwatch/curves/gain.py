"""GAIN (Yoon et al. 2018): a generator fills the holes, and a discriminator tries to find them.

One network fills a curve's missing tenors, and another the missing days of one tenor's series.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from jumpwatch.curves.autoencoders import Noise, adam, dense_network, descend, repeat
from jumpwatch.curves.encoded import HORIZON
from jumpwatch.curves.holes import day_holes, tenor_holes
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.training.networks import seed_training, tf

_HINTED = 0.1
"""The chance that the hint vector vouches for a value that is real."""
_FIDELITY, _NOISE, _WIDTH = 10.0, 0.01, 128
_EXAMPLES = 20_000


@dataclass(frozen=True)
class Imputer:
    generator: Any
    centred: bool
    size: float

    def __call__(self, rows: Array, rng: np.random.Generator) -> Array:
        known, centre = ~np.isnan(rows), _centre(rows, self.centred)
        given = np.where(
            known, (rows - centre) / self.size, _NOISE * rng.standard_normal(rows.shape)
        )
        drawn = np.asarray(self.generator(np.hstack([given, known]).astype(np.float32)))
        return np.where(known, rows, drawn * self.size + centre)


def _centre(rows: Array, centred: bool) -> Array:
    counts = np.maximum((~np.isnan(rows)).sum(axis=1, keepdims=True), 1)
    centre: Array = centred * np.nansum(rows, axis=1, keepdims=True) / counts
    return centre


def train_imputer(rows: Array, seed: int, centred: bool, steps: int) -> Imputer:
    """It learns from rows with holes, and never sees what was in them."""
    seed_training(seed)
    rows, width = rows - _centre(rows, centred), rows.shape[1]
    size = float(np.nanstd(rows)) + 1e-12
    generator, critic = (
        dense_network([2 * width, _WIDTH, _WIDTH, width], "dense") for _ in range(2)
    )
    optimisers = [adam(each.trainable_variables, 1e-3) for each in (generator, critic)]

    def step(batch: Any, noise: Noise) -> None:
        values, known = batch[:, :width], batch[:, width:]
        given = tf.concat([values + (1 - known) * _NOISE * noise(values), known], axis=1)
        hint = known * tf.cast(noise(values) < NormalDist().inv_cdf(_HINTED), tf.float32)

        def verdicts(drawn: Any) -> Any:
            return critic(tf.concat([values + (1 - known) * drawn, hint], axis=1))

        def critics_loss() -> Any:
            logits = verdicts(generator(given))
            return tf.reduce_mean(tf.nn.softplus(logits) - known * logits)

        def generators_loss() -> Any:
            drawn = generator(given)
            found_out = tf.reduce_mean((1 - known) * tf.nn.softplus(-verdicts(drawn)))
            return found_out + _FIDELITY * tf.reduce_mean(known * (drawn - values) ** 2)

        descend(optimisers[1], critic.trainable_variables, critics_loss)
        descend(optimisers[0], generator.trainable_variables, generators_loss)

    repeat(step, np.hstack([np.nan_to_num(rows / size), ~np.isnan(rows)]), steps, seed)
    return Imputer(generator, centred, size)


@dataclass(frozen=True)
class Gain:
    tenors: Imputer
    days: Imputer

    def fill(self, prices: Array, rng: np.random.Generator) -> Array:
        scaled, centre, spread = _standardised(prices)
        missing = np.isnan(scaled)
        if (partial := missing.any(axis=1) & ~missing.all(axis=1)).any():
            scaled[partial] = self.tenors(scaled[partial], rng)
        # A window has its first missing day near the middle, so a long hole is filled in turns.
        while len(empty := np.flatnonzero(np.isnan(scaled[:, 0]))):
            beside = empty[
                ~np.isnan(scaled[np.maximum(empty - 1, 0), 0])
                | ~np.isnan(scaled[np.minimum(empty + 1, len(scaled) - 1), 0])
            ]
            start = int(np.clip(beside[0] - HORIZON // 2 + 4, 0, len(scaled) - HORIZON))
            window = scaled[start : start + HORIZON]
            near = np.abs(np.arange(start, start + HORIZON) - beside[0]) < 10
            window[near] = self.days(window.T, rng).T[near]
        return np.where(missing, scaled * spread + centre, prices)


def _standardised(prices: Array) -> tuple[Array, Array, Array]:
    if len(prices) < 2 * HORIZON or (np.isnan(prices).mean(axis=0) > 0.9).any():
        raise InputError(f"GAIN needs {2 * HORIZON} curves, and each tenor in a tenth of them")
    centre, spread = np.nanmean(prices, axis=0), np.nanstd(prices, axis=0) + 1e-12
    return (prices - centre) / spread, centre, spread


def train_gain(prices: Array, seed: int, centred: bool, steps: int = 4000) -> Gain:
    """With `centred`, unlike in the thesis, each curve and window is taken from its own mean."""
    rng, scaled = np.random.default_rng(seed), _standardised(prices)[0]
    curves = rng.choice(scaled[~np.isnan(scaled).all(axis=1)], _EXAMPLES)
    curves[tenor_holes(curves.shape, rng, share=1)] = np.nan
    series = np.lib.stride_tricks.sliding_window_view(scaled, HORIZON, axis=0)
    windows = series[tuple(rng.integers(size, size=_EXAMPLES) for size in series.shape[:2])]
    windows[day_holes((windows.size, 1), rng).reshape(windows.shape)] = np.nan
    return Gain(*(train_imputer(each, seed, centred, steps) for each in (curves, windows)))
