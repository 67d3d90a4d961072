"""The convolutional autoencoder's forward pass.

It was trained on returns without jumps, and its tanh units cannot redraw one. A bar's score is
its residual over the root mean square residual of its neighbours.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from detector.compiled import Array, kernel, step
from detector.networks.inputs import CENTRE, PRESENT, SIGNED, STEPS, Z_UNIT
from detector.networks.lanes import LANES, TILE, activations, dense, flat, pack, tanh

KERNEL = 7
RESIDUAL_FLOOR = 0.5 / Z_UNIT
"""Added in quadrature to the neighbours' residual, so that a flat window cannot divide by zero."""
_PAD = KERNEL // 2


class Layers(NamedTuple):
    encode: Array
    squeeze: Array
    expand: Array
    redraw: Array


class Scratch(NamedTuple):
    """Each layer's input, with `_PAD` positions of zeros at both ends, and one for outputs."""

    encode: Array
    squeeze: Array
    expand: Array
    redraw: Array
    out: Array


def autoencoder_shapes(outer: int, inner: int) -> dict[str, tuple[int, ...]]:
    """The weights that a network with these numbers of filters has, by their Keras names."""
    sizes = ((1, outer), (outer, inner), (inner, outer), (outer, 1))
    shapes: dict[str, tuple[int, ...]] = {}
    for name, size in zip(Layers._fields, sizes, strict=True):
        shapes[f"{name}.kernel"], shapes[f"{name}.bias"] = (KERNEL, *size), size[1:]
    return shapes


class Autoencoder:
    def __init__(self, weights: Mapping[str, Array]) -> None:
        self._layers = Layers(
            *(pack(weights[f"{name}.kernel"], weights[f"{name}.bias"]) for name in Layers._fields)
        )
        outer, inner = len(weights["encode.bias"]), len(weights["squeeze.bias"])
        whole, half = STEPS + 2 * _PAD, STEPS // 2 + 2 * _PAD
        self._rows = (whole, half * outer, half * inner, whole * outer, STEPS * max(outer, inner))

    def __call__(self, windows: Array) -> Array:
        """The score of each window's judged bar."""
        scores = np.empty(len(windows), np.float32)
        _run(self._layers, Scratch(*map(activations, self._rows)), windows, scores)
        return scores


@kernel
def _run(layers: Layers, scratch: Scratch, windows: Array, scores: Array) -> None:
    outer, inner, out = len(layers.encode) * TILE, len(layers.squeeze) * TILE, scratch.out
    for start in range(0, len(windows), LANES):
        count = min(LANES, len(windows) - start)
        for lane in range(count):
            for position in range(STEPS):
                scratch.encode[_PAD + position, lane] = windows[start + lane, position, SIGNED]
        _convolve(layers.encode, scratch.encode, STEPS, out)
        _resize(out, STEPS, outer, 2, 1, scratch.squeeze)
        _convolve(layers.squeeze, scratch.squeeze, STEPS // 2, out)
        _resize(out, STEPS // 2, inner, 2, 2, scratch.expand)
        _convolve(layers.expand, scratch.expand, STEPS // 2, out)
        _resize(out, STEPS // 2, outer, 1, 2, scratch.redraw)
        _convolve(layers.redraw, scratch.redraw, STEPS, out)
        for lane in range(count):
            scores[start + lane] = _score(windows[start + lane], out, lane)


@step
def _convolve(layer: Array, source: Array, positions: int, out: Array) -> None:
    """With channels last, each output position is a dense layer on consecutive rows."""
    channels, filters = (layer.shape[1] - 1) // KERNEL, len(layer) * TILE
    for position in range(positions):
        dense(layer, source, position * channels, out, position * filters)
    values = flat(out, 0, positions * filters)
    for at in range(len(values)):
        values[at] = tanh(values[at])


@step
def _resize(
    source: Array, positions: int, filters: int, pool: int, repeat: int, target: Array
) -> None:
    """Average `pool` (1 or 2) neighbouring positions, and write each result `repeat` times."""
    for position in range(positions // pool):
        first = flat(source, position * pool * filters, filters)
        last = flat(source, (position * pool + pool - 1) * filters, filters)
        for copy in range(repeat):
            values = flat(target, (_PAD + position * repeat + copy) * filters, filters)
            for at in range(len(values)):
                values[at] = np.float32(0.5) * (first[at] + last[at])


@step
def _score(window: Array, redrawn: Array, lane: int) -> float:
    squares = count = 0.0
    for position in range(STEPS):
        if position != CENTRE and window[position, PRESENT]:
            squares += (window[position, SIGNED] - redrawn[position * TILE, lane]) ** 2
            count += 1
    residual: float = abs(window[CENTRE, SIGNED] - redrawn[CENTRE * TILE, lane])
    return residual / math.sqrt(squares / max(count, 1) + RESIDUAL_FLOOR**2)
