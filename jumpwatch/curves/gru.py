"""The thesis's GRU encoder and decoder: 42 steps in, and the next 42 out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jumpwatch.curves.compression import Compressor
from jumpwatch.curves.encoded import HORIZON, continue_curves, pairs_of_changes
from jumpwatch.detector.jit import Array
from jumpwatch.training.networks import keras, layers, seed_training

UNITS = 35, 35


def build_gru(channels: int) -> Any:
    """The decoder starts from the encoder's states, and is given no input."""
    given = keras.Input((HORIZON, channels))
    read, written = given, keras.ops.zeros_like(given[:, :, :1])
    for units in UNITS:
        read, state = layers.GRU(units, return_sequences=True, return_state=True)(read)
        written = layers.GRU(units, return_sequences=True)(written, initial_state=state)
    return keras.Model(given, layers.Dense(channels)(written))


def fit_gru(pairs: Array, seed: int, epochs: int) -> Any:
    """On windows of 84 steps in order of time. The last fifth says when to stop."""
    seed_training(seed)
    network, held = build_gru(pairs.shape[2]), len(pairs) // 5
    network.compile(keras.optimizers.Adam(0.01, clipnorm=1.0), "mse", jit_compile=True)
    # Windows overlap, so those next to the held-out ones are left out.
    taught, tried = pairs[: max(len(pairs) - held - HORIZON, held)], pairs[-held:]
    network.fit(
        *np.split(taught.astype(np.float32), 2, axis=1),
        validation_data=tuple(np.split(tried.astype(np.float32), 2, axis=1)),
        batch_size=64,
        epochs=epochs,
        verbose=0,
        callbacks=[keras.callbacks.EarlyStopping(patience=5, restore_best_weights=True)],
    )
    return network


def forecast(network: Any, given: Array) -> Array:
    return np.asarray(network.predict_on_batch(given.astype(np.float32)), float)


@dataclass(frozen=True)
class Gru:
    compressor: Compressor
    network: Any
    spread: Array
    errors: Array | None
    """Of its forecasts in training. One window's is added to each forecast, if they are kept."""

    def simulate(self, past: Array, days: int, paths: int, rng: np.random.Generator) -> Array:
        def following(windows: Array) -> Array:
            noise = 0 if self.errors is None else rng.choice(self.errors, len(windows))
            return forecast(self.network, windows) + noise

        return continue_curves(self.compressor, self.spread, following, past, days, paths)


def train_gru(
    compressor: Compressor, prices: Array, seed: int, noisy: bool, epochs: int = 40
) -> Gru:
    pairs, spread = pairs_of_changes(compressor, prices, "the GRU")
    network = fit_gru(pairs, seed, epochs)
    errors = pairs[:, HORIZON:] - forecast(network, pairs[:, :HORIZON])
    return Gru(compressor, network, spread, errors - errors.mean(axis=0) if noisy else None)
