"""Every exchange of the library in outline: enough to choose one before its calendar is built."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions import schedules
from jumpwatch.detector.sessions.calendars import Hours
from jumpwatch.detector.sessions.loading import cache_path, store

LARGEST = ("XNYS", "XETR", "XLON", "XSHG", "XTKS", "XHKG", "XBOM", "XASX", "XKRX", "XPAR", "XTSE")
"""Where several exchanges fit alike, an earlier one of these is the likelier."""
_FIRST = int(schedules.FIRST_DAY.astype(int))


class Exchange(NamedTuple):
    code: str
    zone: str
    eras: tuple[tuple[int, Hours], ...]
    """Its regular hours, each from a day since the epoch."""

    def hours(self, day: int) -> Hours:
        return next((hours for since, hours in self.eras[::-1] if since <= day), self.eras[0][1])

    def trades_on(self, days: Array) -> Array:
        found: Array = _sessions(self.code).take(days - _FIRST, mode="clip")
        return found


@cache
def exchanges() -> tuple[Exchange, ...]:
    """The largest first."""
    found = _cached("exchanges", list[Exchange], schedules.outline_exchanges)
    rank = {code: place for place, code in enumerate(LARGEST)}
    return tuple(sorted(found, key=lambda each: (rank.get(each.code, len(rank)), each.code)))


@cache
def _sessions(code: str) -> Array:
    packed = _cached(code, bytes, lambda: np.packbits(schedules.session_days(code)).tobytes())
    return np.unpackbits(np.frombuffer(packed, np.uint8)).view(bool)


def _cached(key: str, kind: Any, build: Callable[[], object]) -> Any:
    path = cache_path("outline", key)
    with suppress(OSError, msgspec.MsgspecError):
        return msgspec.msgpack.decode(path.read_bytes(), type=kind)
    store(path, data := msgspec.msgpack.encode(build()))
    return msgspec.msgpack.decode(data, type=kind)
