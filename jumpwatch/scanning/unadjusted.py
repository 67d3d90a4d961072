"""Restores a file's unadjusted prices in the results, and turns its artefacts into events."""

import msgspec
import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.events import EVENT_FORMAT, Event, Kind, event_id, sizes_from_difference
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import format_time, parse_duration, parse_time
from jumpwatch.replay.files.artefacts import Adjustment, Artefact


def artefact_event(found: Artefact, config: EngineConfig, bar_open: int) -> Event:
    """A move around zero is a jump. The others are gaps, each with its reason."""
    sizes, time = (
        sizes_from_difference(found.close, found.close - found.before),
        format_time(bar_open),
    )
    kind: Kind = "jump" if found.reason == "negative_price" else "gap"
    return Event(
        id=event_id(found.symbol, config.interval, f"{time} {found.reason}", kind),
        kind=kind,
        status="confirmed",
        symbol=found.symbol,
        time=time,
        interval=config.interval,
        price=found.close,
        log_return=sizes["log_return"],
        change=sizes["change"],
        difference=sizes["difference"] if found.reason == "negative_price" else None,
        probability=1.0,
        scores={},
        model="file",
        version=EVENT_FORMAT,
        reason=found.reason,
        split=found.split,
    )


def with_unadjusted_price(event: Event, adjustment: Adjustment) -> Event:
    if event.symbol not in adjustment.series:
        return event
    end = np.array([parse_time(event.until or event.time) + parse_duration(event.interval)])
    written = {
        name: float(adjustment.unadjusted(event.symbol, end, name, np.array([value]))[0])
        for name in ("price", "high", "low", "volume")
        if (value := getattr(event, name)) is not None
    }
    if swing := event.swing:
        prices = {
            name: _unadjusted(adjustment, event.symbol, parse_time(time), getattr(swing, name))
            for name, time in (("price", swing.end), ("close", event.as_of or swing.end))
        }
        event = msgspec.structs.replace(event, swing=msgspec.structs.replace(swing, **prices))
    if event.split and event.symbol in adjustment.futures:
        reason = None if event.reason == "possible_split" else event.reason
        event = msgspec.structs.replace(event, split=None, reason=reason)
    return msgspec.structs.replace(event, **written)


def _unadjusted(adjustment: Adjustment, symbol: str, end: int, price: float) -> float:
    (written,) = adjustment.unadjusted(symbol, np.array([end]), "price", np.array([price]))
    return float(f"{written:.7g}")


def restore_prices(
    page: Array, symbols: dict[str, int], interval: int, adjustment: Adjustment
) -> None:
    """In a page of scores. Their returns stay adjusted."""
    codes = {symbols[symbol]: symbol for symbol in adjustment.series if symbol in symbols}
    order = np.argsort(page["symbol"], kind="stable")
    starts = np.searchsorted(page["symbol"][order], np.arange(len(symbols) + 1))
    for code, symbol in codes.items():
        own, times = order[starts[code] : starts[code + 1]], adjustment.series[symbol].time
        ends = page["time"][own] + interval
        within = (ends > times[0]) & (ends <= times[-1] + interval)
        own = own[within]
        for name in {"close", *CANDLE_COLUMNS} & {*(page.dtype.names or ())}:
            page[name][own] = adjustment.unadjusted(symbol, ends[within], name, page[name][own])
