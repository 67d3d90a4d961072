"""The thesis's three GANs. Each draws the next 42 changes of the encoded curve from the last 42."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jumpwatch.curves.autoencoders import Noise, adam, cross_entropy, dense_network, descend, repeat
from jumpwatch.curves.compression import Compressor
from jumpwatch.curves.design import LEAK
from jumpwatch.curves.encoded import HORIZON, continue_curves, pairs_of_changes
from jumpwatch.detector.jit import Array
from jumpwatch.training.networks import keras, layers, seed_training, tf

_CLIP = 0.05


@dataclass(frozen=True)
class Gan:
    compressor: Compressor
    generator: Any
    spread: Array
    """Of each code's daily change."""

    def simulate(self, past: Array, days: int, paths: int, rng: np.random.Generator) -> Array:
        def following(windows: Array) -> Array:
            given = np.concatenate([windows, rng.standard_normal(windows.shape)], axis=2)
            return np.asarray(self.generator(given.astype(np.float32)))

        return continue_curves(self.compressor, self.spread, following, past, days, paths)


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
    design, (pairs, spread) = compressor.design, pairs_of_changes(compressor, prices, "a GAN")
    seed_training(seed)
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
