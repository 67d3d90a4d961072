"""pandas and Polars frames, Series and arrays, to and from the engine's forms."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.episode_rows import OLDEST_FIRST, by_episode, episode_rows
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import Event
from jumpwatch.detector.releases import Releases
from jumpwatch.detector.times import format_time
from jumpwatch.paging.templates import Message
from jumpwatch.printing import EPISODE_COLUMNS, FLAT_COLUMNS, flatten, flatten_episode
from jumpwatch.replay.files.formats.tables import arrow_table
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.reader import read_table
from jumpwatch.replay.files.recording import Recording
from jumpwatch.scanning.scan import Scan
from jumpwatch.scanning.score_table import SCORE_COLUMNS

_TYPES = {
    **dict.fromkeys(("id", "episode", "kind", "kinds", "status", "symbol", "interval"), "string"),
    **dict.fromkeys(("reason", "split", "model", "release", "title", "body"), "string"),
    **dict.fromkeys(("cause", "venues"), "string"),
    **dict.fromkeys(("rank", "days", "within"), "Int64"),
    "events": "int64",
}
_TIMES = {"time", "since", "until", "as_of", "start", "end"}
_START = int(np.datetime64("2000-01-03", "ns").astype(np.int64))


def is_polars(data: object) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def read_frame(data: Any, options: ReadOptions, interval: str | None) -> Recording:
    """Through the same reader as a file, so that both are understood alike."""
    if is_polars(data) and hasattr(data, "collect"):
        data = _collected(data)
    if isinstance(data, pd.Series) or (is_polars(data) and not hasattr(data, "columns")):
        options = replace(options, symbol=options.symbol or str(data.name or "series"))
    if isinstance(data, pd.Series) and not isinstance(data.index, pd.RangeIndex):
        data = data.to_frame("close")
    try:
        if isinstance(data, pd.DataFrame):
            table = pa.Table.from_pandas(_with_index_columns(data), preserve_index=False)
        elif is_polars(data) and hasattr(data, "columns"):
            table = data.to_arrow()
        else:
            options = replace(options, calendar=options.calendar or "24/7")
            table = _with_made_up_times(np.asarray(data, float), interval, str(options.calendar))
        source = arrow_table("frame", table.column_names, lambda: table.to_batches(1 << 16))
        return read_table(source, "series", options)
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"cannot read the {type(data).__name__}: {error}") from None


def _collected(query: Any) -> Any:
    import polars

    try:
        return query.collect()
    except (polars.exceptions.PolarsError, OSError) as error:
        raise InputError(f"cannot read the {type(query).__name__}: {error}") from None


def _with_index_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([str(tuple(map(str, each))) for each in frame.columns], axis=1)
    numbered = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    repeated = any(name in frame.columns for name in frame.index.names)
    frame = frame.reset_index(drop=numbered or repeated).rename(columns=str)
    mixed = [name for name, kind in frame.dtypes.items() if pd.api.types.is_object_dtype(kind)]
    return frame.astype(dict.fromkeys(mixed, "string"))


def _with_made_up_times(closes: np.ndarray, interval: str | None, calendar: str) -> Any:
    if closes.ndim not in (1, 2) or not closes.size:
        raise InputError("an array must hold closes: one column, or a column for each symbol")
    grid = EngineConfig(interval=interval or EngineConfig.interval, calendar=calendar).grid
    columns = closes.reshape(len(closes), -1)
    symbols = np.tile(np.arange(columns.shape[1]), len(columns))
    times = np.repeat(grid.bar_times(_START, len(closes))[0], columns.shape[1])
    table = {"time": pa.array(times, pa.timestamp("ns", "UTC")), "close": columns.ravel()}
    return pa.table(table | ({"symbol": symbols} if closes.ndim == 2 else {}))


def events_frame(events: Sequence[Event]) -> pd.DataFrame:
    return _typed_frame(map(flatten, events), FLAT_COLUMNS)


def episodes_frame(events: Sequence[Event], releases: Releases) -> pd.DataFrame:
    rows = sorted(episode_rows(by_episode(events).values(), None, releases), key=OLDEST_FIRST)
    return _typed_frame(map(flatten_episode, rows), EPISODE_COLUMNS)


def messages_frame(messages: Sequence[Message]) -> pd.DataFrame:
    rows: list[list[object]] = [[format_time(m.time), m.title, m.body] for m in messages]
    facts = pd.Series([msgspec.to_builtins(each.facts) for each in messages], dtype=object)
    return _typed_frame(rows, ["time", "title", "body"]).assign(facts=facts)


def _typed_frame(rows: Iterable[list[object]], columns: Sequence[str]) -> pd.DataFrame:
    """A column has its type even if it is empty."""
    frame = pd.DataFrame(rows, columns=list(columns))
    times = {
        name: pd.to_datetime(frame[name], utc=True, format="ISO8601").dt.as_unit("ns")
        for name in _TIMES.intersection(columns)
    }
    types = {name: _TYPES.get(name, "float64") for name in columns if name not in times}
    return frame.astype(types).assign(**times)


def scores_frame(scans: Iterable[Scan]) -> pd.DataFrame:
    return pd.concat(map(_scores_of, scans), ignore_index=True)


def _scores_of(scan: Scan) -> pd.DataFrame:
    scores = scan.scores()
    return pd.DataFrame({name: scores[name] for name in SCORE_COLUMNS}).assign(
        symbol=pd.array(list(scan.symbols), "string").take(scores["symbol"]),
        time=pd.to_datetime(scores["time"], utc=True),
    )
