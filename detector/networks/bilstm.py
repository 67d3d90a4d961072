"""The Bi-LSTM's forward pass, for the one bar that is judged.

One direction reads the past up to that bar, and the other reads the later bars back to it. Two
dense layers join their outputs with the context and give the log-odds of a jump.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from detector.compiled import Array, kernel, step
from detector.networks.inputs import CENTRE, CHANNELS, CONTEXT, STEPS
from detector.networks.lanes import LANES, activations, dense, flat, pack
from detector.networks.lstm_cell import advance_cell, copy, pack_lstm


class Layers(NamedTuple):
    forward: Array
    backward: Array
    join: Array
    hidden: Array
    output: Array


class Scratch(NamedTuple):
    series: Array
    step: Array
    """One bar's channels, followed by the last hidden state."""
    gates: Array
    cell: Array
    joined: Array
    first: Array
    second: Array


def bilstm_shapes(units: int, width: int) -> dict[str, tuple[int, ...]]:
    """The weights that a network of this size has, by their Keras names."""
    shapes: dict[str, tuple[int, ...]] = {}
    for name in ("forward", "backward"):
        shapes[f"{name}.kernel"] = (CHANNELS, 4 * units)
        shapes[f"{name}.recurrent_kernel"] = (units, 4 * units)
        shapes[f"{name}.bias"] = (4 * units,)
    sizes = {"join": (2 * units + CONTEXT, width), "hidden": (width, width), "output": (width, 1)}
    for name, size in sizes.items():
        shapes[f"{name}.kernel"], shapes[f"{name}.bias"] = size, size[1:]
    return shapes


class BiLstm:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        self._layers = Layers(
            *(pack_lstm(weights, name) for name in Layers._fields[:2]),
            *(pack(weights[f"{n}.kernel"], weights[f"{n}.bias"]) for n in Layers._fields[2:]),
        )
        units, width = len(weights["forward.recurrent_kernel"]), len(weights["join.bias"]) + 4
        joined = 2 * units + CONTEXT
        self._rows = (STEPS * CHANNELS, CHANNELS + units, 4 * units, units, joined, width, width)

    def __call__(self, windows: Array, contexts: Array) -> Array:
        """The log-odds for each window."""
        logits = np.empty(len(windows), np.float32)
        scratch = Scratch(*map(activations, self._rows))
        _run(
            self._layers, scratch, windows.reshape(len(windows), STEPS * CHANNELS), contexts, logits
        )
        return logits


@kernel
def _run(layers: Layers, scratch: Scratch, windows: Array, contexts: Array, logits: Array) -> None:
    units = len(scratch.cell)
    for start in range(0, len(windows), LANES):
        count = min(LANES, len(windows) - start)
        for lane in range(count):
            for value in range(STEPS * CHANNELS):
                scratch.series[value, lane] = windows[start + lane, value]
            for value in range(CONTEXT):
                scratch.joined[2 * units + value, lane] = contexts[start + lane, value]
        for direction in range(2):
            _read(layers.backward if direction else layers.forward, scratch, direction)
        dense(layers.join, scratch.joined, 0, scratch.first, 0)
        _relu(scratch.first)
        dense(layers.hidden, scratch.first, 0, scratch.second, 0)
        _relu(scratch.second)
        dense(layers.output, scratch.second, 0, scratch.first, 0)
        for lane in range(count):
            logits[start + lane] = scratch.first[0, lane]


@step
def _read(layer: Array, scratch: Scratch, backward: int) -> None:
    """Run one direction up to the judged bar, and put its last state in `joined`."""
    units, gates = len(scratch.cell), scratch.gates
    cell, hidden = flat(scratch.cell, 0, units), flat(scratch.step, CHANNELS, units)
    for at in range(len(cell)):
        cell[at] = hidden[at] = 0
    for count in range(STEPS - CENTRE if backward else CENTRE + 1):
        position = STEPS - 1 - count if backward else count
        copy(flat(scratch.series, position * CHANNELS, CHANNELS), flat(scratch.step, 0, CHANNELS))
        advance_cell(layer, scratch.step, gates, cell, hidden)
    copy(hidden, flat(scratch.joined, backward * units, units))


@step
def _relu(block: Array) -> None:
    values = flat(block, 0, len(block))
    for at in range(len(values)):
        values[at] = max(values[at], np.float32(0))
