"""An engine's state as bytes.

    "JWCK" | format: u32 | CRC-32 of the rest: u32 | header size: u32 | JSON header | arrays

Numbers are little-endian. The arrays are the symbol table's, in its order, so a change to any of
their dtypes is a new format and needs a migration here. The state holds nothing of the model.
The header names the arrays of series methods, which come last.
"""

import math
import struct
import zlib
from typing import Annotated, Any

import msgspec
import numpy as np

from detector.compiled import Array
from detector.engine.core import Engine
from detector.engine.measurement import WAITING
from detector.engine.symbols import valid_symbol
from detector.errors import InputError

CHECKPOINT_FORMAT = 1

_MAGIC = b"JWCK"
_PREFIX = struct.Struct("<4sII")
_LARGEST_COUNT = 2**62
Count = Annotated[int, msgspec.Meta(ge=0, le=_LARGEST_COUNT)]
Kind = Annotated[str, msgspec.Meta(pattern=r"^(i1|<[if][48])\Z")]


class CorruptCheckpoint(InputError):
    """The bytes are damaged."""


class IncompatibleCheckpoint(InputError):
    """The bytes are sound, but were written with other settings or by a newer release."""


class _Header(msgspec.Struct):
    settings: dict[str, Any]
    received: Count
    emitted: Count
    symbols: list[str]
    extras: dict[str, tuple[Count, Kind]]


def dump_state(engine: Engine) -> bytearray:
    return seal(snapshot(engine))


def snapshot(engine: Engine) -> bytearray:
    """A copy of the state that lacks only its checksum."""
    table = engine.symbols
    header = msgspec.json.encode(
        _Header(
            engine.config.state_settings(),
            engine.received,
            engine.emitted,
            list(table.rows),
            table.extras,
        )
    )
    arrays = [_raw(table.used(name)) for name in table.arrays]
    return bytearray().join([bytes(_PREFIX.size), struct.pack("<I", len(header)), header, *arrays])


def seal(data: bytearray) -> bytearray:
    """Add the checksum. It is the slower half, and can run on another thread."""
    checksum = zlib.crc32(memoryview(data)[_PREFIX.size :])
    _PREFIX.pack_into(data, 0, _MAGIC, CHECKPOINT_FORMAT, checksum)
    return data


def restore_state(engine: Engine, data: bytes | bytearray) -> None:
    """Replace the engine's state. If that fails, the engine is left as it was."""
    header, body = _open(memoryview(data))
    settings = engine.config.state_settings()
    if header.settings != settings:
        differences = ", ".join(
            f"{name} {header.settings.get(name)} (now {value})"
            for name, value in settings.items()
            if header.settings.get(name) != value
        )
        raise IncompatibleCheckpoint(f"the checkpoint has other settings: {differences}")

    rows = {symbol: row for row, symbol in enumerate(header.symbols)}
    if len(rows) != len(header.symbols) or not all(map(valid_symbol, rows)):
        raise CorruptCheckpoint("the checkpoint's symbols are not valid")
    table = engine.symbols
    sizes = {
        name: array.itemsize * math.prod(array.shape[1:]) for name, array in table.arrays.items()
    }
    stored = [(name, size, True) for name, size in sizes.items() if name not in table.extras]
    # A method that was not in use, or had another window, starts afresh beside the warm state.
    same = all(table.extras.get(name, found) == found for name, found in header.extras.items())
    for name, (length, kind) in header.extras.items():
        stored.append((name, length * np.dtype(kind).itemsize, same and name in table.extras))
    if len(body) != len(rows) * sum(size for _, size, _ in stored):
        raise CorruptCheckpoint("the checkpoint's size does not fit its symbols")
    arrays = {
        name: np.zeros((len(rows), *a.shape[1:]), a.dtype) for name, a in table.arrays.items()
    }
    for name, size, wanted in stored:
        if wanted:
            _raw(arrays[name])[:] = body[: len(rows) * size]
        body = body[len(rows) * size :]
    if not _counters_are_sound(arrays["tracks"]):
        raise CorruptCheckpoint("the checkpoint's counters are out of range")
    engine.symbols.rows, engine.symbols.arrays = rows, arrays
    engine.received, engine.emitted = header.received, header.emitted


def _open(data: memoryview) -> tuple[_Header, memoryview]:
    start = _PREFIX.size + 4
    if len(data) < start or data[:4] != _MAGIC:
        raise CorruptCheckpoint("this is not a jumpwatch checkpoint")
    _, version, checksum = _PREFIX.unpack_from(data)
    if version > CHECKPOINT_FORMAT:
        raise IncompatibleCheckpoint(
            f"the checkpoint has format {version}, and this release reads up to {CHECKPOINT_FORMAT}"
        )
    if version < 1 or zlib.crc32(data[_PREFIX.size :]) != checksum:
        raise CorruptCheckpoint("the checkpoint fails its checksum")
    end = start + struct.unpack_from("<I", data, _PREFIX.size)[0]
    try:
        return msgspec.json.decode(data[start:end], type=_Header), data[end:]
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise CorruptCheckpoint(f"the checkpoint's header is not valid: {error}") from None


def _counters_are_sound(tracks: Array) -> bool:
    """Kernels check no bounds, and these counters say how much they write."""
    settled, queued = tracks["settled"], tracks["queued"]
    in_order = (settled >= 0) & (settled <= queued) & (queued <= _LARGEST_COUNT)
    return bool((in_order & (queued - settled < WAITING)).all())


def _raw(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
