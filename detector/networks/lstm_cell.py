"""One step of a Keras LSTM, on a block of windows."""

from collections.abc import Mapping

import numpy as np

from detector.compiled import Array, step
from detector.networks.lanes import LANES, dense, flat, pack, tanh

_HALF = np.float32(0.5)


def pack_lstm(weights: Mapping[str, Array], name: str) -> Array:
    """As one dense layer on the input followed by the hidden state."""
    stacked = np.vstack([weights[f"{name}.kernel"], weights[f"{name}.recurrent_kernel"]])
    # sigmoid x = (1 + tanh(x/2)) / 2, so with halved weights one loop of tanh serves all gates.
    scale = np.repeat([0.5, 0.5, 1, 0.5], stacked.shape[1] // 4)
    return pack(stacked * scale, weights[f"{name}.bias"] * scale)


@step
def advance_cell(layer: Array, joined: Array, gates: Array, cell: Array, hidden: Array) -> None:
    """`cell` and `hidden` are flat, and `hidden` is the part of `joined` after the input."""
    units = len(cell) // LANES
    admit, keep = flat(gates, 0, units), flat(gates, units, units)
    update, show = flat(gates, 2 * units, units), flat(gates, 3 * units, units)
    dense(layer, joined, 0, gates, 0)
    every = flat(gates, 0, 4 * units)
    for at in range(len(every)):
        every[at] = tanh(every[at])
    for at in range(len(cell)):
        cell[at] = _sigmoid(keep[at]) * cell[at] + _sigmoid(admit[at]) * update[at]
    for at in range(len(cell)):
        hidden[at] = _sigmoid(show[at]) * tanh(cell[at])


@step
def _sigmoid(tanh_of_half: np.float32) -> np.float32:
    result: np.float32 = _HALF + _HALF * tanh_of_half
    return result


@step
def copy(source: Array, target: Array) -> None:
    for at in range(len(source)):
        target[at] = source[at]
