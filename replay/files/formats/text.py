"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.formats.unpacking import Source

MAX_LINE = 1 << 20
_STRAYS = "jumpwatch.strays"


class NotInEncoding(InputError):
    """A line holds bytes that the encoding does not have."""


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAYS, _stray_byte)


class Block(NamedTuple):
    before: int
    """Lines in earlier blocks."""
    lines: int
    data: bytes


def line_blocks(source: Source, encoding: str, lenient: bool = False) -> Iterator[Block]:
    """Each block ends in a newline, and outside quotes if a line end nearby allows it.

    If `lenient`, a byte that is not in the encoding is read as CP1252.
    """
    errors = _STRAYS if lenient else "strict"
    file, decoder = source.open(), codecs.getincrementaldecoder(encoding)(errors)
    plain = encoding == "utf-8"
    rest, lines, done = b"", 0, False
    while not done:
        raw = file.read(MAX_LINE)
        done = not raw
        try:
            unchanged = plain and raw.isascii() and not decoder.getstate()[0]
            data = rest + (raw if unchanged else decoder.decode(raw, done).encode())
        except UnicodeError as error:
            line = lines + 1 + (rest + raw[: getattr(error, "start", 0)]).count(b"\n")
            raise NotInEncoding(f"line {line:,} is not {encoding}: give --encoding") from None
        held = b"\r" if data.endswith(b"\r") and not done else b""
        if b"\r" in data:
            data = data.removesuffix(held).replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n")
            data = data.replace(b"\r", b"\n")
        if len(data) > MAX_LINE and data.find(b"\n", 0, MAX_LINE + 1) < 0:
            raise InputError(f"line {lines + 1:,} is longer than the limit of {MAX_LINE >> 20} MiB")
        if done and data and not data.endswith(b"\n"):
            data += b"\n"
        end = len(data) if done else _cut(data)
        block, rest = data[:end], data[end:] + held
        if block:
            if not block.isascii():
                block = block.replace(codecs.BOM_UTF8, b"")  # Joined files have one each.
            count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            yield Block(lines, count, block)
            lines += count


def whole_text(source: Source, encoding: str, lenient: bool, most: int) -> str | None:
    """None if it has more than `most` bytes."""
    file, data = source.open(), bytearray()
    while len(data) <= most and (block := file.read(MAX_LINE)):
        data += block
    try:
        text = (
            data.decode(encoding, _STRAYS if lenient else "strict") if len(data) <= most else None
        )
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise NotInEncoding(f"line {line:,} is not {encoding}: give --encoding") from None
    return text and text.lstrip("\ufeff")


def _cut(data: bytes) -> int:
    end = last = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        earlier = data.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - data.count(b'"', earlier, end), earlier
    return last
