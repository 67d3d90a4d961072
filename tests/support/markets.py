"""Small hand-made markets."""

from datetime import datetime
from functools import cache

import numpy as np

from detector.bars import Bars
from detector.engine.config import EngineConfig
from detector.engine.core import Engine
from detector.engine.methods import METHODS
from detector.networks.fitted import Description, Fitted
from detector.networks.sequence import stack_shapes
from detector.times import nanoseconds
from jumpwatch.scanning import Scan
from jumpwatch.shipped import load_model
from replay.markets.simulation import Simulation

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


def engine(beside=None, **settings):
    config = EngineConfig(**settings)
    families = filter(None, [METHODS[config.method].family, beside])
    return Engine(config, model(), list(map(fitted, families)))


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


def joined(parts):
    parts = list(parts)
    return Bars(
        [symbol for part in parts for symbol in part.symbol],
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.close for part in parts]),
    )


def simulated(market="realistic", **fields):
    return joined(chunk.bars for chunk in Simulation(market=market, **fields).chunks())


def scanned(bars, **settings):
    """The events and the table of scores."""
    scan = Scan(engine(**settings), keep_scores=True)
    return scan.push(bars), scan.scores()


def story(events):
    return [(event.kind, event.status, event.reason) for event in events]
