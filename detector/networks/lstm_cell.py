"""One step of a Keras LSTM, on a block of windows."""

from collections.abc import Mapping

import numpy as np

from detector.compiled import Array, step
from detector.networks.lanes import LANES, dense, flat, pack, sigmoid, tanh


def pack_lstm(weights: Mapping[str, Array], name: str) -> Array:
    """As one dense layer on the input followed by the hidden state."""
    stacked = np.vstack([weights[f"{name}.kernel"], weights[f"{name}.recurrent_kernel"]])
    return pack(stacked, weights[f"{name}.bias"])


@step
def advance_cell(layer: Array, joined: Array, gates: Array, cell: Array, hidden: Array) -> None:
    """`cell` and `hidden` are flat, and `hidden` is the part of `joined` after the input."""
    units = len(cell) // LANES
    admit, keep = flat(gates, 0, units), flat(gates, units, units)
    update, show = flat(gates, 2 * units, units), flat(gates, 3 * units, units)
    dense(layer, joined, 0, gates, 0)
    for at in range(len(cell)):
        cell[at] = sigmoid(keep[at]) * cell[at] + sigmoid(admit[at]) * tanh(update[at])
    for at in range(len(cell)):
        hidden[at] = sigmoid(show[at]) * tanh(cell[at])


@step
def copy(source: Array, target: Array) -> None:
    for at in range(len(source)):
        target[at] = source[at]
