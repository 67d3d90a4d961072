"""A model folder: `model.json` with the verdict's weights, and `weights.npz` with the networks'."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.autoencoder import REDRAWN, Autoencoder, autoencoder_shapes
from jumpwatch.detector.networks.bilstm import BiLstm, bilstm_shapes
from jumpwatch.detector.networks.folders import checked_weights, digest, load_folder, save_folder
from jumpwatch.detector.networks.inputs import (
    AHEAD,
    CHANNELS,
    CLOSE_CHANNELS,
    CLOSE_CONTEXT,
    CONTEXT,
    FIRST_CONTEXT,
)

MODEL_FORMAT = 3
_INPUTS = {
    1: (CLOSE_CHANNELS, FIRST_CONTEXT, 1),
    2: (CLOSE_CHANNELS, CLOSE_CONTEXT, 1),
    3: (CHANNELS, CONTEXT, len(REDRAWN)),
}
"""By format: the Bi-LSTM's channels and context values, and the autoencoder's channels."""

Part = Literal["lm", "bilstm", "autoencoder", "local", "day"]
Size = Annotated[int, msgspec.Meta(ge=4, le=512, multiple_of=4)]
Sigmas = Annotated[float, msgspec.Meta(gt=0)] | msgspec.UnsetType


class Architecture(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    units: Size = 24
    width: Size = 64
    filters: tuple[Size, Size] = (16, 8)
    look_ahead: Annotated[int, msgspec.Meta(ge=1, le=AHEAD)] = AHEAD

    def shapes(self, version: int = MODEL_FORMAT) -> dict[str, tuple[int, ...]]:
        channels, context, redrawn = _INPUTS[version]
        bilstm = bilstm_shapes(self.units, self.width, channels, context)
        return bilstm | autoencoder_shapes(redrawn, *self.filters)


class Calibration(msgspec.Struct, frozen=True):
    """The log-odds of a jump are `bias` plus the weighted evidence of the parts."""

    bias: float
    weights: dict[Part, float]
    huge: Sigmas = msgspec.UNSET
    """In place of `calibration.HUGE`."""
    huge_at_exchange: Sigmas = msgspec.UNSET
    """At an exchange a bar of this size, in the local σ too, has at least even odds."""


class Manifest(msgspec.Struct, frozen=True):
    format: int
    name: str
    architecture: Architecture
    verdicts: dict[str, tuple[Calibration, Calibration]]
    """For each method, at the provisional evaluation and at the final one."""
    candle_verdicts: dict[str, tuple[Calibration, Calibration]] | msgspec.UnsetType = msgspec.UNSET
    """The same for a bar that has a range. Without them, `verdicts` serve every bar."""


class Model:
    def __init__(self, manifest: Manifest, weights: Mapping[str, Array]) -> None:
        self.manifest = manifest
        self._stored = checked_weights(weights, manifest.architecture.shapes(manifest.format))
        self.id = f"{manifest.name}-{digest(manifest, self._stored)}"
        # An older network gives no weight to what it has never read.
        self.weights = {
            name: _padded(self._stored[name], shape)
            for name, shape in manifest.architecture.shapes().items()
        }
        self.bilstm = BiLstm(self.weights)
        self.autoencoder = Autoencoder(self.weights, scored=_INPUTS[manifest.format][2])

    @classmethod
    def load(cls, folder: Path) -> "Model":
        return load_folder(folder / "model.json", MODEL_FORMAT, Manifest, cls)

    def save(self, folder: Path) -> None:
        save_folder(folder / "model.json", self.manifest, self._stored)


def _padded(weights: Array, shape: tuple[int, ...]) -> Array:
    return np.pad(weights, [(0, new - old) for new, old in zip(shape, weights.shape, strict=True)])
