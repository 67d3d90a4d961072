"""Text whose encoding shows in its first bytes."""

import codecs
from pathlib import Path

from jumpwatch.detector.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(start: bytes) -> str | None:
    """By a byte-order mark, or the zeros of UTF-16."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return encoding
    return None


def read_settings(path: Path) -> str:
    """No code page is guessed, since a wrong guess would spoil a password in silence."""
    data = path.read_bytes()
    encoding = marked_encoding(data) or "utf-8"
    try:
        return data.decode(encoding).replace("\r\n", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"its encoding is not {encoding.upper()} (see line {line}): save it as UTF-8 or UTF-16"
        ) from None
