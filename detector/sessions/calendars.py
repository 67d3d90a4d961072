"""A market's trading hours."""

import hashlib
import json
import os
import tempfile
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from detector.compiled import Array
from detector.times import HOUR

STRETCH = np.dtype([("day", "i8"), ("open", "i8"), ("close", "i8"), ("wall_open", "i8")])
"""Trading without a pause. `day` is the session's date, in days since the epoch."""

_KEPT_SECONDS = 7 * 86400
"""So that an update of the system's time zones takes effect."""


@dataclass(frozen=True)
class Calendar:
    """A market's hours. Wall-clock times count from the local midnight of the session's date."""

    name: str
    zone: str
    stretches: Array
    """In order. A session with a lunch break has two."""
    regular: tuple[tuple[int, int], ...]
    """Today's regular stretches, by the wall clock."""
    earliest: int
    latest: int
    """The wall-clock span that holds every session."""

    @property
    def round_the_clock(self) -> bool:
        return self.regular[-1][1] - self.regular[0][0] >= 22 * HOUR

    def is_open(self, moments: Array) -> Array:
        index = np.searchsorted(self._closes, moments, "right").clip(max=len(self.stretches) - 1)
        inside: Array = (self.stretches["open"][index] <= moments) & (moments < self._closes[index])
        return inside

    def trading_time(self, moments: Array) -> Array:
        """A clock, in nanoseconds, that stands still while the market is closed."""
        index = np.searchsorted(self._closes, moments, "right").clip(max=len(self.stretches) - 1)
        left = self._closes[index] - np.maximum(moments, self.stretches["open"][index])
        elapsed: Array = self._traded_by_close[index] - left
        return elapsed

    @cached_property
    def _closes(self) -> Array:
        return self.stretches["close"].copy()

    @cached_property
    def _traded_by_close(self) -> Array:
        return np.cumsum(self._closes - self.stretches["open"])


@cache
def load_calendar(name: str, extended_hours: bool = False) -> Calendar:
    """`24/7` (UTC days), `24/5` (Sunday to Friday, 17:00 in New York), or an exchange's code.

    It is cached on disk, since building one imports pandas: a second and 90 MB for each worker.
    """
    builder = Path(__file__).with_name("schedules.py").read_bytes()
    key = repr((name, extended_hours, version("exchange_calendars"), STRETCH)).encode() + builder
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path = Path(folder, "jumpwatch", f"calendar-{hashlib.sha256(key).hexdigest()[:16]}.npz")
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        if time.time() - path.stat().st_mtime < _KEPT_SECONDS:
            return _read(path)

    from detector.sessions.schedules import build_calendar

    calendar = build_calendar(name, extended_hours)
    with suppress(OSError):
        _write(calendar, path)
    return calendar


def _read(path: Path) -> Calendar:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        name, zone, regular, *span = json.loads(str(saved["facts"]))
        return Calendar(name, zone, saved["stretches"], tuple(map(tuple, regular)), *span)


def _write(calendar: Calendar, path: Path) -> None:
    facts = calendar.name, calendar.zone, calendar.regular, calendar.earliest, calendar.latest
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        np.savez(file, facts=json.dumps(facts), stretches=calendar.stretches)
    os.replace(file.name, path)
