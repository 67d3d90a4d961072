"""Bars as jumpwatch's own messages, for a topic or a journal."""

from collections.abc import Iterable
from itertools import repeat

import msgspec
import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars, Column, TradingStatus
from jumpwatch.detector.times import format_time


class _Message(msgspec.Struct, gc=False, omit_defaults=True):
    symbol: str
    time: str
    close: float
    open: float | None = None
    high: float | None = None
    low: float | None = None
    volume: float | None = None
    backfill: bool = False


def _values(column: Column | None) -> Iterable[float | None]:
    """None where a bar has none."""
    if column is None:
        return repeat(None)
    values: list[float | None] = np.where(np.isnan(column), None, column).tolist()  # type: ignore[call-overload]
    return values


def json_lines(bars: Bars) -> bytes:
    """A message for each bar. JSON escapes every newline within one, so a split is safe."""
    times = map(format_time, bars.time.tolist())
    candle = (_values(getattr(bars, name)) for name in CANDLE_COLUMNS)
    backfill = repeat(False) if bars.backfill is None else bars.backfill.tolist()
    messages = list(map(_Message, bars.symbol, times, bars.close.tolist(), *candle, backfill))
    return msgspec.json.Encoder().encode_lines(messages)


def status_lines(statuses: Iterable[TradingStatus]) -> bytes:
    messages = [each._asdict() | {"time": format_time(each.time)} for each in statuses]
    return msgspec.json.Encoder().encode_lines(messages)
