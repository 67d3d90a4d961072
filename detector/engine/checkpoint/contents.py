"""What a checkpoint holds, whatever its format: state by owner, version and field."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from jumpwatch.detector.envelope import CorruptCheckpoint, IncompatibleCheckpoint
from jumpwatch.detector.jit import Array
from jumpwatch.detector.state_spec import Arrays, StateSpec, fields_of, layout_of

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
NumberKind = Annotated[str, msgspec.Meta(pattern=r"^(\|?[bi]1|<[if][48])\Z")]


class Summary(msgspec.Struct):
    """The part of a header that every format has."""

    settings: dict[str, Any]
    received: Count
    completed: Count = msgspec.field(name="emitted")
    symbols: list[str]


class StoredState(NamedTuple):
    """One owner's state."""

    version: int
    method: str | None
    """The method whose stage wrote it."""
    arrays: Arrays

    def load(self, spec: StateSpec, rows: int) -> Arrays | None:
        """A copy in today's layout, or None if a field has another shape."""
        if self.version > spec.version:
            raise IncompatibleCheckpoint(
                f"the checkpoint's state of {spec.name} has version {self.version}, "
                f"and this release reads up to {spec.version}"
            )
        arrays, stored = spec.blank(rows), dict(self.arrays)
        if self.version == spec.version:
            for name, array in arrays.items():
                if name in stored and _same_layout(array, stored[name]):
                    raw_bytes(array)[:] = raw_bytes(stored.pop(name))
        fields = fields_of(stored)
        try:
            for version in range(self.version, spec.version):
                fields = spec.migrate(version, fields)
            for path, target in fields_of(arrays).items():
                if path in fields:
                    if fields[path].shape != target.shape:
                        return None
                    np.copyto(target, fields[path], "same_kind")
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise CorruptCheckpoint(f"the state of {spec.name} is not valid: {error!r}") from None
        if not spec.is_sound(arrays):
            raise CorruptCheckpoint(f"the counters of {spec.name} are out of range")
        return arrays


class Body:
    """Reads a checkpoint's arrays one after another, without copying them."""

    def __init__(self, data: memoryview, rows: int) -> None:
        self._data, self._rows = data, rows

    def read(self, row: np.dtype[Any]) -> Array:
        size = self._rows * row.itemsize
        if size > len(self._data):
            raise CorruptCheckpoint("the checkpoint is too short for its symbols")
        data, self._data = self._data[:size], self._data[size:]
        count = self._rows * math.prod(row.shape)
        return np.frombuffer(data, row.base, count).reshape(self._rows, *row.shape)

    def close(self) -> None:
        if len(self._data):
            raise CorruptCheckpoint("the checkpoint is too long for its symbols")


Stored = tuple[Summary, Mapping[str, StoredState]]


def raw_bytes(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _same_layout(first: Array, second: Array) -> bool:
    return (
        (first.shape, first.itemsize) == (second.shape, second.itemsize)
        and second.flags.c_contiguous
        and layout_of(first.dtype) == layout_of(second.dtype)
    )
