"""Kafka messages to bars. No message, however malformed, raises an error."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from operator import attrgetter

import msgspec
import numpy as np

from detector.bars import Bars, Reason
from detector.times import epoch_unit, nanoseconds

MAX_MESSAGE_BYTES = 64 * 1024
MAX_DEPTH = 64

_NO_TIME = -(2**63)
"""Lies outside every calendar, so the engine rejects it as a bad time."""
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?$)', re.DOTALL)


class _Bar(msgspec.Struct, gc=False):
    symbol: str
    time: str | int | float
    close: float


@dataclass(frozen=True, slots=True)
class Decoded:
    bars: Bars
    origins: Sequence[int]
    """For each bar, the position of its message."""
    refused: list[tuple[int, Reason]]


class _Times(dict[str | int | float, int]):
    """Stamps in nanoseconds. A whole market shares each stamp, so each is parsed once."""

    def __missing__(self, stamp: str | int | float) -> int:
        if isinstance(stamp, str) and len(stamp) > 40:
            return _NO_TIME
        if len(self) > 100_000:
            self.clear()
        time = self[stamp] = _parse_stamp(stamp)
        return time


def _parse_stamp(stamp: str | int | float) -> int:
    try:
        if isinstance(stamp, str) and re.fullmatch(r"[0-9]{9,}(\.[0-9]*)?", stamp):
            stamp = float(stamp) if "." in stamp else int(stamp)
        if isinstance(stamp, str):
            time = nanoseconds(datetime.fromisoformat(stamp))
        elif isinstance(stamp, int) or stamp.is_integer():
            time = int(stamp) * epoch_unit(stamp)
        else:  # A float holds today's times to a microsecond.
            time = round(stamp * epoch_unit(stamp) / 1000) * 1000
    except (ValueError, OverflowError):
        return _NO_TIME
    return time if abs(time) < 2**63 else _NO_TIME


class Decoder:
    def __init__(self) -> None:
        self._parse = msgspec.json.Decoder(_Bar, strict=False).decode
        self._times = _Times()

    def __call__(self, values: Sequence[bytes | None]) -> Decoded:
        bars, origins, refused = [], [], []
        parse = self._parse
        for position, value in enumerate(values):
            if value is None:
                refused.append((position, Reason.TOMBSTONE))
            elif len(value) > 2 * MAX_DEPTH and (reason := _past_limits(value)):
                refused.append((position, reason))
            else:
                try:
                    bars.append(parse(value))
                    origins.append(position)
                except (msgspec.MsgspecError, ValueError):
                    refused.append((position, _diagnose(value)))
        stamps = map(self._times.__getitem__, map(attrgetter("time"), bars))
        columns = Bars(
            list(map(attrgetter("symbol"), bars)),
            np.fromiter(stamps, np.int64, len(bars)),
            np.fromiter(map(attrgetter("close"), bars), np.float64, len(bars)),
        )
        return Decoded(columns, origins, refused)


def _past_limits(value: bytes) -> Reason | None:
    if len(value) > MAX_MESSAGE_BYTES:
        return Reason.TOO_LARGE
    if value.count(b"{") + value.count(b"[") > MAX_DEPTH:
        brackets = re.sub(rb"[^\[\]{}]+", b"", _STRING.sub(b"", value))
        if any(d > MAX_DEPTH for d in accumulate(1 if b in b"[{" else -1 for b in brackets)):
            return Reason.TOO_DEEP
    return None


def _diagnose(value: bytes) -> Reason:
    """Why a message is no bar. The lenient parser reads `NaN`, which is a price problem."""
    try:
        message = json.loads(value.decode())
    except ValueError:
        return Reason.BAD_JSON
    if not isinstance(message, dict):
        return Reason.BAD_JSON
    if any(message.get(name) is None for name in _Bar.__struct_fields__):
        return Reason.MISSING_FIELD
    if not isinstance(message["symbol"], str):
        return Reason.BAD_SYMBOL
    if not _is_number(message["close"]):
        return Reason.BAD_PRICE
    if not isinstance(message["time"], str) and not _is_number(message["time"]):
        return Reason.BAD_TIME
    return Reason.BAD_JSON


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf
