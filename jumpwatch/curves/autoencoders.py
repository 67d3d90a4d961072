"""The thesis's plain, variational and adversarial autoencoders, in Keras."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from jumpwatch.curves.design import HIDDEN, LEAK, Design, Weights
from jumpwatch.detector.jit import Array
from jumpwatch.training.networks import export_weights, keras, layers, seed_training, tf

Noise = Callable[[Any], Any]
"""Gives standard normal values in the shape of its argument."""

_BATCH = 128
_PRIOR_WEIGHT = 1e-3
"""How much the latent prior counts against the squared error. The thesis does not say."""


def dense_network(sizes: Sequence[int], name: str) -> Any:
    stack = [keras.Input((sizes[0],))]
    for number, size in enumerate(sizes[1:]):
        stack += [
            *([layers.LeakyReLU(LEAK)] if number else []),
            layers.Dense(size, name=f"{name}{number}"),
        ]
    return keras.Sequential(stack)


def descend(optimiser: Any, variables: list[Any], loss: Callable[[], Any]) -> None:
    with tf.GradientTape() as tape:
        value = loss()
    optimiser.apply(tape.gradient(value, variables), variables)


def cross_entropy(logits: Any, label: float) -> Any:
    return tf.reduce_mean(tf.nn.softplus(logits) - label * logits)


def repeat(step: Callable[[Any, Noise], None], rows: Array, steps: int, seed: int) -> None:
    """Call `step` on random batches of rows, in one compiled loop."""
    data = tf.constant(rows, tf.float32)
    batches = tf.constant(np.random.default_rng(seed).integers(len(rows), size=(steps, _BATCH)))

    def body(number: Any) -> Any:
        draws = count()

        def noise(like: Any) -> Any:  # XLA ignores the seed of TensorFlow's stateful generator.
            return tf.random.stateless_normal(tf.shape(like), [seed, number + steps * next(draws)])

        step(tf.gather(data, batches[number]), noise)
        return [number + 1]

    tf.function(
        lambda: tf.while_loop(lambda n: n < steps, body, [0]), jit_compile=True, autograph=False
    ).get_concrete_function()()


def adam(variables: list[Any], rate: Any, **options: Any) -> Any:
    optimiser = keras.optimizers.Adam(rate, **options)
    optimiser.build(variables)
    return optimiser


def train_autoencoder(rows: Array, design: Design, seed: int, steps: int) -> Weights:
    """On rows between 0 and 1, descent often learns a curve's level and nothing else.

    So it trains on centred rows of unit size, and that is folded into the outer layers.
    """
    mean = rows.mean(axis=0)
    size = (rows - mean).std()
    weights = _train((rows - mean) / size, design, seed, steps)
    first, last = "encode0", f"decode{len(HIDDEN)}"
    kernel = weights[f"{first}.kernel"] / size
    return weights | {
        f"{first}.kernel": kernel,
        f"{first}.bias": weights[f"{first}.bias"] - mean @ kernel,
        f"{last}.kernel": weights[f"{last}.kernel"] * size,
        f"{last}.bias": weights[f"{last}.bias"] * size + mean,
    }


def _train(rows: Array, design: Design, seed: int, steps: int) -> Weights:
    seed_training(seed)
    sizes = design.sizes(rows.shape[1] // design.window)
    encoder, decoder = dense_network(sizes, "encode"), dense_network(sizes[::-1], "decode")
    # The variational one has a second head, for the log variance of each code.
    trunk = keras.Model(encoder.inputs[0], encoder.layers[-2].output)
    spread = dense_network(sizes[-2:], "spread")
    critic = dense_network([sizes[-1], 16, 1], "critic")
    variables = encoder.trainable_variables + decoder.trainable_variables
    variables += spread.trainable_variables if design.method == "vae" else []
    rate = 0.005 / design.window**0.5
    optimiser = adam(variables, keras.optimizers.schedules.CosineDecay(rate, steps))
    critic_optimiser = adam(critic.trainable_variables, 0.002)

    def loss(batch: Any, noise: Noise) -> Any:
        codes, prior = encoder(batch), 0.0
        if design.method == "vae":
            log_variance = spread(trunk(batch)) - 4
            prior = tf.reduce_mean(codes**2 + tf.exp(log_variance) - log_variance - 1) / 2
            codes += tf.exp(log_variance / 2) * noise(codes)
        elif design.method == "aae":
            prior = cross_entropy(critic(codes), 1)
        return tf.reduce_mean((decoder(codes) - batch) ** 2) + _PRIOR_WEIGHT * prior

    def critic_loss(codes: Any, noise: Noise) -> Any:
        return cross_entropy(critic(codes), 0) + cross_entropy(critic(noise(codes)), 1)

    def step(batch: Any, noise: Noise) -> None:
        descend(optimiser, variables, lambda: loss(batch, noise))
        if design.method == "aae":
            descend(
                critic_optimiser,
                critic.trainable_variables,
                lambda: critic_loss(encoder(batch), noise),
            )

    repeat(step, rows, steps, seed)
    return export_weights(encoder) | export_weights(decoder)
