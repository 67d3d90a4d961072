"""The two networks in Keras. detector/networks holds their twins that serve."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.autoencoder import KERNEL, REDRAWN
from jumpwatch.detector.networks.inputs import (
    CENTRE,
    CHANNELS,
    CLOSE_CHANNELS,
    CLOSE_CONTEXT,
    CONTEXT,
    STEPS,
)
from jumpwatch.detector.networks.model import Architecture

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
try:
    import keras as keras
    import tensorflow as tf  # noqa: F401
    from keras import layers as layers
except ImportError:
    raise InputError("training needs TensorFlow: install jumpwatch's `train` extra") from None


def build_bilstm(architecture: Architecture) -> Any:
    """A Bi-LSTM read out at the judged bar, so each direction stops there."""
    window, context = keras.Input((STEPS, CHANNELS)), keras.Input((CONTEXT,))
    units = architecture.units
    forward = layers.LSTM(units, unroll=True, name="forward")
    backward = layers.LSTM(units, unroll=True, go_backwards=True, name="backward")
    joined = layers.Concatenate()(
        [forward(window[:, : CENTRE + 1]), backward(window[:, CENTRE:]), context]
    )
    hidden = layers.Dense(architecture.width, activation="relu", name="join")(joined)
    hidden = layers.Dense(architecture.width, activation="relu", name="hidden")(hidden)
    return keras.Model([window, context], layers.Dense(1, name="output")(hidden))


def with_candle_dropout(bilstm: Any, share: float) -> Any:
    """For training: each time, that share of the examples is shown as if it had closes alone."""
    window, context = keras.Input((STEPS, CHANNELS)), keras.Input((CONTEXT,))
    shown = layers.Dropout(share)(keras.ops.ones_like(context[:, :1])) * (1 - share)

    def masked(values: Any, mask: Any, kept: int) -> Any:
        return layers.Concatenate()([values[..., :kept], values[..., kept:] * mask])

    inputs = masked(window, shown[:, None], CLOSE_CHANNELS), masked(context, shown, CLOSE_CONTEXT)
    return keras.Model([window, context], bilstm(list(inputs)))


def build_autoencoder(architecture: Architecture) -> Any:
    def convolution(filters: int, name: str) -> Any:
        return layers.Conv1D(filters, KERNEL, padding="same", activation="tanh", name=name)

    outer, inner = architecture.filters
    return keras.Sequential(
        [
            keras.Input((STEPS, len(REDRAWN))),
            convolution(outer, "encode"),
            layers.AveragePooling1D(2),
            layers.Dropout(0.2),
            convolution(inner, "squeeze"),
            layers.AveragePooling1D(2),
            layers.UpSampling1D(2),
            convolution(outer, "expand"),
            layers.UpSampling1D(2),
            convolution(len(REDRAWN), "redraw"),
        ]
    )


def build_stack(units: Sequence[int], steps: int, bottleneck: bool) -> Any:
    """Au Yeung's predictor, or with `bottleneck` Albu and Lupu's autoencoder."""
    stack = [keras.Input((steps, 1))]
    for number, size in enumerate(units):
        ends = number == (0 if bottleneck else len(units) - 1)
        stack.append(layers.LSTM(size, return_sequences=not ends, name=f"lstm{number}"))
        if bottleneck:
            stack += [layers.Dropout(0.2), *([layers.RepeatVector(steps)] if ends else [])]
    return keras.Sequential([*stack, layers.Dense(1, name="output")])


def _variables(network: Any) -> dict[str, Any]:
    return {f"{layer.name}.{v.name}": v for layer in network.layers for v in layer.weights}


def export_weights(network: Any) -> dict[str, Array]:
    return {name: np.asarray(variable) for name, variable in _variables(network).items()}


def import_weights(network: Any, weights: Mapping[str, Array]) -> Any:
    for name, variable in _variables(network).items():
        variable.assign(weights[name])
    return network


def seed_training(seed: int) -> None:
    keras.utils.set_random_seed(seed)


def fit(
    network: Any,
    inputs: list[Array],
    targets: Array,
    weights: Array | None,
    *,
    epochs: int,
    batch: int,
    learning_rate: float,
    on_progress: Callable[[float], None],
    classify: bool = False,
) -> None:
    """Minimise cross-entropy to `classify`, and otherwise squared error, at a falling rate."""
    batches = -(-len(targets) // batch)
    schedule = keras.optimizers.schedules.CosineDecay(learning_rate, epochs * batches, alpha=0.005)
    network.compile(
        keras.optimizers.AdamW(schedule, weight_decay=0.02, global_clipnorm=1.0),
        keras.losses.BinaryCrossentropy(from_logits=True) if classify else "mse",
    )
    share = 1 / (epochs * batches)
    report = keras.callbacks.LambdaCallback(
        on_train_batch_end=lambda batch, logs: on_progress(share)
    )
    network.fit(
        inputs if len(inputs) > 1 else inputs[0],
        targets.astype(np.float32),
        sample_weight=weights,
        epochs=epochs,
        batch_size=batch,
        callbacks=[report],
        verbose=0,
    )
