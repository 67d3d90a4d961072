"""The Bi-LSTM's forward pass, for the one bar that is judged.

One direction reads the past up to that bar, and the other reads the later bars back to it. Two
dense layers join their outputs with the context and give the log-odds of a jump.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.jit import Array, inner, kernel, step
from jumpwatch.detector.networks.inputs import CENTRE, CHANNELS, CONTEXT, PAST, STEPS
from jumpwatch.detector.networks.lanes import LANES, activations, dense, flat, pack, places
from jumpwatch.detector.networks.lstm_cell import advance_cell, copy, pack_lstm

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
    joined: Array
    first: Array
    second: Array
    # The rest are flat.
    bar: Array
    hidden: Array
    """These two are the parts of `step`."""
    cell: Array
    shared_cell: Array
    shared_hidden: Array
    """The backward direction's state after later bars that are all absent."""

    @classmethod
    def of(cls, units: int, width: int) -> "Scratch":
        rows = STEPS * CHANNELS, CHANNELS + units, 4 * units, 2 * units + CONTEXT, width, width
        blocks, states = list(map(activations, rows)), activations(3 * units).reshape(3, -1)
        parts = blocks[1][:CHANNELS].ravel(), blocks[1][CHANNELS:].ravel()
        return cls._make([*blocks, *parts, *states])


def bilstm_shapes(
    units: int, width: int, channels: int, context: int
) -> dict[str, tuple[int, ...]]:
    """The weights that a network of this size has, by their Keras names."""
    shapes: dict[str, tuple[int, ...]] = {}
    for name in ("forward", "backward"):
        shapes[f"{name}.kernel"] = (channels, 4 * units)
        shapes[f"{name}.recurrent_kernel"] = (units, 4 * units)
        shapes[f"{name}.bias"] = (4 * units,)
    sizes = {"join": (2 * units + context, width), "hidden": (width, width), "output": (width, 1)}
    for name, size in sizes.items():
        shapes[f"{name}.kernel"], shapes[f"{name}.bias"] = size, size[1:]
    return shapes


class BiLstm:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        self._layers = Layers(
            *(pack_lstm(weights, name) for name in Layers._fields[:2]),
            *(pack(weights[f"{n}.kernel"], weights[f"{n}.bias"]) for n in Layers._fields[2:]),
        )
        self._units = len(weights["forward.recurrent_kernel"])
        self._width = len(weights["join.bias"]) + 4

    def __call__(self, windows: Array, contexts: Array) -> Array:
        """The log-odds for each window."""
        count, scratch = len(windows), Scratch.of(self._units, self._width)
        windows, logits = windows.reshape(count, STEPS * CHANNELS), np.empty(count, np.float32)
        _run(self._layers, scratch, windows, contexts, np.empty(count, int), logits)
        return logits


@kernel
def _run(
    layers: Layers, scratch: Scratch, windows: Array, contexts: Array, order: Array, logits: Array
) -> None:
    """At the close no later bar is there, so all such windows share those steps' result."""
    units, ahead = len(scratch.cell) // LANES, _sort_by_look_ahead(windows, order)
    for start in range(0, len(order), LANES):
        some = order[start : start + LANES]
        _load(windows, some, scratch.series)
        _load(contexts, some, scratch.joined[2 * units :])
        _clear(scratch)
        for position in range(PAST):
            _take_bar(layers.forward, scratch, position)
        copy(scratch.hidden, flat(scratch.joined, 0, units))
        _read_ahead(layers.backward, scratch, start >= ahead + LANES)
        copy(scratch.hidden, flat(scratch.joined, units, units))
        dense(layers.join, scratch.joined, 0, scratch.first, 0)
        _relu(scratch.first)
        dense(layers.hidden, scratch.first, 0, scratch.second, 0)
        _relu(scratch.second)
        dense(layers.output, scratch.second, 0, scratch.first, 0)
        for lane in range(len(some)):
            logits[some[lane]] = scratch.first[0, lane]


@inner
def _load(table: Array, chosen: Array, block: Array) -> None:
    """The chosen rows, each into a lane."""
    for lane in range(len(chosen)):
        row = table[chosen[lane]]
        for value in range(len(row)):
            block[value, lane] = row[value]


@step
def _sort_by_look_ahead(windows: Array, order: Array) -> int:
    """Puts the windows that have a later bar first in `order`, and gives their number."""
    ahead, last = 0, len(windows)
    for at in range(len(windows)):
        later = False
        for value in range(PAST * CHANNELS, STEPS * CHANNELS):
            later |= windows[at, value] != 0
        order[ahead if later else last - 1] = at
        ahead, last = ahead + later, last - (not later)
    return ahead


@step
def _read_ahead(layer: Array, scratch: Scratch, reuse: bool) -> None:
    """The backward direction, from the last bar to the judged one."""
    _clear(scratch)
    for position in range(CENTRE if reuse else STEPS - 1, CENTRE - 1, -1):
        if position == CENTRE and reuse:
            copy(scratch.shared_cell, scratch.cell)
            copy(scratch.shared_hidden, scratch.hidden)
        elif position == CENTRE:
            copy(scratch.cell, scratch.shared_cell)
            copy(scratch.hidden, scratch.shared_hidden)
        _take_bar(layer, scratch, position)


@inner
def _take_bar(layer: Array, scratch: Scratch, position: int) -> None:
    copy(flat(scratch.series, position * CHANNELS, CHANNELS), scratch.bar)
    advance_cell(layer, scratch.step, scratch.gates, scratch.cell, scratch.hidden)


@step
def _clear(scratch: Scratch) -> None:
    for at in places(scratch.cell):
        scratch.cell[at] = scratch.hidden[at] = _ZERO


@inner
def _relu(block: Array) -> None:
    values = flat(block, 0, len(block))
    for at in range(len(values)):
        values[at] = max(values[at], _ZERO)
