"""Small hand-made markets."""

from datetime import datetime
from functools import cache

import numpy as np

from detector.bars import Bars
from detector.engine.config import EngineConfig
from detector.engine.core import Engine
from detector.times import nanoseconds
from jumpwatch.scanning import Scan
from jumpwatch.shipped import load_model
from replay.markets.simulation import Simulation

SIGMA = 0.001
model = cache(load_model)


def at(text):
    return nanoseconds(datetime.fromisoformat(text))


def engine(**settings):
    return Engine(EngineConfig(**settings), model())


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
