"""Bars from a CSV file, plain or gzip, with the columns time, close and optionally symbol."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from detector.bars import Bars
from detector.errors import InputError
from detector.sessions.calendars import index_nanoseconds


def read_bars(path: Path, zone: str | None = None) -> Iterator[Bars]:
    """In file order. Times without an offset are in `zone`, or else in UTC."""
    try:
        for rows in pd.read_csv(path, dtype=str, keep_default_na=False, chunksize=1 << 17):
            rows = rows.rename(columns=lambda name: name.strip().lower())
            if missing := {"time", "close"} - {*rows.columns}:
                raise InputError(f"it has no column {' or '.join(sorted(missing))}")
            named = rows["symbol"].tolist() if "symbol" in rows else [_stem(path)] * len(rows)
            yield Bars(named, _times(rows["time"], zone), _closes(rows["close"]))
    except (OSError, ValueError, EOFError, KeyError) as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _stem(path: Path) -> str:
    return path.name.split(".")[0].split("_")[0]


def _times(column: "pd.Series[str]", zone: str | None) -> np.ndarray:
    times = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601", utc=zone is None))
    if times.tz is None:
        times = times.tz_localize(zone)
    return index_nanoseconds(times)


def _closes(column: "pd.Series[str]") -> np.ndarray:
    return column.replace("", "nan").to_numpy(np.float64)
