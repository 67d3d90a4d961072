"""Squeezing curves into a few numbers and back. Serving a trained network needs only NumPy."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from jumpwatch.curves.design import LEAK, Design, Weights
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array


def smape(first: Array, second: Array) -> Array:
    """Along the last axis. It runs from 0 to 2."""
    size = np.maximum(np.abs(first) + np.abs(second), 1e-300) / 2
    result: Array = (np.abs(first - second) / size).mean(axis=-1)
    return result


@cache
def savitzky_golay(length: int, width: int = 23, degree: int = 5) -> Array:
    """The matrix that replaces each point by a polynomial fitted to its neighbours."""
    width = min(width, length - 1 + length % 2)
    basis = np.vander(np.linspace(-1, 1, width), min(degree + 1, width))
    projection, matrix = basis @ np.linalg.pinv(basis), np.zeros((length, length))
    for point in range(length):
        start = min(max(point - width // 2, 0), length - width)
        matrix[start : start + width, point] = projection[point - start]
    return matrix


def _levels(prices: Array, design: Design) -> Array:
    """What is scaled. Under log-returns it is asinh, which is a logarithm that takes any sign."""
    return np.arcsinh(prices) if design.scaling == "log-returns" else prices


def fit_scaling(prices: Array, design: Design) -> Weights:
    if design.scaling == "log-returns":
        centre = np.zeros(prices.shape[1])
        spread = np.diff(_levels(prices, design), axis=0).std(axis=0)
    elif design.scaling == "normalise":
        centre, spread = prices.min(axis=0), np.ptp(prices, axis=0)
    else:
        centre, spread = prices.mean(axis=0), prices.std(axis=0)
    if not (spread > 0).all():
        raise InputError(f"tenor {spread.argmin() + 1} never changes, so it cannot be scaled")
    return {"centre": centre, "spread": spread}


@dataclass(frozen=True)
class Compressor:
    design: Design
    weights: Weights

    def scale(self, prices: Array) -> Array:
        """Consecutive curves. Under log-returns the first one's change is zero."""
        levels = _levels(prices, self.design)
        if self.design.scaling == "log-returns":
            levels = np.diff(levels, axis=0, prepend=levels[:1])
        scaled: Array = (levels - self.weights["centre"]) / self.weights["spread"]
        return scaled

    def unscale(self, scaled: Array, before: Array) -> Array:
        """`before` is the curve that log-returns add up from."""
        prices: Array = scaled * self.weights["spread"] + self.weights["centre"]
        if self.design.scaling == "log-returns":
            prices = np.sinh(np.arcsinh(before) + np.cumsum(prices, axis=0))
        return prices @ savitzky_golay(prices.shape[-1]) if self.design.smooth else prices

    def encode(self, scaled: Array) -> Array:
        return self._apply(self._layers[0], scaled)

    def decode(self, codes: Array) -> Array:
        return self._apply(self._layers[1], codes)

    def reconstruct(self, prices: Array) -> Array:
        """A series of curves, in windows that do not overlap. A last part window is dropped."""
        window = self.design.window
        scaled = self.scale(prices)[: len(prices) // window * window]
        reconstructed = self.decode(self.encode(scaled.reshape(len(scaled) // window, -1)))
        return self.unscale(reconstructed.reshape(scaled.shape), prices[0])

    def reconstruct_last(self, prices: Array) -> Array:
        """The last of `window + 1` curves."""
        scaled = self.scale(prices)[1:]
        reconstructed = self.decode(self.encode(scaled.ravel())).reshape(scaled.shape)
        last: Array = self.unscale(reconstructed[-1:], prices[-2])[0]
        return last

    @cached_property
    def _layers(self) -> list[list[tuple[Array, Array]]]:
        count = len(self.design.sizes(1)) - 1
        names = ([f"{half}{number}" for number in range(count)] for half in ("encode", "decode"))
        weights = {name: values.astype(float) for name, values in self.weights.items()}
        return [[(weights[f"{n}.kernel"], weights[f"{n}.bias"]) for n in half] for half in names]

    @staticmethod
    def _apply(layers: list[tuple[Array, Array]], values: Array) -> Array:
        for number, (kernel, bias) in enumerate(layers):
            values = (np.maximum(values, LEAK * values) if number else values) @ kernel + bias
        return values


def fit_compressor(prices: Array, design: Design, seed: int = 0, steps: int = 3000) -> Compressor:
    """On complete curves. The scaling is fitted on these alone."""
    tenors, fewest = prices.shape[1], 50 + design.window * (design.k + 1)
    if len(prices) < fewest or design.k >= tenors:
        raise InputError(f"training needs {fewest} complete curves, and more tenors than k")
    scaling = fit_scaling(prices, design)
    scaled = Compressor(design, scaling).scale(prices)
    windows = np.lib.stride_tricks.sliding_window_view(scaled, (design.window, tenors))
    rows = windows.reshape(len(windows), -1)
    if design.method != "pca":
        from jumpwatch.curves.autoencoders import train_autoencoder

        return Compressor(design, scaling | train_autoencoder(rows, design, seed, steps))
    mean = rows.mean(axis=0)
    axes = np.linalg.svd(rows - mean, full_matrices=False)[2][: design.k * design.window]
    encoder = {"encode0.kernel": axes.T, "encode0.bias": -mean @ axes.T}
    return Compressor(design, scaling | encoder | {"decode0.kernel": axes, "decode0.bias": mean})
