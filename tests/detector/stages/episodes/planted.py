"""Seeded markets, dense with runs, wicks, bad prints and gaps of sizes around the thresholds."""

from dataclasses import replace
from functools import cache

import numpy as np

from jumpwatch.detector.engine.config import EngineConfig
from tests.support.markets import SIGMA, candles, prices, times

SESSIONS = {"calendar": "XNYS", "interval": "2m"}
ROUND_THE_CLOCK = {"calendar": "24/7", "interval": "5m"}
MARKETS = {
    "candles in sessions": SESSIONS,
    "closes in sessions": SESSIONS | {"columns": ()},
    "candles round the clock": ROUND_THE_CLOCK | {"interval": "1h"},
    "closes round the clock": ROUND_THE_CLOCK | {"columns": (), "interval": "1h"},
    "no volume, and a lunch break": {"calendar": "XSHG", "columns": ("open", "high", "low")},
    "more than a year": {"calendar": "XNYS", "interval": "30m", "count": 13 * 280},
    "candles with holes": SESSIONS | {"holes": True},
    "closes with holes": ROUND_THE_CLOCK | {"columns": (), "holes": True},
}
_SHAPES = {"run": 0.5, "slide": 0.05, "wick": 0.3, "print": 0.15}
_CANDLE = "open", "high", "low", "volume"


@cache
def market(name, seed=0):
    """Its bars, and the engine's settings for them."""
    return _market([seed, *name.encode()], **MARKETS[name])


def _market(seed, count=4000, columns=_CANDLE, holes=False, **settings):
    rng, stamps = np.random.default_rng(seed), times(count, **settings)
    returns, (upper, lower), surge = (
        rng.standard_normal(count),
        np.zeros((2, count)),
        np.ones(count),
    )
    opens = np.flatnonzero(np.diff(stamps) > EngineConfig(**settings).grid.interval) + 1
    returns[opens] *= rng.choice([3, 30, 90], len(opens), p=[0.5, 0.25, 0.25])
    returns[opens[4::5] + 1] -= returns[opens[4::5]]  # A false first close.
    for at in np.flatnonzero(rng.random(count - 80) < 1 / 45):
        way, shape = rng.choice([-1, 1]), rng.choice(list(_SHAPES), p=list(_SHAPES.values()))
        if shape == "run":
            bars = rng.choice([1, 2, 3, 5, 8, 12])
            shares = rng.dirichlet(np.full(bars, 2.0))
            returns[at : at + bars] += way * rng.uniform(12, 36) * bars**0.2 * shares
        elif shape == "slide":
            returns[at : at + rng.integers(20, 70)] += way * rng.uniform(1, 4)
        if shape != "print" or rng.random() < 0.3:
            for _ in range(rng.integers(shape == "wick", 3)):
                at += rng.integers(0, 6)
                (upper if way > 0 else lower)[at] = rng.uniform(6, 40)
                surge[at] = rng.choice([1, 3.5, 20])
        if shape == "print" or rng.random() < 0.25:
            at, size = at + rng.integers(0, 6), rng.choice([way, -way]) * rng.uniform(8, 50)
            returns[[at, at + rng.integers(1, 4)]] += size, -size
    bars = candles(prices(SIGMA * returns), stamps, seed=seed)
    high, low = bars.high * np.exp(SIGMA * upper), bars.low / np.exp(SIGMA * lower)
    bars = replace(bars, high=high, low=low, volume=bars.volume * surge)
    bars = replace(bars, **{name: None for name in _CANDLE if name not in columns})
    kept = np.ones(count, bool)
    for at in np.flatnonzero(rng.random(count) < 0.04 * holes):
        kept[at : at + rng.choice([1, 1, 1, 2, 4, 7, 8, 12])] = False
    return bars[np.flatnonzero(kept)], settings
