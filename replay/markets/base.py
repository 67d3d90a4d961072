"""What every simulated market has: settings that are drawn for each symbol, and a stepper."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array, step
from jumpwatch.detector.sessions.grid import Grid
from jumpwatch.detector.times import DAY, MINUTE

NOTHING, JUMP, BAD_PRINT, ABSENT, SPIKE, STRAY = range(6)
"""The truth about a bar. A `STRAY` high or low is one trade away from the market."""


@dataclass(frozen=True)
class Setting:
    """Each symbol draws its value from `low` to `high`, or gets zero with probability `off`."""

    low: float
    high: float
    log: bool = False
    off: float = 0.0
    allowed: tuple[float, float] = (0.0, 1e6)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        share, on = rng.random(count), rng.random(count) >= self.off
        if self.log:
            return np.where(on, self.low * (self.high / self.low) ** share, 0.0)
        return np.where(on, self.low + (self.high - self.low) * share, 0.0)

    def overridden(self, name: str, text: str) -> "Setting":
        """The setting that `0.3` or `0.1:0.5` asks for."""
        try:
            values = [float(part) for part in text.split(":", 1)]
        except ValueError:
            raise InputError(f"{name} must be a number or LOW:HIGH, not {text!r}") from None
        low, high = values[0], values[-1]
        if not self.allowed[0] <= low <= high <= self.allowed[1]:
            limits = f"{self.allowed[0]:g} to {self.allowed[1]:g}"
            raise InputError(f"{name} must lie from {limits}, the lower end first, not {text}")
        return Setting(low, high, self.log and low > 0)


class Steps(NamedTuple):
    """Consecutive bars: where each lies, and room for every symbol's close, truth and σ."""

    slot: Array
    after: Array
    closes: Array
    truth: Array
    sigma: Array
    width: Array
    """The σ of the path inside the bar, which a fat tail widens and a stale price stops."""
    gap: Array
    leap: Array
    """The log returns across a break before the bar, and of a jump or news within it."""

    @classmethod
    def empty(cls, slot: Array, after: Array, symbols: int) -> "Steps":
        closes, *rest = np.zeros((5, len(slot), symbols))
        return cls(slot, after, closes, np.empty(closes.shape, np.int8), *rest)


class Tables(NamedTuple):
    """Whole candles, with a row for each time and a column for each series."""

    prices: Array
    """Four tables: the closes, opens, highs and lows."""
    volume: Array
    truth: Array
    sigma: Array


Stepper = Callable[[Steps], None]


@dataclass(frozen=True)
class Market:
    settings: Mapping[str, Setting]
    start: Callable[[Array, Grid, np.random.Generator], Stepper]
    """Takes a record of settings for each symbol."""


def bar_in_years(grid: Grid) -> float:
    """A year has 250 sessions of 6.5 hours, so a bar's size does not depend on the calendar."""
    sessions = grid.interval / DAY if grid.interval >= DAY else grid.interval / (390 * MINUTE)
    return sessions / 250


@step
def quote(price: float, tick: float) -> float:
    return max(np.rint(price / tick), 1.0) / (1 / tick) if tick else price


def persistence(half_life: float) -> float:
    return math.pow(0.5, 1 / half_life)
