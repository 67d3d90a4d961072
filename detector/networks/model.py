"""A model folder: `model.json` with the verdict's weights, and `weights.npz` with the networks'."""

import hashlib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np

from detector.compiled import Array
from detector.errors import InputError
from detector.networks.autoencoder import Autoencoder, autoencoder_shapes
from detector.networks.bilstm import BiLstm, bilstm_shapes
from detector.networks.inputs import AHEAD

MODEL_FORMAT = 1

Part = Literal["lm", "bilstm", "autoencoder"]
Size = Annotated[int, msgspec.Meta(ge=4, le=512, multiple_of=4)]


class Architecture(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    units: Size = 24
    width: Size = 64
    filters: tuple[Size, Size] = (16, 8)
    look_ahead: Annotated[int, msgspec.Meta(ge=1, le=AHEAD)] = AHEAD

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return bilstm_shapes(self.units, self.width) | autoencoder_shapes(*self.filters)


class Calibration(msgspec.Struct, frozen=True):
    """The log-odds of a jump are `bias` plus the weighted evidence of the parts."""

    bias: float
    weights: dict[Part, float]


class Manifest(msgspec.Struct, frozen=True):
    format: int
    name: str
    architecture: Architecture
    verdicts: dict[str, tuple[Calibration, Calibration]]
    """For each method, at the first look and at the second."""


class _Versioned(msgspec.Struct):
    format: int


class Model:
    def __init__(self, manifest: Manifest, weights: Mapping[str, Array]) -> None:
        digest = hashlib.sha256(msgspec.json.encode(manifest))
        self.manifest = manifest
        self.weights: dict[str, Array] = {}
        for name, shape in manifest.architecture.shapes().items():
            if name not in weights or weights[name].shape != shape:
                raise InputError(f"the weights lack {name} of the shape {shape}")
            self.weights[name] = weights[name].astype("<f4")
            if not np.isfinite(self.weights[name]).all():
                raise InputError(f"the weights {name} are not all finite")
            digest.update(self.weights[name].tobytes())
        self.id = f"{manifest.name}-{digest.hexdigest()[:8]}"
        self.bilstm = BiLstm(self.weights)
        self.autoencoder = Autoencoder(self.weights)

    @classmethod
    def load(cls, folder: Path) -> "Model":
        try:
            text = (folder / "model.json").read_bytes()
            version = msgspec.json.decode(text, type=_Versioned).format
            if version != MODEL_FORMAT:
                raise InputError(f"it has format {version}, and this release reads {MODEL_FORMAT}")
            with (folder / "weights.npz").open("rb") as file:
                weights = dict(np.load(file, allow_pickle=False))
            return cls(msgspec.json.decode(text, type=Manifest), weights)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, msgspec.MsgspecError) as error:
            raise InputError(f"cannot load the model in {folder}: {error}") from None

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(folder / "weights.npz", allow_pickle=False, **self.weights)
        text = msgspec.json.format(msgspec.json.encode(self.manifest), indent=2)
        (folder / "model.json").write_bytes(text + b"\n")
