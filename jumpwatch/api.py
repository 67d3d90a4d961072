"""The Python interface."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple, NotRequired, Self, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jumpwatch import frames
from jumpwatch.detector import envelope
from jumpwatch.detector.bars import LARGEST_PRICE, Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.diagnosis import Diagnosis
from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import Event
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.releases import Releases
from jumpwatch.detector.service.decode.decoder import parse_stamp
from jumpwatch.paging.budget import checked_budget
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import LOCAL_DASHBOARD, Templates
from jumpwatch.paging.wording import zone_of
from jumpwatch.replay.files.data_set import DataSet
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.numbers import is_number
from jumpwatch.replay.files.reader import read_set
from jumpwatch.replay.files.releases import read_releases
from jumpwatch.replay.files.writer import output_file
from jumpwatch.scanning.daily_table import daily_frame, daily_notes
from jumpwatch.scanning.messages import MessageScan
from jumpwatch.scanning.scan import Scans
from jumpwatch.shipped import load_models

StrPath = str | PathLike[str]
Time = datetime | np.datetime64 | str | int | float


class Settings(TypedDict, total=False):
    """The keywords of `Detector` and `scan`: the same as the flags of `jumpwatch scan`."""

    interval: str
    """The bar length, such as `2m` or `1d`. Finer bars are resampled."""
    calendar: str
    """An exchange's code, `24/7` or `24/5`; or several by pattern, as in `XNYS,*-USD=24/7`."""
    extended_hours: bool
    """Include the pre- and post-market."""
    holidays: str
    """Days to add to a calendar's, as in `XSHG=2027-01-01,2027-02-05..2027-02-12`."""
    differences: str
    """Symbols to judge by differences of price, as in `T10Y2Y,*-SPREAD`; `*` for all; or `none`."""
    method: str
    """The detector, such as `combined` or `lm`."""
    threshold: float
    """The probability from which a bar is a jump."""
    window: int
    """The Lee-Mykland window K, in bars."""
    alpha: float
    """For `lm` and the daily tests: the chance of a false alarm for each symbol and day."""
    score_all: bool
    """Send every bar through the networks."""
    max_symbols: int
    """Bars of further symbols are rejected."""
    evict_after: str
    """Forget a symbol that is idle this long, such as `30d`."""
    stamps: str
    """Whether a time marks its bar's `open` or `close`."""
    prices: str
    """`trades` or `quotes` if the prices are ticks. Irregular stamps show that by themselves."""


class ScanSettings(Settings, total=False):
    """How `scan` reads its data. Each is worked out from the data unless given."""

    tz: str
    """The zone of times that have no offset."""
    time_column: str
    """The name of the column of times."""
    close_column: str
    """The name of the column of closes."""
    symbol_column: str
    """The name of the column of symbols."""
    symbol: str
    """The symbol, if the data names none."""
    date_order: str
    """The order of day, month and year, where it is ambiguous."""
    epoch_unit: str
    """The unit of epoch stamps."""
    decimal: str
    """A file's decimal mark."""
    separator: str
    """A file's field separator."""
    encoding: str
    """A file's text encoding."""
    price_scale: float
    """What to multiply prices by, as for fixed-point ones."""
    sheet: str
    """A workbook's sheet."""


class _Pair(NamedTuple):
    events: Any
    scores: Any


class ScanResult(_Pair):
    """Three frames: Polars if Polars went in, and otherwise pandas.

    As a named tuple it holds the first two, so that `events, scores = scan(…)` unpacks it.
    """

    events: Any
    """A row for each status of each event, in the order of publication; market events last."""
    scores: Any
    """A row for each bar."""
    episodes: Any = None
    """A row for each episode as it stands last, oldest first. Only `scan` sets it."""


class DataWarning(UserWarning):
    """Rows were skipped, there were too few to judge, or most bars cannot be judged."""


def scan(
    data: Any,
    *,
    model: StrPath | None = None,
    regime_model: StrPath | None = None,
    releases: Any = None,
    **settings: Unpack[ScanSettings],
) -> ScanResult:
    """Find the jumps in a pandas or Polars frame, a Series, an array of closes, or files.

    Files are a path, a folder or a pattern, or a list of those.
    Columns, interval, calendar and zone are worked out as for `jumpwatch scan`, unless given.
    Closes without times are taken as consecutive 2-minute bars, round the clock, from 2000-01-03.
    With `releases`, a calendar as a path, a URL or a frame, episodes name theirs in `release`.

    >>> closes = 100 + np.random.default_rng(0).normal(0, 0.05, 500).cumsum()
    >>> closes[400:] += 2
    >>> events, scores = scan(closes)
    >>> events.status.tolist(), int(scores.score.idxmax())
    (['provisional', 'confirmed'], 400)
    """
    work, calendar = Scans(keep_scores=True), _releases(releases, None)
    read, events = _run("scan", work, data, settings, model, regime_model)
    tables: list[Any] = [
        frames.events_frame(events),
        frames.scores_frame(work),
        frames.episodes_frame(events, calendar),
    ]
    if frames.is_polars(data):
        import polars

        tables = list(map(polars.from_pandas, tables))
    else:
        tables[1].attrs["reading"] = read.summary()
    result = ScanResult(*tables[:2])
    result.episodes = tables[2]
    return result


