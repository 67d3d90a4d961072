"""Loading a calendar by name, through a cache on disk."""

import hashlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from jumpwatch.detector.sessions.calendars import STRETCH, Calendar

_KEPT_SECONDS = 7 * 86400
"""So that an update of the system's time zones takes effect."""
_UNREADABLE = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
_in_a_child = False
_registered: dict[str, Calendar] = {}


def build_calendars_in_a_child() -> None:
    """For a process that lives long: it then never holds pandas."""
    global _in_a_child
    _in_a_child = True


@cache
def load_calendar(name: str, extended_hours: bool = False) -> Calendar:
    """`24/7` (UTC days), `24/5` (Sunday to Friday, 17:00 in New York), or an exchange's code.

    It is cached on disk, since building one imports pandas: a second and 90 MB.
    """
    if name in _registered:
        return _registered[name]
    path = cache_path("calendar", (name, extended_hours, STRETCH)).with_suffix(".npz")
    with suppress(*_UNREADABLE):
        if time.time() - path.stat().st_mtime < _KEPT_SECONDS:
            return _read(path)

    if _in_a_child and "pandas" not in sys.modules:
        command = [sys.executable, "-P", "-m", __name__, name, "x" * extended_hours]
        with suppress(*_UNREADABLE):  # Any error then comes again below, with its cause.
            if not subprocess.run(command, capture_output=True, check=False).returncode:
                return _read(path)

    from jumpwatch.detector.sessions.schedules import build_calendar

    calendar = build_calendar(name, extended_hours)
    _write(calendar, path)
    return calendar


def register(calendar: Calendar) -> str:
    """Let this process load a calendar that a file has given. Its name gets a `#` and a digest."""
    facts = calendar.zone, calendar.regular, calendar.earliest, calendar.latest
    digest = hashlib.sha256(repr(facts).encode() + calendar.stretches.tobytes()).hexdigest()
    name = f"{calendar.name}#{digest[:12]}"
    _registered[name] = replace(calendar, name=name)
    return name


def shown_name(name: str) -> str:
    return name.partition("#")[0]


def cache_path(kind: str, key: object) -> Path:
    """For something that `schedules` has built from the library."""
    digest = hashlib.sha256(repr(key).encode() + _builder()).hexdigest()[:16]
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(folder, "jumpwatch", f"{kind}-{digest}")


@cache
def _builder() -> bytes:
    source = Path(__file__).with_name("schedules.py").read_bytes()
    return source + version("exchange_calendars").encode()


def store(path: Path, data: bytes) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(data)
        os.replace(file.name, path)


def _read(path: Path) -> Calendar:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        name, zone, regular, *span = json.loads(str(saved["facts"]))
        return Calendar(name, zone, saved["stretches"], tuple(map(tuple, regular)), *span)


def _write(calendar: Calendar, path: Path) -> None:
    span = calendar.earliest, calendar.latest, calendar.known_until
    facts = calendar.name, calendar.zone, calendar.regular, *span
    np.savez(file := io.BytesIO(), facts=json.dumps(facts), stretches=calendar.stretches)
    store(path, file.getvalue())


if __name__ == "__main__":
    load_calendar(sys.argv[1], bool(sys.argv[2]))
