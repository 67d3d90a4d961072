"""The envelope around all stored state: checkpoints of bars and of curves, and saved detectors.

    "JWCK" | format: u32 | CRC-32 of the rest: u32 | header size: u32 | JSON header | body

Numbers are little-endian. The header's `kind` says what the rest holds. The magic is that of
format 1's checkpoints, so that an old worker sees a newer format and leaves it alone, where
another magic would look like damage and be rebuilt.

Format 1 had an envelope for each kind, and they are still read:

    bars       as above, without `kind`
    detector   "JWDT" | 1 | header size: u32 | JSON header | body
    curves     "JWCV" | 1 | CRC-32 of the rest: u32 | JSON header
"""

import struct
import zlib
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec

from jumpwatch.detector.errors import InputError

FORMAT = 2

Kind = Literal["bars", "detector", "curves", "markets"]
Header = TypeVar("Header")

_MAGIC = b"JWCK"
_FIRST_KINDS = {_MAGIC: "bars", b"JWDT": "detector", b"JWCV": "curves"}
_NAMES = {
    "bars": "checkpoint",
    "detector": "saved Detector",
    "curves": "checkpoint of curves",
    "markets": "checkpoint",
}
_PREFIX = struct.Struct("<4sII")
_SIZE = struct.Struct("<I")


class CorruptCheckpoint(InputError):
    """The bytes are damaged."""


class IncompatibleCheckpoint(InputError):
    """The bytes are sound, but were written with other settings or by a newer release."""


class _Labelled(msgspec.Struct):
    kind: str
    content: msgspec.Raw


class Opened(NamedTuple):
    format: int
    header: memoryview
    body: memoryview

    def read_header(self, kind: type[Header]) -> Header:
        return _decode(self.header, kind)


def pack(kind: Kind, header: Any, body: Iterable[bytearray | memoryview] = ()) -> bytearray:
    """A copy of `header` and `body` that lacks only its checksum."""
    text = msgspec.json.encode({"kind": kind, "content": header})
    return bytearray().join([bytes(_PREFIX.size), _SIZE.pack(len(text)), text, *body])


def seal(data: bytearray) -> bytearray:
    """Add the checksum. It is the slower half, and can run on another thread."""
    _PREFIX.pack_into(data, 0, _MAGIC, FORMAT, zlib.crc32(memoryview(data)[_PREFIX.size :]))
    return data


def holds(kind: Kind, data: bytes | bytearray | memoryview) -> bool:
    """Whether it claims to be of that kind. Nothing is checked."""
    label, start = b'{"kind":"%b"' % kind.encode(), _PREFIX.size + _SIZE.size
    return bytes(data[start : start + len(label)]) == label


def unpack(kind: Kind, data: bytes | bytearray | memoryview) -> Opened:
    """Open an envelope of any format, without copying its body."""
    foreign = CorruptCheckpoint(f"this is not a jumpwatch {_NAMES[kind]}")
    if len(data) < _PREFIX.size or bytes(data[:4]) not in _FIRST_KINDS:
        raise foreign
    magic, version, number = _PREFIX.unpack_from(data)
    if version > FORMAT:
        raise IncompatibleCheckpoint(
            f"the {_NAMES[kind]} has format {version}, and this release reads up to {FORMAT}"
        )
    found, rest = _FIRST_KINDS[magic], memoryview(data)[_PREFIX.size :]
    if version < 1 or (found != "detector" and zlib.crc32(rest) != number):
        raise CorruptCheckpoint(f"the {_NAMES[kind]} fails its checksum")
    if magic == _MAGIC:
        size, rest = int.from_bytes(rest[: _SIZE.size], "little"), rest[_SIZE.size :]
    else:
        size = number if found == "detector" else len(rest)
    header = rest[:size]
    if version > 1:
        labelled = _decode(header, _Labelled)
        found, header = labelled.kind, memoryview(labelled.content)
    if found != kind:
        raise foreign
    return Opened(version, header, rest[size:])


def _decode(text: memoryview, kind: type[Header]) -> Header:
    try:
        return msgspec.json.decode(text, type=kind)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise CorruptCheckpoint(f"the stored header is not valid: {error}") from None
