"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detector.errors import InputError
from replay.files.unpacking import Source
from replay.files.vocabulary import known_words

MAX_LINE = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "latin-1")


def detect_encoding(start: bytes) -> str:
    """By a byte-order mark, the zeros of UTF-16, or else the code page that gives known words."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return encoding
    if b"\0" in start[:1000]:
        raise InputError("it is not text, Parquet or xlsx")
    readings = {}
    for encoding in ("utf-8", *_CODE_PAGES):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(start)
        except UnicodeDecodeError:
            continue
        if encoding == "utf-8":
            return encoding
        readings[encoding] = known_words(text[:2000])
    return max(readings, key=readings.__getitem__)


class Block(NamedTuple):
    before: int
    """Lines in earlier blocks."""
    lines: int
    data: bytes


def line_blocks(source: Source, encoding: str) -> Iterator[Block]:
    """Each block ends in a newline, and outside quotes if a line end nearby allows it."""
    file, decoder = source.open(), codecs.getincrementaldecoder(encoding)()
    rest, lines, done = b"", 0, False
    while not done:
        raw = file.read(MAX_LINE)
        done = not raw
        try:
            data = rest + decoder.decode(raw, done).encode()
        except UnicodeError as error:
            line = lines + 1 + (rest + raw[: getattr(error, "start", 0)]).count(b"\n")
            raise InputError(f"line {line:,} is not {encoding}: give --encoding") from None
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


def _cut(data: bytes) -> int:
    end = last = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        earlier = data.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - data.count(b'"', earlier, end), earlier
    return last
