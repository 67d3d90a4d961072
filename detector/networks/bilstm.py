"""The Bi-LSTM's forward pass, for the one bar that is judged.

One direction reads the past up to that bar, and the other reads the later bars back to it. Two
dense layers join their outputs with the context and give the log-odds of a jump.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jumpwatch.detector.jit import Array, inner, kernel, step
from jumpwatch.detector.networks.inputs import CENTRE, CHANNELS, CONTEXT, PAST, STEPS
from jumpwatch.detector.networks.lanes import LANES, activations, dense, flat, pack
from jumpwatch.detector.networks.lstm_cell import advance_cell, copy, pack_lstm
from jumpwatch.detector.scratch import ThreadsOwn

_ZERO = np.float32(0)
_MEMO_SIZE = 1 << 13
_MIXER, _SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
_NO_DIGESTS = np.empty(0, np.uint64)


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


class Memo(NamedTuple):
    """The forward direction's last state, by a digest of the bars that it read.

    A bar's final evaluation has the same past as its first, unless a bad print has been erased.
    """

    digests: Array
    pasts: Array


class _Batch(NamedTuple):
    windows: Array
    words: Array
    """The windows' bits."""
    contexts: Array
    pasts: Array
    order: Array
    """Two rows of room for indices."""


def bilstm_shapes(units: int, width: int, context: int) -> dict[str, tuple[int, ...]]:
    """The weights that a network of this size has, by their Keras names."""
    shapes: dict[str, tuple[int, ...]] = {}
    for name in ("forward", "backward"):
        shapes[f"{name}.kernel"] = (CHANNELS, 4 * units)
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
        self._scratch = ThreadsOwn(partial(Scratch.of, self._units, len(weights["join.bias"]) + 4))

    def new_memo(self) -> Memo:
        pasts = np.zeros((_MEMO_SIZE, self._units), np.float32)
        return Memo(np.zeros(_MEMO_SIZE, np.uint64), pasts)

    def __call__(self, windows: Array, contexts: Array, memo: Memo | None = None) -> Array:
        """The log-odds for each window. A memo saves time, and changes no result."""
        count, scratch = len(windows), self._scratch.value
        windows, logits = windows.reshape(count, STEPS * CHANNELS), np.empty(count, np.float32)
        pasts = np.empty((count, self._units), np.float32)
        batch = _Batch(windows, windows.view(np.uint64), contexts, pasts, np.empty((2, count), int))
        _run(self._layers, scratch, batch, memo or Memo(_NO_DIGESTS, pasts), logits)
        return logits


@kernel
def _run(layers: Layers, scratch: Scratch, batch: _Batch, memo: Memo, logits: Array) -> None:
    """At the close no later bar is there, so all such windows share those steps' result."""
    order, missing = batch.order[0], batch.order[1]
    units, ahead = batch.pasts.shape[1], _sort_by_look_ahead(batch.windows, order)
    _read_pasts(layers.forward, scratch, batch, order[ahead:])
    _read_pasts(layers.forward, scratch, batch, missing[: _recall(batch, memo, ahead)])
    for start in range(0, len(order), LANES):
        some = order[start : start + LANES]
        _load(batch.windows, some, CENTRE * CHANNELS, STEPS * CHANNELS, scratch.series)
        _load(batch.pasts, some, 0, units, scratch.joined)
        _load(batch.contexts, some, 0, CONTEXT, scratch.joined[2 * units :])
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
def _load(table: Array, chosen: Array, first: int, end: int, block: Array) -> None:
    """Some columns of the chosen rows, each row into a lane."""
    for lane in range(len(chosen)):
        row = table[chosen[lane]]
        for value in range(np.uint64(first), np.uint64(end)):
            block[value, lane] = row[value]


@step
def _recall(batch: _Batch, memo: Memo, ahead: int) -> int:
    """Note the pasts of first looks, and find those of the others. Gives how many are missing."""
    order, missing, count = batch.order[0], batch.order[1], 0
    for place in range(len(order) - 1, -1, -1):
        at, found = order[place], place >= ahead
        if len(memo.digests):
            digest = _digest(batch.words[at])
            slot = (digest >> _SHIFT) % np.uint64(_MEMO_SIZE)
            if found:
                memo.digests[slot] = digest
                copy(batch.pasts[at], memo.pasts[slot])
            elif memo.digests[slot] == digest:
                found = True
                copy(memo.pasts[slot], batch.pasts[at])
        if not found:
            missing[count] = at
            count += 1
    return count


@step
def _digest(words: Array) -> Any:
    digest = _MIXER
    for at in range(PAST * CHANNELS // 2):
        digest = (digest ^ (digest >> _SHIFT) ^ words[at]) * _MIXER
    return digest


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


@inner
def _read_pasts(layer: Array, scratch: Scratch, batch: _Batch, chosen: Array) -> None:
    """The forward direction, up to the judged bar."""
    for start in range(0, len(chosen), LANES):
        some = chosen[start : start + LANES]
        _load(batch.windows, some, 0, PAST * CHANNELS, scratch.series)
        _clear(scratch)
        for position in range(PAST):
            _take_bar(layer, scratch, position)
        for lane in range(len(some)):
            for unit in range(batch.pasts.shape[1]):
                batch.pasts[some[lane], unit] = scratch.step[CHANNELS + unit, lane]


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
    for at in range(len(scratch.cell)):
        scratch.cell[at] = scratch.hidden[at] = _ZERO


@inner
def _relu(block: Array) -> None:
    values = flat(block, 0, len(block))
    for at in range(len(values)):
        values[at] = max(values[at], _ZERO)
