"""The Bi-LSTM's forward pass, for the one bar that is judged.

One direction reads the past up to that bar, and the other reads the later bars back to it. Two
dense layers join their outputs with the context and give the log-odds of a jump.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from detector.compiled import Array, kernel, step
from detector.networks.inputs import AHEAD, CHANNELS, CONTEXT, PAST, STEPS
from detector.networks.lanes import LANES, activations, dense, flat, pack
from detector.networks.lstm_cell import advance_cell, copy, pack_lstm

_ZERO = np.float32(0)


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
    resting: Array
    """The backward direction's cell and hidden state after later bars that are all absent."""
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
        states = CHANNELS + units, 4 * units, units, 2 * units
        self._rows = (STEPS * CHANNELS, *states, joined, width, width)

    def __call__(self, windows: Array, contexts: Array) -> Array:
        """The log-odds for each window."""
        logits = np.empty(len(windows), np.float32)
        scratch = Scratch(*map(activations, self._rows))
        windows, order = (
            windows.reshape(len(windows), STEPS * CHANNELS),
            np.empty(len(windows), int),
        )
        _run(self._layers, scratch, windows, contexts, order, logits)
        return logits


@kernel
def _run(
    layers: Layers, scratch: Scratch, windows: Array, contexts: Array, order: Array, logits: Array
) -> None:
    """At a first look no later bar is there, so all such windows share those steps' result."""
    units, sighted = len(scratch.cell), _put_blind_last(windows, order)
    rested = False
    for start in range(0, len(windows), LANES):
        count = min(LANES, len(windows) - start)
        for lane in range(count):
            at = order[start + lane]
            for value in range(STEPS * CHANNELS):
                scratch.series[value, lane] = windows[at, value]
            for value in range(CONTEXT):
                scratch.joined[2 * units + value, lane] = contexts[at, value]
        for direction in range(2):
            _read(layers.backward if direction else layers.forward, scratch, direction, rested)
        rested = start >= sighted
        dense(layers.join, scratch.joined, 0, scratch.first, 0)
        _relu(scratch.first)
        dense(layers.hidden, scratch.first, 0, scratch.second, 0)
        _relu(scratch.second)
        dense(layers.output, scratch.second, 0, scratch.first, 0)
        for lane in range(count):
            logits[order[start + lane]] = scratch.first[0, lane]


@step
def _put_blind_last(windows: Array, order: Array) -> int:
    """Gives the number of windows that have a later bar."""
    sighted, blind = 0, len(windows)
    for at in range(len(windows)):
        later = False
        for value in range(PAST * CHANNELS, STEPS * CHANNELS):
            later |= windows[at, value] != 0
        order[sighted if later else blind - 1] = at
        sighted, blind = sighted + later, blind - (not later)
    return sighted


@step
def _read(layer: Array, scratch: Scratch, backward: int, rested: bool) -> None:
    """Run one direction up to the judged bar, and put its last state in `joined`."""
    units, gates = len(scratch.cell), scratch.gates
    cell, hidden = flat(scratch.cell, 0, units), flat(scratch.step, CHANNELS, units)
    resting_cell, resting_hidden = (
        flat(scratch.resting, 0, units),
        flat(scratch.resting, units, units),
    )
    skip = AHEAD if backward and rested else 0
    for at in range(len(cell)):
        cell[at], hidden[at] = (resting_cell[at], resting_hidden[at]) if skip else (_ZERO, _ZERO)
    for count in range(skip, AHEAD + 1 if backward else PAST):
        if backward and count == AHEAD and not rested:
            copy(cell, resting_cell)
            copy(hidden, resting_hidden)
        position = STEPS - 1 - count if backward else count
        copy(flat(scratch.series, position * CHANNELS, CHANNELS), flat(scratch.step, 0, CHANNELS))
        advance_cell(layer, scratch.step, gates, cell, hidden)
    copy(hidden, flat(scratch.joined, backward * units, units))


@step
def _relu(block: Array) -> None:
    values = flat(block, 0, len(block))
    for at in range(len(values)):
        values[at] = max(values[at], _ZERO)
