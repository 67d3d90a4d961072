"""A model folder: `model.json` with the verdict's weights, and `weights.npz` with the networks'."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.autoencoder import Autoencoder, autoencoder_shapes
from jumpwatch.detector.networks.bilstm import BiLstm, bilstm_shapes
from jumpwatch.detector.networks.folders import checked_weights, digest, load_folder, save_folder
from jumpwatch.detector.networks.inputs import AHEAD, CONTEXT, FIRST_CONTEXT

MODEL_FORMAT = 2
"""Format 2 added context values, and the parts `local` and `day`."""

Part = Literal["lm", "bilstm", "autoencoder", "local", "day"]
Size = Annotated[int, msgspec.Meta(ge=4, le=512, multiple_of=4)]


class Architecture(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    units: Size = 24
    width: Size = 64
    filters: tuple[Size, Size] = (16, 8)
    look_ahead: Annotated[int, msgspec.Meta(ge=1, le=AHEAD)] = AHEAD

    def shapes(self, context: int = CONTEXT) -> dict[str, tuple[int, ...]]:
        return bilstm_shapes(self.units, self.width, context) | autoencoder_shapes(*self.filters)


class Calibration(msgspec.Struct, frozen=True):
    """The log-odds of a jump are `bias` plus the weighted evidence of the parts."""

    bias: float
    weights: dict[Part, float]


class Manifest(msgspec.Struct, frozen=True):
    format: int
    name: str
    architecture: Architecture
    verdicts: dict[str, tuple[Calibration, Calibration]]
    """For each method, at the provisional evaluation and at the final one."""


class Model:
    def __init__(self, manifest: Manifest, weights: Mapping[str, Array]) -> None:
        self.manifest = manifest
        context = FIRST_CONTEXT if manifest.format == 1 else CONTEXT
        self._stored = checked_weights(weights, manifest.architecture.shapes(context))
        self.id = f"{manifest.name}-{digest(manifest, self._stored)}"
        # An older network gives no weight to what it has never read.
        joined = np.pad(self._stored["join.kernel"], ((0, CONTEXT - context), (0, 0)))
        self.weights = self._stored | {"join.kernel": joined}
        self.bilstm = BiLstm(self.weights)
        self.autoencoder = Autoencoder(self.weights)

    @classmethod
    def load(cls, folder: Path) -> "Model":
        return load_folder(folder / "model.json", MODEL_FORMAT, Manifest, cls)

    def save(self, folder: Path) -> None:
        save_folder(folder / "model.json", self.manifest, self._stored)
