"""Several venues for each symbol: one true price, which each quotes with a little noise."""

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.replay.markets.base import Tables

MOST_VENUES = 20
_NOISE = 0.1
"""In the bar's σ. It adds 2% to the variance of a return, so the labels stay true."""
_VOLUME_NOISE = 0.3


def venue_names(count: int) -> list[str]:
    """A symbol that has only one has no name for it."""
    return [f"v{number + 1}" for number in range(count)] if count > 1 else [""]


def at_venues(true: Tables, ticks: Array, count: int, rng: np.random.Generator) -> Tables:
    """Each symbol's column becomes `count` of them. The nth venue has 1/n of the volume."""
    prices, volume, truth, sigma = (np.repeat(table, count, axis=-1) for table in true)
    noise, ticks = rng.standard_normal((*truth.shape, 2)), np.repeat(ticks, count)
    traded = np.ptp(prices, axis=0) > 0
    prices *= np.exp(_NOISE * sigma * traded * noise[..., 0])
    steps = 1 / ticks[ticks > 0]
    prices[..., ticks > 0] = np.rint(prices[..., ticks > 0] * steps).clip(1) / steps
    volume *= np.exp(_VOLUME_NOISE * noise[..., 1]) / (np.arange(len(ticks)) % count + 1)
    return Tables(prices, np.rint(volume), truth, sigma)
