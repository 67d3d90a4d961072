"""Step 4: collect what the stages found as events, in an order that batching cannot change."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from jumpwatch.detector.bars import Rejection
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.events import (
    EVENT_FORMAT,
    SHOCKS,
    Event,
    Swing,
    event_id,
    simple_return,
    sizes_from_difference,
)
from jumpwatch.detector.features import Features
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import SILENT
from jumpwatch.detector.stages.base import VERDICT, Findings, Timing
from jumpwatch.detector.stages.swings import Measured
from jumpwatch.detector.statistics.splits import possible_split
from jumpwatch.detector.times import format_time

_RING_DIGITS = 7
"""Of the prices that a swing is measured from."""


@dataclass(slots=True)
class Outcome:
    """What one batch led to."""

    events: list[Event] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    """For each event, the position in the batch of the bar that caused it. Never decreasing."""
    timings: list[Timing] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    bad_candles: int = 0
    """Inputs that contradicted themselves, and were taken by their close alone."""
    added: list[str] = field(default_factory=list)
    """Symbols seen for the first time, in order."""
    evicted: list[str] = field(default_factory=list)
    bars: list[Array] = field(default_factory=list)
    """The bars that were completed, as `BAR` arrays."""
    names: list[Sequence[str]] = field(default_factory=list)
    """For each of those arrays, the symbols that its `row` indexes."""
    columns: list[dict[str, Array]] = field(default_factory=list)
    """For each of those arrays: the method's `BarScores`, and every stage's marks."""
    verdicts: list[Array] = field(default_factory=list)
    """For each, a `VERDICT` array, which replaces the scores of the bars that it names."""


def add_findings(
    features: Features,
    findings: Sequence[Findings],
    detections: Sequence[Measured],
    config: EngineConfig,
    outcome: Outcome,
) -> None:
    """Add to `outcome`. The first findings are the method's, whose scores are the bars' scores."""
    main = findings[0]
    assert main.scores, "a method scores every bar"
    marks = {name: values for each in findings for name, values in each.marks.items()}
    bars, columns = features.bars, main.scores._asdict() | marks
    if not (real := bars["after"] != SILENT).all():
        bars = bars.compress(real)
        columns = {name: values[real] for name, values in columns.items()}
    outcome.bars.append(bars)
    outcome.names.append(features.symbols)
    outcome.columns.append(columns)
    verdicts = main.verdicts or [np.empty(0, VERDICT)]
    outcome.verdicts.append(
        verdicts[0] if len(verdicts) == 1 else np.concatenate(verdicts, dtype=VERDICT)
    )
    if not detections:
        return
    places = np.array([found.place for found, _ in detections])
    outcome.sources += features.bars["source"][places].tolist()
    outcome.timings += [found.timing for found, _ in detections]
    symbols = [features.symbols[row] for row in features.bars["row"][places].tolist()]
    outcome.events += _events(
        detections, symbols, features.bars["least_split"][places].tolist(), config
    )


def _without_noise(volume: float) -> float:
    """A sum of fractions has rounding errors."""
    return volume if volume.is_integer() else float(f"{volume:.15g}")


def _swing(
    measured: tuple[Any, ...], own_price: float, own_ratio: float | None, differences: bool
) -> Swing:
    _, start, end, price, log_return, close, ratio, size, _ = measured
    if math.isnan(price):
        price, ratio = own_price, own_ratio
    elif not math.isfinite(ratio):
        ratio = None
    close = close if close > 0 or differences else own_price
    swing = Swing(format_time(start), format_time(end), price, log_return, close, size, ratio)
    return (
        replace(swing, **sizes_from_difference(price, log_return, _RING_DIGITS))
        if differences
        else swing
    )


def _events(
    detections: Sequence[Measured],
    symbols: Sequence[str],
    least_splits: Sequence[float],
    config: EngineConfig,
) -> Iterable[Event]:
    interval, differences = config.interval, config.in_differences
    daily, lowest = interval.endswith("d"), -math.inf if differences else 0.0
    for (found, measured), symbol, least in zip(detections, symbols, least_splits, strict=True):
        kind, reason, split, span = found.kind, found.reason, found.split, found.span
        # Daily bars run from close to close, so a split shows as a jump and not as a gap.
        if daily and kind == "jump" and reason != "bad_print":
            split = possible_split(found.log_return, least)
            reason = reason or (split and "possible_split")
        time, move = format_time(found.time), round(found.log_return * 1e10) / 1e10
        high, low, volume, usual = found.candle
        ratio = round(100 * volume / usual) / 100 if volume >= 0 and usual > 0 else None
        swing = _swing(measured, found.close, ratio, differences) if kind in SHOCKS else None
        event = Event(
            id=event_id(symbol, interval, time, kind),
            kind=kind,
            status=found.status,
            symbol=symbol,
            time=time,
            interval=interval,
            price=found.close,
            log_return=move,
            change=simple_return(move),
            probability=round(found.probability * 1e4) / 1e4,
            scores=found.scores,
            model=found.model,
            version=EVENT_FORMAT,
            reason=reason,
            split=split,
            since=span and format_time(span[0]),
            until=span and format_time(span[1]),
            high=high if high > lowest else None,
            low=low if low > lowest else None,
            volume=_without_noise(volume) if volume >= 0 else None,
            volume_ratio=swing.volume_ratio if swing and kind == "swing" else ratio,
            rarity=measured[-1] if swing else None,
            swing=swing,
            as_of=format_time(measured[0]),
        )
        if differences:
            digits = _RING_DIGITS if kind == "swing" else 12
            event = replace(event, **sizes_from_difference(found.close, found.log_return, digits))
        yield event