def messages(
    data: Any,
    *,
    budget: float | None = None,
    releases: Any = None,
    zone: str | None = None,
    model: StrPath | None = None,
    **settings: Unpack[ScanSettings],
) -> Any:
    """What `notify` would have sent a person: each message's `time`, `title`, `body` and `facts`.

    It takes what `scan` takes. `budget` is messages a day. `zone` is that of the times in the text
    and of a calendar's that have none, and by default UTC. The frame is Polars if Polars went in.

    >>> closes = 100 + np.random.default_rng(0).normal(0, 0.05, 500).cumsum()
    >>> closes[400:] += 2
    >>> calendar = pd.DataFrame({"time": ["2000-01-03 13:20"], "event": ["CPI m/m"]})
    >>> messages(closes, releases=calendar).facts[0][0]["release"]
    'CPI m/m'
    """
    words = Templates(LOCAL_DASHBOARD, zone_of(zone or "UTC"), None, _releases(releases, zone))
    with TemporaryFile() as spool:
        told = MessageScan(Pager(words, EventFilter(), checked_budget(budget)), spool)
        work = Scans(keep_scores=False, count_market=False, add_parts=told.add_parts)
        told.add_events(_run("messages", work, data, settings, model, None)[1])
        frame = frames.messages_frame(list(told.messages()))
    if frames.is_polars(data):
        import polars

        facts = polars.Series("facts", frame.pop("facts").tolist(), polars.Object)
        return polars.from_pandas(frame).with_columns(facts)
    return frame


def _releases(source: Any, zone: str | None) -> Releases:
    return Releases() if source is None else read_releases(source, zone)


def daily(data: Any, *, model: StrPath | None = None, **settings: Unpack[ScanSettings]) -> Any:
    """A row for each symbol and session: realised measures, three jump tests, and its events.

    It takes what `scan` takes. `alpha` is the level of the tests, and a blank is NaN or NA. The
    frame is Polars if Polars went in, and otherwise pandas.

    >>> closes = 100 + np.random.default_rng(0).normal(0, 0.05, 3 * 720).cumsum()
    >>> closes[1000:] += 2
    >>> days = daily(closes)
    >>> days.bns_jump.tolist(), days.jumps.tolist()
    ([False, True, False], [0, 1, 0])
    """
    work = Scans(keep_scores=False, keep_sessions=True, count_market=False)
    read, _ = _run("daily", work, data, settings, model, None)
    frame = daily_frame(work)
    for note in daily_notes(frame, work):
        warnings.warn(note, DataWarning, stacklevel=2)
    if frames.is_polars(data):
        import polars

        return polars.from_pandas(frame)
    frame.attrs["reading"] = read.summary()
    return frame


def _run(
    caller: str, work: Scans, data: Any, settings: ScanSettings, *models: StrPath | None
) -> tuple[DataSet, list[Event]]:
    if unknown := settings.keys() - ScanSettings.__annotations__.keys():
        raise TypeError(f"{caller}() got an unexpected keyword argument {min(unknown)!r}")
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    reading = {k: v for k, v in given.items() if k in ReadOptions.__annotations__}
    options = ReadOptions(**reading, one_calendar=False)
    data = list(data) if isinstance(data, Iterator) else data
    if paths := _paths(data):
        read = read_set(paths, options)
    else:
        read = DataSet([frames.read_frame(data, options, given.get("interval"))], [], {})
    events, notes = list[Event](), read.notes()
    for recording in read.recordings:
        found: dict[str, Any] = (
            {"interval": recording.interval} | given | {"calendar": recording.calendar}
        )
        found.pop("stamps", None)  # The reader has moved them to the open.
        config = EngineConfig(**{k: v for k, v in found.items() if k in Settings.__annotations__})
        for _, some in work.push(recording, config, _engines(config, *models)):
            events += some
        notes += recording.notes()
    events += work.finish()
    for note in (*notes, *work.notes()):
        warnings.warn(note, DataWarning, stacklevel=3)
    return read, events


def _paths(data: Any) -> list[Path]:
    """No paths if the data is anything else, such as a list of closes."""
    if isinstance(data, str | PathLike):
        return [Path(data)]
    if isinstance(data, list | tuple | set) and all(
        isinstance(each, PathLike)
        or (isinstance(each, str) and (Path(each).exists() or not is_number(each)))
        for each in data
    ):
        return list(map(Path, data))
    return []


class _Saved(TypedDict):
    settings: dict[str, Any]
    models: tuple[str | None, str | None]
    rejected: dict[str, int]
    bad_candles: NotRequired[int]


