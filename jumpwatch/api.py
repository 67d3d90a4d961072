"""The Python interface."""

import struct
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict, Unpack

import msgspec
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from detector.bars import Bars
from detector.engine.checkpoint import dump_state, restore_state
from detector.engine.config import EngineConfig
from detector.engine.core import Engine
from detector.errors import InputError
from detector.events import Event
from detector.service.decoding import parse_stamp
from jumpwatch import frames
from jumpwatch.scanning import Scan
from jumpwatch.shipped import load_models
from replay.files.options import ReadOptions
from replay.files.reader import read_file
from replay.files.writer import output_file

StrPath = str | PathLike[str]
Time = datetime | np.datetime64 | str | int | float

DETECTOR_FORMAT = 1
_MAGIC = b"JWDT"
_PREFIX = struct.Struct("<4sII")


class Settings(TypedDict, total=False):
    """The same as the flags of `jumpwatch scan`."""

    interval: str
    calendar: str
    extended_hours: bool
    method: str
    threshold: float
    window: int
    alpha: float
    score_all: bool
    max_symbols: int
    evict_after: str


class ScanSettings(Settings, total=False):
    tz: str
    stamps: str
    time_column: str
    close_column: str
    symbol_column: str
    symbol: str
    date_order: str
    epoch_unit: str
    decimal: str
    separator: str
    encoding: str
    sheet: str


class ScanResult(NamedTuple):
    """Two frames: Polars if Polars went in, and otherwise pandas."""

    events: Any
    """A row for each status of each event, in the order of publication."""
    scores: Any
    """A row for each bar."""


class DataWarning(UserWarning):
    """Rows were skipped, or there were too few to judge."""


def scan(
    data: Any,
    *,
    model: StrPath | None = None,
    regime_model: StrPath | None = None,
    **settings: Unpack[ScanSettings],
) -> ScanResult:
    """Find the jumps in a pandas or Polars frame, a Series, an array of closes, or a file.

    Columns, interval, calendar and zone are worked out as for `jumpwatch scan`, unless given.
    Closes without times are taken as consecutive 2-minute bars, round the clock, from 2000-01-03.

    >>> closes = 100 + np.random.default_rng(0).normal(0, 0.05, 500).cumsum()
    >>> closes[400:] += 2
    >>> events, scores = scan(closes)
    >>> events.status.tolist(), int(scores.score.idxmax())
    (['provisional', 'confirmed'], 400)
    """
    if unknown := settings.keys() - ScanSettings.__annotations__.keys():
        raise TypeError(f"scan() got an unexpected keyword argument {min(unknown)!r}")
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    options = ReadOptions(**{k: v for k, v in given.items() if k in ReadOptions.__annotations__})
    if isinstance(data, str | PathLike):
        recording = read_file(Path(data), options)
    else:
        recording = frames.read_frame(data, options, given.get("interval"))
    found: dict[str, Any] = {"interval": recording.interval, "calendar": recording.calendar} | given
    config = EngineConfig(**{k: v for k, v in found.items() if k in Settings.__annotations__})
    work = Scan(_engine(config, model, regime_model), keep_scores=True)
    events = [event for bars in recording.chunks() for event in work.push(bars)]
    for note in (*recording.skipped.notes(), *work.notes()):
        warnings.warn(note, DataWarning, stacklevel=2)
    result = frames.events_frame(events), frames.scores_frame(work)
    if frames.is_polars(data):
        import polars

        return ScanResult(*map(polars.from_pandas, result))
    result[1].attrs["reading"] = recording.summary()
    return ScanResult(*result)


class _Saved(TypedDict):
    settings: dict[str, Any]
    models: tuple[str | None, str | None]
    rejected: dict[str, int]


class Detector:
    """Takes live bars, and gives the events that `jumpwatch run` would publish.

    >>> detector = Detector(interval="1m", calendar="24/7")
    >>> closes = 100 + np.random.default_rng(0).normal(0, 0.05, 300).cumsum()
    >>> history = detector.push_many("BTC", 1_700_000_040 + 60 * np.arange(300), closes)
    >>> [event.status for event in detector.push("BTC", 1_700_018_040, closes[-1] + 2)]
    ['provisional']

    It is not safe to share between threads.
    """

    def __init__(
        self,
        *,
        model: StrPath | None = None,
        regime_model: StrPath | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        self._engine = _engine(EngineConfig(**settings), model, regime_model)
        self._folders = [
            str(Path(each).resolve()) if each else None for each in (model, regime_model)
        ]
        self.rejected: Counter[str] = Counter()
        """Bars that were not used, by reason, such as `late` or `outside_hours`."""

    def push(self, symbol: str, time: Time, close: float) -> list[Event]:
        """One bar. `time` marks its open; without a zone it is UTC."""
        return self.push_many(symbol, [time], [close])

    def push_many(
        self, symbol: str | Iterable[str], time: Iterable[Time] | ArrayLike, close: ArrayLike
    ) -> list[Event]:
        """Columns of bars in order of arrival, of one symbol or of several."""
        try:
            closes = np.asarray(close, np.float64)
            symbols = [symbol] * len(closes) if isinstance(symbol, str) else list(symbol)
            bars = Bars(symbols, _nanoseconds(time), closes)
        except (TypeError, ValueError) as error:
            raise InputError(f"these are not bars: {error}") from None
        outcome = self._engine.push(bars)
        self.rejected.update(rejection.reason.label for rejection in outcome.rejections)
        return outcome.events

    def save(self, path: StrPath) -> None:
        """Write the settings and the state. An earlier file is replaced only on success."""
        saved = {
            "settings": asdict(self._engine.config),
            "models": self._folders,
            "rejected": self.rejected,
        }
        header = msgspec.json.encode(saved)
        with output_file(Path(path), compress=False) as file:
            file.write(_PREFIX.pack(_MAGIC, DETECTOR_FORMAT, len(header)) + header)
            file.write(dump_state(self._engine))

    @classmethod
    def load(cls, path: StrPath, *, model: StrPath | None = None) -> Self:
        """Go on exactly where `save` left off. `model` replaces the folder that was in use."""
        try:
            data = Path(path).read_bytes()
            if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
                raise InputError("it is not a saved Detector")
            _, version, size = _PREFIX.unpack_from(data)
            if version != DETECTOR_FORMAT:
                raise InputError(
                    f"it has format {version}, and this release reads {DETECTOR_FORMAT}"
                )
            saved = msgspec.json.decode(data[_PREFIX.size : _PREFIX.size + size], type=_Saved)
            detector = cls(
                model=model or saved["models"][0],
                regime_model=saved["models"][1],
                **saved["settings"],
            )
            restore_state(detector._engine, data[_PREFIX.size + size :])
        except (OSError, ValueError, TypeError, msgspec.MsgspecError) as error:
            raise InputError(f"cannot load {path}: {error}") from None
        detector.rejected.update(saved["rejected"])
        return detector


def _engine(config: EngineConfig, *folders: StrPath | None) -> Engine:
    model, regime_model = (Path(folder) if folder else None for folder in folders)
    return Engine(config, *load_models(config.method, model, regime_model))


def _nanoseconds(times: Any) -> np.ndarray:
    values = np.asarray(times if hasattr(times, "__len__") else list(times))
    if values.dtype.kind == "M":
        return values.astype("datetime64[ns]").view(np.int64)
    stamps = (
        pd.Timestamp(time).value
        if isinstance(time, datetime | np.datetime64)
        else parse_stamp(time)
        for time in values.tolist()
    )
    return np.fromiter(stamps, np.int64, len(values))
