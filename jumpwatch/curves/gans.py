"""The thesis's three GANs. Each draws the next 42 changes of the encoded curve from the last 42."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detector.compiled import Array
from detector.errors import InputError
from jumpwatch.curves.autoencoders import Noise, adam, cross_entropy, dense_network, descend, repeat
from jumpwatch.curves.compression import LEAK, Compressor
from jumpwatch.training.networks import keras, layers, seed_training, tf

HORIZON = 42
_CLIP = 0.05


@dataclass(frozen=True)
class Gan:
    compressor: Compressor
    generator: Any
    spread: Array
    """Of each code's daily change."""

    def simulate(self, past: Array, days: int, paths: int, rng: np.random.Generator) -> Array:
        """Paths by days by tenors. Past 42 days, it is conditioned on its own output."""
        compressor = self.compressor
        codes = compressor.encode(compressor.scale(past[-HORIZON - 1 :]))
        windows = [np.tile(np.diff(codes, axis=0) / self.spread, (paths, 1, 1))]
        for _ in range(-(-days // HORIZON)):
            given = np.concatenate([windows[-1], rng.standard_normal(windows[-1].shape)], axis=2)
            windows.append(np.asarray(self.generator(given.astype(np.float32))))
        moves = np.cumsum(np.concatenate(windows[1:], axis=1)[:, :days] * self.spread, axis=1)
        later, now = (
            compressor.unscale(compressor.decode(codes[-1] + m), past[-1]) for m in (moves, 0)
        )
        curves: Array = past[-1] + later - now  # So that paths start from the real last curve.
        return curves


def _network(kind: str, steps: int, channels: int, outputs: tuple[int, ...]) -> Any:
    stack = [keras.Input((steps, channels))]
    if kind == "gan-conv":
        for _ in range(2):
            stack += [layers.Conv1D(12, 5, padding="same"), layers.LeakyReLU(LEAK)]
        if len(outputs) > 1:
            return keras.Sequential([*stack, layers.Conv1D(outputs[1], 5, padding="same")])
        return keras.Sequential([*stack, layers.GlobalAveragePooling1D(), layers.Dense(1)])
    body = dense_network([steps * channels, 128, 128, int(np.prod(outputs))], "dense")
    return keras.Sequential([*stack, layers.Flatten(), body, layers.Reshape(outputs)])


def train_gan(
    kind: str, compressor: Compressor, prices: Array, seed: int, steps: int = 1500
) -> Gan:
    design = compressor.design
    if design.window > 1 or design.scaling == "log-returns":
        raise InputError("a GAN needs a model of single curves that is not scaled by log-returns")
    if len(prices) < 4 * HORIZON:
        raise InputError(f"a GAN needs at least {4 * HORIZON} complete curves")
    seed_training(seed)
    changes = np.diff(compressor.encode(compressor.scale(prices)), axis=0)
    spread = changes.std(axis=0) + 1e-12
    pairs = np.lib.stride_tricks.sliding_window_view(changes / spread, (2 * HORIZON, design.k))[
        :, 0
    ]
    generator = _network(kind, HORIZON, 2 * design.k, (HORIZON, design.k))
    critic = _network(kind, 2 * HORIZON, design.k, (1,))
    optimisers = [adam(each.trainable_variables, 3e-4, beta_1=0.5) for each in (generator, critic)]

    def forged(batch: Any, noise: Noise) -> Any:
        given = batch[:, :HORIZON]
        drawn = generator(tf.concat([given, noise(given)], axis=2))
        return tf.concat([given, drawn], axis=1)

    def loss(windows: Any, label: float) -> Any:
        if kind == "wgan":
            return (1 - 2 * label) * tf.reduce_mean(critic(windows))
        return cross_entropy(critic(windows), label)

    def step(batch: Any, noise: Noise) -> None:
        for _ in range(3 if kind == "wgan" else 1):
            descend(
                optimisers[1],
                critic.trainable_variables,
                lambda: loss(batch, 1) + loss(forged(batch, noise), 0),
            )
            for variable in critic.trainable_variables if kind == "wgan" else ():
                variable.assign(tf.clip_by_value(variable, -_CLIP, _CLIP))
        descend(optimisers[0], generator.trainable_variables, lambda: loss(forged(batch, noise), 1))

    repeat(step, pairs, steps, seed)
    return Gan(compressor, generator, spread)