class Detector:
    """Takes live bars, and gives each symbol's events as `jumpwatch run` would publish them.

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
        given: dict[str, Any] = dict(settings)
        if (stamps := str(given.pop("stamps", "open")).lower()) not in ("open", "close"):
            raise InputError(f"stamps must be open or close, not {stamps!r}")
        given.setdefault("close_stamps", stamps == "close")
        config = EngineConfig(**given)
        self._markets = Markets(config, _engines(config, model, regime_model))
        self._diagnosis, self._warned = Diagnosis(), set[str]()
        self._spoiled = False
        self._folders = [
            str(Path(each).resolve()) if each else None for each in (model, regime_model)
        ]
        self.rejected: Counter[str] = Counter()
        """Bars that were not used, by reason, such as `late` or `outside_hours`."""
        self.bad_candles = 0
        """Candles that contradicted themselves, and were judged by their close alone."""

    def push(
        self,
        symbol: str,
        time: Time,
        close: float,
        *,
        open: float | None = None,
        high: float | None = None,
        low: float | None = None,
        volume: float | None = None,
    ) -> list[Event]:
        """One bar, with as much of its candle as there is; or one trade, with its size as `volume`.

        `time` marks its open; without a zone it is UTC.
        """
        candle: dict[str, Any] = {"open": [open], "high": [high], "low": [low], "volume": [volume]}
        return self.push_many(symbol, [time], [close], **candle)

    def push_many(
        self,
        symbol: str | Iterable[str],
        time: Iterable[Time] | ArrayLike,
        close: ArrayLike,
        *,
        open: ArrayLike | None = None,
        high: ArrayLike | None = None,
        low: ArrayLike | None = None,
        volume: ArrayLike | None = None,
    ) -> list[Event]:
        """Columns of bars in order of arrival, of one symbol or of several.

        Where one bar lacks its open, high, low or volume, that is NaN or None.
        """
        try:
            closes = _floats(close)
            symbols = [symbol] * len(closes) if isinstance(symbol, str) else list(symbol)
            candle = (None if each is None else _floats(each) for each in (open, high, low, volume))
            bars = Bars(symbols, _nanoseconds(time), closes, *candle)
        except (TypeError, ValueError) as error:
            raise InputError(f"these are not bars: {error}") from None
        events, spoiled, self._spoiled = [], self._spoiled, True
        self._diagnosis.fade(0.99 ** len(bars))
        for name, part, _ in self._markets.router.split(bars):
            engine = self._markets.engines[name]
            outcome = engine.push(part)
            events += outcome.events
            self.bad_candles += outcome.bad_candles
            self.rejected.update(rejection.reason.label for rejection in outcome.rejections)
            self._diagnosis.observe(outcome, len(part), engine.config, engine.completed > 0)
        self._spoiled = spoiled
        for problem, advice in self._diagnosis.problems().items():
            if problem not in self._warned:
                self._warned.add(problem)
                warnings.warn(advice, DataWarning, stacklevel=2)
        return events

    def save(self, path: StrPath) -> None:
        """Write the settings and the state. An earlier file is replaced only on success.

        After a `push` that raised or was interrupted midway, it raises `RuntimeError`.
        """
        if self._spoiled:
            raise RuntimeError(
                "a push was cut short, so this state has taken bars whose events were lost: "
                "load the last saved Detector, and push those bars again"
            )
        saved = {
            "settings": asdict(self._markets.config),
            "models": self._folders,
            "rejected": self.rejected,
            "bad_candles": self.bad_candles,
        }
        with output_file(Path(path), compress=False) as file:
            file.write(
                envelope.seal(
                    envelope.pack("detector", saved, [envelope.seal(self._markets.snapshot())])
                )
            )

    @classmethod
    def load(cls, path: StrPath, *, model: StrPath | None = None) -> Self:
        """Go on exactly where `save` left off. `model` replaces the folder that was in use."""
        try:
            opened = envelope.unpack("detector", Path(path).read_bytes())
            saved = opened.read_header(_Saved)
            detector = cls(
                model=model or saved["models"][0],
                regime_model=saved["models"][1],
                **saved["settings"],
            )
            detector._markets.restore(opened.body)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot load {path}: {error}") from None
        detector.rejected.update(saved["rejected"])
        detector.bad_candles = saved.get("bad_candles", 0)
        return detector


def _engines(config: EngineConfig, *folders: StrPath | None) -> Callable[[EngineConfig], Engine]:
    model, fitted = load_models(config.method, *(Path(each) if each else None for each in folders))
    return partial(Engine, model=model, fitted=fitted)


def _floats(values: Any) -> np.ndarray:
    try:
        return np.asarray(values, np.float64)
    except OverflowError:  # An integer beyond any float, which the engine then rejects.
        return np.array(
            [np.inf if abs(each or 0) > LARGEST_PRICE else each for each in values], float
        )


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
