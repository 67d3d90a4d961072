"""Time stamps, as ISO 8601 or epoch numbers, to nanoseconds."""

import re
from datetime import datetime

from jumpwatch.detector.times import epoch_unit, nanoseconds

Stamp = str | int | float

_NO_TIME = -(2**63)
"""Lies outside every calendar, so the engine rejects it as a bad time."""


class Times(dict[Stamp, int]):
    """Stamps in nanoseconds. A whole market shares each stamp, so each is parsed once."""

    def __missing__(self, stamp: Stamp) -> int:
        if isinstance(stamp, str) and len(stamp) > 40:
            return _NO_TIME
        if len(self) > 10_000:
            self.clear()
        time = self[stamp] = parse_stamp(stamp)
        return time


def parse_stamp(stamp: Stamp) -> int:
    """Nanoseconds, from ISO 8601 or an epoch stamp. The engine rejects what is neither."""
    try:
        if isinstance(stamp, str) and re.fullmatch(r"[0-9]{9,}(\.[0-9]*)?", stamp):
            stamp = float(stamp) if "." in stamp else int(stamp)
        if isinstance(stamp, str):
            # Debezium's `IsoDate` has a zone, which Python takes only after a time.
            time = nanoseconds(datetime.fromisoformat(stamp[:10] if stamp[10:] == "Z" else stamp))
        elif isinstance(stamp, int) or stamp.is_integer():
            time = int(stamp) * epoch_unit(stamp)
        else:  # A float holds today's times to a microsecond.
            time = round(stamp * epoch_unit(stamp) / 1000) * 1000
    except (ValueError, OverflowError, AttributeError):
        return _NO_TIME
    return time if abs(time) < 2**63 else _NO_TIME
