"""One step of a Keras LSTM, on a block of windows."""

from collections.abc import Mapping

import numpy as np

from jumpwatch.detector.jit import Array, step
from jumpwatch.detector.networks.lanes import LANES, dense, flat, pack, places, tanh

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
    size, every = len(cell), flat(gates, 0, 4 * len(cell) // LANES)
    input_gate, forget_gate = every[:size], every[size:]
    cell_gate, output_gate = every[2 * size :], every[3 * size :]
    dense(layer, joined, 0, gates, 0)
    for at in places(every):
        every[at] = tanh(every[at])
    for at in places(cell):
        cell[at] = _sigmoid(forget_gate[at]) * cell[at] + _sigmoid(input_gate[at]) * cell_gate[at]
    for at in places(cell):
        hidden[at] = _sigmoid(output_gate[at]) * tanh(cell[at])


@step
def _sigmoid(tanh_of_half: np.float32) -> np.float32:
    result: np.float32 = _HALF + _HALF * tanh_of_half
    return result


@step
def copy(source: Array, target: Array) -> None:
    for at in places(source):
        target[at] = source[at]
