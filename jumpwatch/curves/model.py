"""A curve model: a compressor, and what a day's change looks like. Its folder has `curves.json`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from jumpwatch.curves.compression import Compressor, fit_compressor
from jumpwatch.curves.design import Design
from jumpwatch.curves.files import Curves
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.folders import checked_weights, digest, load_folder, save_folder

CURVES_FORMAT = 1
Positive = Annotated[float, msgspec.Meta(gt=0)]
_SHAPE_MARGIN = 4.0
_NOISE = 2e-4
"""Of a tenor's daily change, as a share of the level: about a tick. It keeps whitening sane."""


class Description(msgspec.Struct, frozen=True, kw_only=True):
    format: int = CURVES_FORMAT
    tenors: Annotated[list[str], msgspec.Meta(min_length=3)]
    design: Design
    shape_limit: Positive
    flat_limit: Positive


class CurveModel:
    def __init__(self, description: Description, weights: Mapping[str, Array]) -> None:
        count = len(description.tenors)
        shapes = description.design.shapes(count) | {"whiten": (count, count)}
        self.description, self.weights = description, checked_weights(weights, shapes)
        self.id = f"curves-{digest(description, self.weights)}"
        self.compressor = Compressor(description.design, self.weights)
        self.whiten = self.weights["whiten"].astype(float)
        """Turns an ordinary day's relative change into uncorrelated values of unit size."""

    @classmethod
    def load(cls, folder: Path) -> "CurveModel":
        return load_folder(folder / "curves.json", CURVES_FORMAT, Description, cls)

    def save(self, folder: Path) -> None:
        save_folder(folder / "curves.json", self.description, self.weights)


def level(prices: Array) -> Array:
    """The size that errors are measured against. It stays positive when a price does not."""
    size: Array = np.abs(prices).sum(axis=-1) / prices.shape[-1] + 1e-300
    return size


def rolled(prices: Array) -> Array:
    """The same contracts once the front one has expired."""
    return np.concatenate([prices[..., 1:], 2 * prices[..., -1:] - prices[..., -2:-1]], axis=-1)


def train_curves(curves: Curves, design: Design, seed: int = 0) -> CurveModel:
    prices = curves.complete().prices
    compressor = fit_compressor(prices, design, seed)
    recent = np.lib.stride_tricks.sliding_window_view(prices, (design.window + 1, prices.shape[1]))[
        :, 0
    ]
    reconstructed, actual = np.array(list(map(compressor.reconstruct_last, recent))), recent[:, -1]
    errors = np.abs(reconstructed - actual).mean(axis=1) / level(actual)

    options = (prices[1:] - np.array([prices[:-1], rolled(prices[:-1])])) / level(prices[:-1])[
        :, None
    ]
    whiten = np.eye(prices.shape[1]) / options[0].std()
    for _ in range(10):  # Outlying days weigh less, and each day is taken as a roll or as none.
        sizes = np.sqrt(((options @ whiten) ** 2).mean(axis=2))
        changes = options[sizes.argmin(axis=0), np.arange(len(prices) - 1)]
        weighed = (
            changes
            / np.maximum(sizes.min(axis=0) / (np.median(sizes.min(axis=0)) + 1e-9), 1)[:, None]
        )
        variances, axes = np.linalg.eigh(weighed.T @ weighed / len(weighed))
        whiten = axes / np.sqrt(np.maximum(variances, 0) + _NOISE**2) @ axes.T
    description = Description(
        tenors=curves.tenors,
        design=design,
        shape_limit=_SHAPE_MARGIN * float(np.quantile(errors, 0.99)) + _NOISE,
        flat_limit=float(np.quantile(np.ptp(prices, axis=1) / level(prices), 0.01)) / 10 + 1e-12,
    )
    return CurveModel(description, compressor.weights | {"whiten": whiten})
