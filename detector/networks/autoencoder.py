"""The convolutional autoencoder's forward pass.

It was trained on returns and wicks without jumps, and its tanh units cannot reconstruct one. A
bar's score is the residual of its return over the root mean square of the window's other residuals.
"""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.jit import Array, inner, kernel, step
from jumpwatch.detector.networks.inputs import (
    CENTRE,
    PRESENT,
    SIGNED,
    STEPS,
    WICK_AHEAD,
    WICK_BEHIND,
    Z_UNIT,
)
from jumpwatch.detector.networks.lanes import (
    LANES,
    TILE,
    activations,
    dense,
    flat,
    pack,
    places,
    tanh,
)

KERNEL = 7
REDRAWN = SIGNED, WICK_AHEAD, WICK_BEHIND
"""The channels that it reads and reconstructs."""
RESIDUAL_FLOOR = 0.5 / Z_UNIT
"""Added in quadrature to the neighbours' residual, so that a flat window cannot divide by zero."""
_KERAS_NAMES = "encode", "squeeze", "expand", "redraw"
"""Those of the layers in stored weights."""
_PAD, _DEPTH = KERNEL // 2, len(REDRAWN)
_HALF_PAD = (_PAD + 1) // 2


class Layers(NamedTuple):
    encode: Array
    squeeze: Array
    expand: Array
    decode: Array


class Scratch(NamedTuple):
    """Each layer's input, padded with zeros at both ends, and one for outputs."""

    encode: Array
    squeeze: Array
    expand: Array
    decode: Array
    out: Array


def autoencoder_shapes(channels: int, outer: int, middle: int) -> dict[str, tuple[int, ...]]:
    """The weights that a network with these numbers of filters has, by their Keras names."""
    sizes = ((channels, outer), (outer, middle), (middle, outer), (outer, channels))
    shapes: dict[str, tuple[int, ...]] = {}
    for name, size in zip(_KERAS_NAMES, sizes, strict=True):
        shapes[f"{name}.kernel"], shapes[f"{name}.bias"] = (KERNEL, *size), size[1:]
    return shapes


def _with_upsampling(weights: Array, bias: Array, group: int) -> Array:
    """Doubling each position and then convolving, as one layer that gives `group` positions."""
    folded = np.zeros((group // 2 + 2 * _HALF_PAD, weights.shape[1], group, len(bias)))
    for position, tap in product(range(group), range(KERNEL)):
        folded[_HALF_PAD + (position + tap - _PAD) // 2, :, position] += weights[tap]
    return pack(folded, np.tile(bias, group))


class Autoencoder:
    def __init__(self, weights: Mapping[str, Array], scored: int) -> None:
        """Only the first `scored` of `REDRAWN` count in a score."""
        self._scored = scored
        encode, squeeze, expand, decode = (
            (weights[f"{name}.kernel"], weights[f"{name}.bias"]) for name in _KERAS_NAMES
        )
        self._layers = Layers(
            pack(*encode),
            pack(*squeeze),
            _with_upsampling(*expand, 2),
            _with_upsampling(*decode, TILE),
        )
        outer, middle = len(encode[1]), len(squeeze[1])
        self._rows = (
            (STEPS + 2 * _PAD) * _DEPTH,
            (STEPS // 2 + 2 * _PAD) * outer,
            (STEPS // 4 + 2 * _HALF_PAD) * middle,
            (STEPS // 2 + 2 * _HALF_PAD) * outer,
            STEPS * max(outer, middle),
        )

    def __call__(self, windows: Array) -> Array:
        """The score of each window's judged bar."""
        scores = np.empty(len(windows), np.float32)
        _run(self._layers, Scratch(*map(activations, self._rows)), windows, self._scored, scores)
        return scores


@kernel
def _run(layers: Layers, scratch: Scratch, windows: Array, scored: int, scores: Array) -> None:
    outer, middle, out = len(layers.encode) * TILE, len(layers.squeeze) * TILE, scratch.out
    for start in range(0, len(windows), LANES):
        count = min(LANES, len(windows) - start)
        for lane in range(count):
            for position in range(STEPS):
                for at, channel in enumerate(REDRAWN):
                    row = (_PAD + position) * _DEPTH + at
                    scratch.encode[row, lane] = windows[start + lane, position, channel]
        _convolve(layers.encode, scratch.encode, STEPS, _DEPTH, out, 0)
        _pool(out, STEPS, outer, scratch.squeeze, _PAD)
        _convolve(layers.squeeze, scratch.squeeze, STEPS // 2, outer, out, 0)
        _pool(out, STEPS // 2, middle, scratch.expand, _HALF_PAD)
        _convolve(
            layers.expand, scratch.expand, STEPS // 4, middle, scratch.decode, _HALF_PAD * outer
        )
        _convolve(layers.decode, scratch.decode, STEPS // TILE, outer * TILE // 2, out, 0)
        for lane in range(count):
            scores[start + lane] = _score(windows[start + lane], out, lane, scored)


@inner
def _convolve(layer: Array, source: Array, count: int, stride: int, out: Array, row: int) -> None:
    """With channels last, it is one dense layer at `count` places, `stride` rows apart."""
    outputs = len(layer) * TILE
    for place in range(count):
        dense(layer, source, place * stride, out, row + place * outputs)
    values = flat(out, row, count * outputs)
    for at in places(values):
        values[at] = tanh(values[at])


@inner
def _pool(source: Array, positions: int, filters: int, target: Array, pad: int) -> None:
    for position in range(positions // 2):
        first = flat(source, 2 * position * filters, filters)
        second = flat(source, (2 * position + 1) * filters, filters)
        values = flat(target, (pad + position) * filters, filters)
        for at in places(values):
            values[at] = np.float32(0.5) * (first[at] + second[at])


@step
def _score(window: Array, reconstructed: Array, lane: int, scored: int) -> float:
    squares = count = 0.0
    for position in range(STEPS):
        if window[position, PRESENT]:
            count += position != CENTRE
            for at in range(int(position == CENTRE), scored):
                miss = window[position, REDRAWN[at]] - reconstructed[position * _DEPTH + at, lane]
                squares += miss * miss
    residual: float = abs(window[CENTRE, SIGNED] - reconstructed[CENTRE * _DEPTH, lane])
    return residual / math.sqrt(squares / max(count, 1) + RESIDUAL_FLOOR**2)
