"""`scan`, `messages` and `daily`: recorded bars in, frames out."""

import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple, Unpack

from jumpwatch import frames
from jumpwatch.api.settings import DataWarning, ScanSettings, Settings, StrPath, engine_factory
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.events import Event
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.releases import Releases
from jumpwatch.paging.budget import checked_budget
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import LOCAL_DASHBOARD, Templates
from jumpwatch.paging.wording import zone_of
from jumpwatch.replay.files.data_set import DataSet
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.parsing.numbers import is_number
from jumpwatch.replay.files.reader import read_set
from jumpwatch.replay.files.releases import read_releases
from jumpwatch.scanning.daily_table import daily_frame, daily_notes
from jumpwatch.scanning.messages import MessageScan
from jumpwatch.scanning.scan import Scans, Source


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


def scan(
    data: Any,
    *,
    model: StrPath | None = None,
    regime_model: StrPath | None = None,
    releases: Any = None,
    incidents: bool = False,
    **settings: Unpack[ScanSettings],
) -> ScanResult:
    """Find the jumps in a pandas or Polars frame, a Series, an array of closes, or files.

    Files are a path, a folder or a pattern, or a list of those.
    Columns, interval, calendar and zone are worked out as for `jumpwatch scan`, unless given.
    Closes without times are taken as consecutive 2-minute bars, round the clock, from 2000-01-03.
    With `releases`, a calendar as a path, a URL or a frame, episodes name theirs in `release`.
    With `incidents`, the events include the feed's faults. A `venue` makes a series `SYMBOL@venue`.

    >>> import numpy as np
    >>> closes = 100 + np.random.default_rng(0).normal(0, 0.05, 500).cumsum()
    >>> closes[400:] += 2
    >>> events, scores = scan(closes)
    >>> events.status.tolist(), int(scores.score.idxmax())
    (['provisional', 'confirmed'], 400)
    """
    work, calendar = Scans(keep_scores=True, incidents=incidents), _releases(releases, None)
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
    incidents: bool = False,
    **settings: Unpack[ScanSettings],
) -> Any:
    """What `notify` would have sent a person: each message's `time`, `title`, `body` and `facts`.

    It takes what `scan` takes. `budget` is messages a day. `zone` is that of the times in the text
    and of a calendar's that have none, and by default UTC. The frame is Polars if Polars went in.

    >>> import numpy as np
    >>> closes = 100 + np.random.default_rng(0).normal(0, 0.05, 500).cumsum()
    >>> closes[400:] += 2
    >>> import pandas as pd
    >>> calendar = pd.DataFrame({"time": ["2000-01-03 13:20"], "event": ["CPI m/m"]})
    >>> messages(closes, releases=calendar).facts[0][0]["release"]
    'CPI m/m'
    """
    words = Templates(LOCAL_DASHBOARD, zone_of(zone or "UTC"), None, _releases(releases, zone))
    with TemporaryFile() as spool:
        told = MessageScan(Pager(words, EventFilter(), checked_budget(budget)), spool)
        work = Scans(
            keep_scores=False, count_market=False, add_parts=told.add_parts, incidents=incidents
        )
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

    >>> import numpy as np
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
    sources, notes = list[Source](), read.notes()
    for recording in read.recordings:
        found: dict[str, Any] = (
            {"interval": recording.interval} | given | {"calendar": recording.calendar}
        )
        found.pop("stamps", None)  # The reader has moved them to the open.
        config = EngineConfig(**{k: v for k, v in found.items() if k in Settings.__annotations__})
        sources.append(Source(recording, config, engine_factory(config, *models)))
        notes += recording.notes()
    events = [event for _, some in work.push_all(sources) for event in some] + work.finish()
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
