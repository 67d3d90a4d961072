"""Market events: an unusual share of the symbols jumped in the same bar.

An engine sees one partition, so it only tallies. Whoever holds the tallies of all decides: `scan`
with `MarketCount`, and the service in Redis. Symbols in differences have no percentage to share, so
they do not count.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.engine.outcome import Outcome
from jumpwatch.detector.events import EVENT_FORMAT, MARKET, Event, Mover, event_id
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import FIRST, MISSING
from jumpwatch.detector.stages.base import Timing
from jumpwatch.detector.times import format_time, parse_duration, parse_time

FEWEST = 5
_USUAL_SHARE, _USUAL_AT_OPEN = 0.01, 0.05
"""Generous guesses at the share of symbols that alert in any bar, each for its own reasons."""
_TIMES_USUAL, _BY_CHANCE = 3.0, 1e-5
_MOVERS = 10
_BARS_TOGETHER = 1 << 16


class Alert(NamedTuple):
    """A jump or a gap, as it was published at its bar's close."""

    symbol: str
    id: str
    log_return: float
    probability: float
    model: str


@dataclass(frozen=True)
class Tally:
    times: Array
    counts: Array
    """For each time: the warm symbols that had a bar, and how many of those followed a break."""
    alerts: list[tuple[int, Alert]]
    latest: int | None
    """The time of the latest bar, warm or not."""


def tally(*outcomes: Outcome) -> Tally:
    parts = [_count(bars) for outcome in outcomes for bars in outcome.bars if len(bars)]
    alerts = [
        (parse_time(e.time), Alert(e.symbol, e.id, e.log_return, e.probability, e.model))
        for outcome in outcomes
        for e, timing in zip(outcome.events, outcome.timings, strict=True)
        if timing == Timing.AT_CLOSE and e.kind in ("jump", "gap") and e.difference is None
    ]
    times, counts = _merged(parts)
    warm = counts[:, 0] > 0
    return Tally(times[warm], counts[warm], alerts, int(times[-1]) if len(times) else None)


def _count(bars: Array) -> tuple[Array, Array]:
    """A feed sends a whole market's bars of one time together, so runs are counted first."""
    time, after = bars["time"], bars["after"]
    tested = bars["warm"] & (after != FIRST) & ~bars["differences"]
    opened, changes = tested & (after > MISSING), time[1:] != time[:-1]
    starts = np.flatnonzero(np.r_[True, changes])
    counts = [np.add.reduceat(each, starts, dtype=np.int32) for each in (tested, opened)]
    return time[starts], np.column_stack(counts)


def _merged(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    if not parts:
        return np.empty(0, np.int64), np.empty((0, 2), np.int32)
    times, counts = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(times, kind="stable")
    times = times[order]
    starts = np.flatnonzero(np.r_[True, times[1:] != times[:-1]])[: len(times)]
    return times[starts], np.add.reduceat(counts[order], starts)


def is_unusual(count: int, tested: int, opened: int) -> bool:
    """Three times the usual share, and more than independent symbols would give by chance."""
    usual = _USUAL_SHARE + (_USUAL_AT_OPEN - _USUAL_SHARE) * opened / tested
    if count < max(FEWEST, _TIMES_USUAL * usual * tested):
        return False
    log_ways = math.lgamma(tested + 1) - math.lgamma(count + 1) - math.lgamma(tested - count + 1)
    chance = math.exp(log_ways + count * math.log(usual) + (tested - count) * math.log1p(-usual))
    # Each further term of the binomial tail is under a third of the one before.
    return 1.5 * chance < _BY_CHANCE


def market_event(
    time: int, interval: str, alerts: Iterable[Alert], tested: int, opened: int
) -> Event | None:
    """From all partitions' alerts and counts for one bar. Their order changes nothing."""
    once = {alert.symbol: alert for alert in sorted(alerts)}.values()
    ranked, tested = sorted(once, key=lambda alert: -abs(alert.log_return)), max(tested, len(once))
    symbols = {split_series(alert.symbol)[0] for alert in ranked}  # Not one at many venues.
    if len(symbols) < FEWEST or not is_unusual(len(ranked), tested, opened):
        return None
    return Event(
        id=event_id(MARKET, interval, format_time(time), "market"),
        kind="market",
        status="confirmed",
        symbol=MARKET,
        time=format_time(time),
        interval=interval,
        price=0.0,
        log_return=round(median(alert.log_return for alert in ranked), 10),
        probability=round(median(alert.probability for alert in ranked), 4),
        scores={},
        model=ranked[0].model,
        version=EVENT_FORMAT,
        count=len(ranked),
        of=tested,
        movers=[Mover(each.symbol, each.id, each.log_return) for each in ranked[:_MOVERS]],
    )


class MarketCount:
    """The market events of recorded bars. They come last, as a file may be sorted by symbol."""

    def __init__(self, interval: str) -> None:
        self._interval = interval
        self._span = min(_BARS_TOGETHER * parse_duration(interval), 2**62)
        self._counts: defaultdict[int, list[tuple[Array, Array]]] = defaultdict(list)
        """By span of time, so that merging a long history's takes little memory."""
        self._alerts: defaultdict[int, list[Alert]] = defaultdict(list)

    def add(self, outcome: Outcome) -> None:
        found = tally(outcome)
        spans, starts = np.unique(found.times // self._span, return_index=True)
        for span, own in zip(spans.tolist(), pairwise([*starts, None]), strict=True):
            parts = self._counts[span]
            parts.append((found.times[slice(*own)].copy(), found.counts[slice(*own)].copy()))
            if sum(len(times) for times, _ in parts[1:]) > len(parts[0][0]) / 4:
                parts[:] = [_merged(parts)]
        for time, alert in found.alerts:
            self._alerts[time].append(alert)

    def events(self) -> list[Event]:
        events = []
        for time, alerts in sorted(self._alerts.items()):
            if len(alerts) >= FEWEST:
                if len(parts := self._counts[time // self._span]) != 1:
                    parts[:] = [_merged(parts)]
                times, counts = parts[0]
                found = counts[np.searchsorted(times, time) : np.searchsorted(times, time, "right")]
                events.append(market_event(time, self._interval, alerts, *found.sum(0).tolist()))
        return [event for event in events if event]
