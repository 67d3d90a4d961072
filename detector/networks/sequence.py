"""The forward pass of the papers' stacked LSTMs, on a window of single values."""

from collections.abc import Mapping, Sequence

import numpy as np

from jumpwatch.detector.jit import Array, kernel
from jumpwatch.detector.networks.lanes import LANES, TILE, activations, dense, flat, pack
from jumpwatch.detector.networks.lstm_cell import advance_cell, copy, pack_lstm


def stack_shapes(units: Sequence[int]) -> dict[str, tuple[int, ...]]:
    """The weights of LSTM layers with one dense output, by their Keras names."""
    shapes: dict[str, tuple[int, ...]] = {"output.kernel": (units[-1], 1), "output.bias": (1,)}
    for number, (inputs, size) in enumerate(zip((1, *units), units, strict=False)):
        shapes[f"lstm{number}.kernel"] = (inputs, 4 * size)
        shapes[f"lstm{number}.recurrent_kernel"] = (size, 4 * size)
        shapes[f"lstm{number}.bias"] = (4 * size,)
    return shapes


class LstmStack:
    """With `bottleneck`, the second layer reads only the first one's last state, repeated."""

    def __init__(
        self, weights: Mapping[str, Array], units: Sequence[int], bottleneck: bool
    ) -> None:
        self._units, self._bottleneck = units, bottleneck
        self._layers = [pack_lstm(weights, f"lstm{number}") for number in range(len(units))]
        self._output = pack(weights["output.kernel"], weights["output.bias"])

    def __call__(self, windows: Array) -> Array:
        """The output after each step of each window."""
        steps, widest = windows.shape[1], max(self._units)
        source, target = activations(steps * widest), activations(steps * widest)
        scratch = activations(2 * widest), activations(4 * widest), activations(widest)
        outputs = np.empty(windows.shape, np.float32)
        for start in range(0, len(windows), LANES):
            block = windows[start : start + LANES]
            source[:steps] = 0
            source[:steps, : len(block)] = block.T
            width = 1
            for number, (layer, units) in enumerate(zip(self._layers, self._units, strict=True)):
                if self._bottleneck and number == 1:
                    source[: steps * width] = np.tile(
                        source[(steps - 1) * width : steps * width], (steps, 1)
                    )
                _run_layer(layer, source, steps, target, *scratch)
                source, target, width = target, source, units
            _read_out(self._output, source, steps, target)
            outputs[start : start + LANES] = target[: steps * TILE : TILE, : len(block)].T
        return outputs


@kernel
def _run_layer(
    layer: Array, source: Array, steps: int, target: Array, joined: Array, gates: Array, cell: Array
) -> None:
    units = len(layer) * TILE // 4
    width = layer.shape[1] - 1 - units
    state, hidden = flat(cell, 0, units), flat(joined, width, units)
    for at in range(len(state)):
        state[at] = hidden[at] = 0
    for position in range(steps):
        copy(flat(source, position * width, width), flat(joined, 0, width))
        advance_cell(layer, joined, gates, state, hidden)
        copy(hidden, flat(target, position * units, units))


@kernel
def _read_out(layer: Array, source: Array, steps: int, target: Array) -> None:
    for position in range(steps):
        dense(layer, source, position * (layer.shape[1] - 1), target, position * TILE)
