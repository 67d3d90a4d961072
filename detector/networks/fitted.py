"""The model folder of a method that learns from a user's bars: `fitted.json` and `weights.npz`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.folders import checked_weights, digest, load_folder, save_folder
from jumpwatch.detector.networks.model import Size
from jumpwatch.detector.networks.sequence import LstmStack, stack_shapes

FITTED_FORMAT = 1
Family = Literal["hybrid", "knn", "regime"]
Positive = Annotated[float, msgspec.Meta(gt=0)]


class Description(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FITTED_FORMAT
    family: Family
    interval: str
    scale: Positive
    """The σ that returns are divided by, for a symbol that is not in `scales`."""
    scales: dict[str, Positive]
    window: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 1
    units: tuple[Size, ...] = ()
    limit: Positive = 1.0
    """The error above which a bar is flagged, where no classifier decides."""
    classifier: str | None = None
    nodes: Annotated[int, msgspec.Meta(ge=0)] = 0
    """A classifier of one variable is stored as its probability at this many points."""


class Fitted:
    def __init__(self, description: Description, weights: Mapping[str, Array]) -> None:
        shapes = stack_shapes(description.units) if description.family != "knn" else {}
        if description.family != "regime":
            shapes |= dict.fromkeys(("classifier.x", "classifier.y"), (max(description.nodes, 2),))
        self.description, self.weights = description, checked_weights(weights, shapes)
        self.id = f"{description.family}-{digest(description, self.weights)}"

    @cached_property
    def network(self) -> LstmStack:
        bottleneck = self.description.family == "regime"
        return LstmStack(self.weights, self.description.units, bottleneck)

    def scales(self, symbols: Sequence[str]) -> Array:
        known, usual = self.description.scales, self.description.scale
        return np.array([known.get(symbol, usual) for symbol in symbols], np.float32)

    def classify(self, values: Array) -> Array:
        return np.interp(values, self.weights["classifier.x"], self.weights["classifier.y"])

    @classmethod
    def load(cls, folder: Path) -> "Fitted":
        return load_folder(folder / "fitted.json", FITTED_FORMAT, Description, cls)

    def save(self, folder: Path) -> None:
        save_folder(folder / "fitted.json", self.description, self.weights)
