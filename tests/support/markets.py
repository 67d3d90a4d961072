"""Small hand-made markets."""

from dataclasses import asdict, replace
from datetime import datetime
from functools import cache

import numpy as np

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.networks.fitted import Description, Fitted
from jumpwatch.detector.networks.sequence import stack_shapes
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.detector.times import nanoseconds
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.scanning.scan import Scan
from jumpwatch.shipped import load_model

SIGMA = 0.001
model = cache(load_model)


def at(text):
    return nanoseconds(datetime.fromisoformat(text))


@cache
def fitted(family):
    """A small model with random weights: enough to show that a method keeps its contract."""
    rng, units = np.random.default_rng(0), () if family == "knn" else (8, 8)
    weights = {
        name: rng.normal(0, 0.2, shape) for name, shape in stack_shapes(units or (4,)).items()
    }
    weights |= {
        "classifier.x": np.array([-3, -1.5, 1.5, 3]),
        "classifier.y": np.array([1, 0, 0, 1]),
    }
    scales = {
        "scale": 2 * SIGMA,
        "scales": {"X": SIGMA},
        "limit": 1.2 if family == "regime" else 4.0,
    }
    return Fitted(
        Description(family=family, interval="2m", window=12, units=units, nodes=4, **scales),
        weights,
    )


def engine(auxiliary=None, **settings):
    config = EngineConfig(**settings)
    families = filter(None, [METHODS[config.method].family, auxiliary])
    return Engine(config, model(), list(map(fitted, families)))


def markets(**settings):
    return Markets(EngineConfig(**settings), lambda config: engine(**asdict(config)))


def times(count, start="2024-01-02", **settings):
    return EngineConfig(**settings).grid.bar_times(at(start), count)[0]


def noise(count, seed=0):
    """Returns that are never large enough to be taken for a jump."""
    return SIGMA * np.random.default_rng(seed).standard_normal(count).clip(-2.5, 2.5)


def prices(returns, start=100.0):
    return start * np.exp(np.cumsum(returns))


def series(closes, stamps=None, symbol="X", **settings):
    stamps = times(len(closes), **settings) if stamps is None else stamps
    return Bars([symbol] * len(closes), np.array(stamps, np.int64), np.array(closes, float))


def candles(closes, stamps=None, symbol="X", wick=SIGMA / 2, seed=0, **settings):
    """Ordinary candles around the closes, with a volume near 1,000."""
    bars, rng = series(closes, stamps, symbol, **settings), np.random.default_rng(seed)
    opens = np.r_[bars.close[:1], bars.close[:-1]]
    upper, lower = np.exp(2 * wick * rng.random((2, len(bars))))
    high, low = np.maximum(opens, bars.close) * upper, np.minimum(opens, bars.close) / lower
    volume = np.rint(1000 * np.exp(0.5 * rng.standard_normal(len(bars))))
    return replace(bars, open=opens, high=high, low=low, volume=volume)


def joined(parts):
    parts = list(parts)
    columns = [{"time": part.time, "close": part.close} | part.candle_columns() for part in parts]
    whole = {
        name: np.concatenate([each.get(name, each["close"] * np.nan) for each in columns])
        for name in {name for each in columns for name in each}
    }
    return Bars([symbol for part in parts for symbol in part.symbol], **whole)


def in_order(*parts):
    """Several symbols' bars, as a live feed would bring them."""
    bars = joined(parts)
    return bars[np.argsort(bars.time, kind="stable")]


def simulated(market="realistic", **fields):
    return joined(chunk.bars for chunk in Simulation(market=market, **fields).chunks())


def played(chunks):
    """The events of a simulation's chunks, with their trading statuses."""
    detector, events = engine(), []
    for chunk in chunks:
        outcomes = [*map(detector.announce, chunk.statuses), detector.push(chunk.bars)]
        events += [event for outcome in outcomes for event in outcome.events]
    return events


def scanned(bars, **settings):
    """The events and the table of scores."""
    scan = Scan(engine(**settings), keep_scores=True)
    return of_prices(scan.push(bars)), scan.scores()


def of_prices(events):
    """Without the incidents of the feed."""
    return [event for event in events if event.kind != "incident"]


def story(events):
    return [(event.kind, event.status, event.reason) for event in of_prices(events)]


def upheld(kind, reason=None):
    """The story of an alert that stands."""
    return [(kind, "provisional", reason), (kind, "confirmed", reason)]


def shocked(symbols, jumping, at=60, length=72):
    """Bars in order of time. The first symbols fall by 3% or a little more in the same bar."""
    returns = SIGMA * np.random.default_rng(0).standard_normal((length, symbols)).clip(-2, 2)
    returns[at, :jumping] = -0.03 - 0.0001 * np.arange(jumping)
    names = [f"S{number}" for number in range(symbols)] * length
    return Bars(names, times(length).repeat(symbols), 100 * np.exp(returns.cumsum(axis=0)).ravel())


def market_events(bars, **settings):
    scan = Scan(engine(**settings))
    scan.push(bars)
    return scan.market_events()
