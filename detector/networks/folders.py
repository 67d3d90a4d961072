"""A model on disk: a JSON file with a format number, beside `weights.npz`. No pickle."""

import hashlib
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array

Described = TypeVar("Described")
Built = TypeVar("Built")
_DAMAGE = (OSError, ValueError, IndexError, EOFError, zipfile.BadZipFile, msgspec.MsgspecError)


class _Versioned(msgspec.Struct):
    format: int


def checked_weights(
    weights: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, Array]:
    """Kernels check no bounds, so every shape is checked here."""
    for name, shape in shapes.items():
        if name not in weights or weights[name].shape != shape:
            raise InputError(f"the weights lack {name} of the shape {shape}")
        if not np.isfinite(weights[name].astype("<f4")).all():
            raise InputError(f"the weights {name} are not all finite")
    return {name: weights[name].astype("<f4") for name in shapes}


def digest(description: msgspec.Struct, weights: Mapping[str, Array]) -> str:
    content = [msgspec.json.encode(description), *(each.tobytes() for each in weights.values())]
    return hashlib.sha256(b"".join(content)).hexdigest()[:8]


def load_folder(
    path: Path,
    version: int,
    kind: type[Described],
    build: Callable[[Described, Mapping[str, Array]], Built],
) -> Built:
    try:
        if not path.exists() and any(path.parent.glob("*.json")):
            raise InputError(f"it has no {path.name}, so it belongs to another --method")
        text = path.read_bytes()
        found = msgspec.json.decode(text, type=_Versioned).format
        if not 1 <= found <= version:
            raise InputError(f"it has format {found}, and this release reads up to {version}")
        with path.with_name("weights.npz").open("rb") as file:
            weights = dict(np.load(file, allow_pickle=False))
        return build(msgspec.json.decode(text, type=kind), weights)
    except _DAMAGE as error:
        raise InputError(f"cannot load the model in {path.parent}: {error}") from None


def save_folder(path: Path, description: msgspec.Struct, weights: Mapping[str, Array]) -> None:
    prepare_folder(path)
    np.savez(path.with_name("weights.npz"), allow_pickle=False, **weights)
    path.write_bytes(msgspec.json.format(msgspec.json.encode(description), indent=2) + b"\n")


def prepare_folder(path: Path) -> None:
    """Make sure that a model with the JSON file `path` can be saved without harming another."""
    if path.with_name("weights.npz").exists() and not path.exists():
        raise InputError(
            f"{path.parent} holds a model of another kind, whose weights would be lost"
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {path.parent}: {error.strerror}") from None
