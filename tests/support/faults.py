"""Small markets round the clock, the faults that a feed may have, and what comes of them."""

from dataclasses import replace

import numpy as np

from jumpwatch.detector.bars import CANDLE_PRICES
from jumpwatch.detector.times import parse_time
from tests.support.markets import candles, engine, in_order, noise, prices, times

ALWAYS = {"calendar": "24/7"}
STAMPS = times(9000, **ALWAYS)
PRICES = (*CANDLE_PRICES, "close")


def sound(symbol="X", count=1200, seed=0, returns=None):
    closes = prices(noise(count, seed) if returns is None else returns)
    return candles(closes, STAMPS[: len(closes)], symbol, seed=seed)


def others(count, length=1200):
    return [sound(f"S{seed}", length, seed) for seed in range(1, count + 1)]


def scaled(bars, factor, first, end=None):
    changed = {name: getattr(bars, name).copy() for name in PRICES}
    for column in changed.values():
        column[first:end] *= factor
    return replace(bars, **changed)


def frozen(bars, first, end, volume=0.0):
    """A `volume` of None leaves the bars their own."""
    changed = {name: getattr(bars, name).copy() for name in (*PRICES, "volume")}
    for name in PRICES:
        changed[name][first:end] = bars.close[first - 1]
    if volume is not None:
        changed["volume"][first:end] = volume
    return replace(bars, **changed)


def without(bars, first, end):
    return bars[np.flatnonzero((bars.time < STAMPS[first]) | (bars.time >= STAMPS[end]))]


def events_of(*parts, **settings):
    return engine(**ALWAYS | settings).push(in_order(*parts)).events


def bar_of(time):
    return time and int(np.searchsorted(STAMPS, parse_time(time)))


def incidents(events):
    """For each: its series, reason, first bar, the bar at whose open it was known, and its end."""
    first, last = {}, {}
    for event in (each for each in events if each.kind == "incident"):
        assert event.status == ("confirmed" if event.id in first else "provisional")
        assert last.get(event.id, event) is event or last[event.id].status == "provisional"
        first.setdefault(event.id, event)
        last[event.id] = event
    return [
        (e.symbol, e.reason, bar_of(e.since), bar_of(e.as_of), bar_of(last[e.id].until))
        for e in first.values()
    ]


def shocks(events):
    """The last status of each other event."""
    last = {event.id: event for event in events if event.kind != "incident"}
    return [(e.kind, e.status, e.reason, bar_of(e.time)) for e in last.values()]
