"""What every simulated market has: settings that are drawn for each symbol, and a stepper."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import Grid
from jumpwatch.detector.times import DAY, MINUTE

NOTHING, JUMP, BAD_PRINT, ABSENT = range(4)
"""The truth about a bar."""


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


def persistence(half_life: float) -> float:
    return math.pow(0.5, 1 / half_life)
