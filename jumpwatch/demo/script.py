"""What the demo adds to its simulation, so that the first minute shows every kind of event."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from jumpwatch.replay.markets.base import JUMP
from jumpwatch.replay.markets.simulation import LabelledBars

SHOCK_AT, CRASH_AT = 230, 290
"""Ticks after the history."""
CRASHING = "SIM007"
_SHOCK, _SHOCK_SHARE = -14.0, 0.8
_CRASH = (-4, -7, -10, -12, -9, -5, 1, 2, 4, 3, 4, 3, 3, 2, 2)
_LEAST_JUMP = 6
"""These are in each symbol's σ."""


def scripted(ticks: Iterable[LabelledBars], history: int) -> Iterator[LabelledBars]:
    """A market-wide shock, and then one symbol's flash crash. Each tick must be one bar's time."""
    rng, shifts = np.random.default_rng(0), dict[str, float]()
    for number, tick in enumerate(ticks, -history):
        symbols, sizes = tick.bars.symbol, np.zeros(len(tick.bars))
        if number == SHOCK_AT:
            joins = rng.random(len(sizes)) < _SHOCK_SHARE
            sizes = _SHOCK * joins * rng.uniform(0.7, 1.5, len(sizes))
        elif 0 <= number - CRASH_AT < len(_CRASH) and CRASHING in symbols:
            sizes[symbols.index(CRASHING)] = _CRASH[number - CRASH_AT]
        for at in np.flatnonzero(sizes).tolist():
            shifts[symbols[at]] = shifts.get(symbols[at], 0.0) + sizes[at] * tick.sigma[at]
        closes = tick.bars.close * np.exp([shifts.get(symbol, 0.0) for symbol in symbols])
        truth = np.where(np.abs(sizes) >= _LEAST_JUMP, JUMP, tick.truth)
        yield LabelledBars(replace(tick.bars, close=closes), truth, tick.sigma)
