"""Kafka messages to bars. No message, however malformed, raises an error."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from typing import Any

import msgspec
import numpy as np

from detector.bars import Bars, Reason
from detector.service.feeds import FieldMapping, Fields, Ignored, items_of, read_item
from detector.times import epoch_unit, nanoseconds

MAX_MESSAGE_BYTES = 512 * 1024
MAX_DEPTH = 64

_SHALLOW = 2 * MAX_DEPTH
"""A message of no more bytes cannot be nested too deep."""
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
    ignored: Counter[Ignored]


class _Times(dict[str | int | float, int]):
    """Stamps in nanoseconds. A whole market shares each stamp, so each is parsed once."""

    def __missing__(self, stamp: str | int | float) -> int:
        if isinstance(stamp, str) and len(stamp) > 40:
            return _NO_TIME
        if len(self) > 100_000:
            self.clear()
        time = self[stamp] = parse_stamp(stamp)
        return time


def parse_stamp(stamp: str | int | float) -> int:
    """Nanoseconds, from ISO 8601 or an epoch stamp. The engine rejects what is neither."""
    try:
        if isinstance(stamp, str) and re.fullmatch(r"[0-9]{9,}(\.[0-9]*)?", stamp):
            stamp = float(stamp) if "." in stamp else int(stamp)
        if isinstance(stamp, str):
            time = nanoseconds(datetime.fromisoformat(stamp))
        elif isinstance(stamp, int) or stamp.is_integer():
            time = int(stamp) * epoch_unit(stamp)
        else:  # A float holds today's times to a microsecond.
            time = round(stamp * epoch_unit(stamp) / 1000) * 1000
    except (ValueError, OverflowError, AttributeError):
        return _NO_TIME
    return time if abs(time) < 2**63 else _NO_TIME


class Decoder:
    def __init__(self, mapping: FieldMapping | None = None) -> None:
        self._mapping = mapping
        self._parse = msgspec.json.Decoder(_Bar, strict=False).decode
        self._times = _Times()

    def __call__(self, values: Sequence[bytes | None]) -> Decoded:
        refused: list[tuple[int, Reason]] = []
        ignored: Counter[Ignored] = Counter()
        if bars := self._all_plain(values):
            origins: Sequence[int] = range(len(bars))
        else:
            origins = found = []
            for position, value in enumerate(values):
                for item in self._read(value):
                    if isinstance(item, _Bar):
                        bars.append(item)
                        found.append(position)
                    elif isinstance(item, Reason):
                        refused.append((position, item))
                    else:
                        ignored[item] += 1
        times = self._times
        columns = Bars(
            [bar.symbol for bar in bars],
            np.fromiter([times[bar.time] for bar in bars], np.int64, len(bars)),
            np.fromiter([bar.close for bar in bars], np.float64, len(bars)),
        )
        return Decoded(columns, origins, refused, ignored)

    def _all_plain(self, values: Sequence[Any]) -> list[_Bar]:
        """The usual batch, with no Python code run for each message. Empty for any other."""
        try:
            if self._mapping or (
                max(map(len, values)) > _SHALLOW and any(map(past_limits, values))
            ):
                return []
            return list(map(self._parse, values))
        except (msgspec.MsgspecError, ValueError, TypeError):
            return []

    def _read(self, value: bytes | None) -> list[_Bar | Reason | Ignored]:
        if value is None:
            return [Reason.TOMBSTONE]
        if reason := past_limits(value):
            return [reason]
        items = items_of(parse_json(value), self._mapping)
        return [_checked(read_item(item, self._mapping)) for item in items]


def past_limits(value: bytes) -> Reason | None:
    if len(value) > MAX_MESSAGE_BYTES:
        return Reason.TOO_LARGE
    if len(value) > _SHALLOW and value.count(b"{") + value.count(b"[") > MAX_DEPTH:
        brackets = re.sub(rb"[^\[\]{}]+", b"", _STRING.sub(b"", value))
        if any(d > MAX_DEPTH for d in accumulate(1 if b in b"[{" else -1 for b in brackets)):
            return Reason.TOO_DEEP
    return None


def parse_json(value: bytes) -> Any:
    """None if it is not JSON. The second parser reads `NaN`, which is a problem of the price."""
    try:
        return msgspec.json.decode(value)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        try:
            return json.loads(value.decode("utf-8-sig"))
        except (ValueError, RecursionError):
            return None


def _checked(item: Fields | Ignored | None) -> _Bar | Reason | Ignored:
    """Agrees with the fast path, or a bar's fate would depend on its neighbours in the batch."""
    if not isinstance(item, Fields):
        return item or Reason.BAD_JSON
    if None in item:
        return Reason.MISSING_FIELD
    if not isinstance(item.symbol, str):
        return Reason.BAD_SYMBOL
    if isinstance(item.time, bool) or not isinstance(item.time, str | int | float):
        return Reason.BAD_TIME
    try:
        return _Bar(item.symbol, item.time, msgspec.convert(item.close, float, strict=False))
    except (msgspec.MsgspecError, ValueError, OverflowError):
        return Reason.BAD_PRICE
