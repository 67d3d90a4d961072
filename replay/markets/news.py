"""News in the realistic market: when it comes, how the price takes it in, and the volatility after.

The aftermath follows what 861 real news jumps in 2-minute bars show. After a typical one of 11 σ,
the next bar is 3.5 times as wide as before, bars 5 to 8 are 2.3 times, and bars 9 to 30 still 1.9.
"""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, step
from jumpwatch.detector.sessions.grid import Grid
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.markets.base import Setting, persistence

_SHARE = (0.0, 1.0)
NEWS_SETTINGS = {
    "release_rate": Setting(0.03, 0.25, log=True, off=0.3, allowed=_SHARE),
    "news_rate": Setting(1 / 5000, 1 / 700, log=True, off=0.1, allowed=_SHARE),
    "news_size": Setting(5.0, 8.0),
    "aftermath": Setting(0.12, 0.32, allowed=(0.0, 2.0)),
    "gradual_share": Setting(0.1, 0.5, allowed=_SHARE),
}
NEWS_STATE = ("fast_excess", "slow_excess", "drift", "drift_bars", "calm_sigma")

_RELEASE_TIMES = 3
_FAST_KEPT, _SLOW_KEPT = persistence(2.5), persistence(25)
_LONGEST_MOVE = 8


def release_slots(count: int, grid: Grid, rng: np.random.Generator) -> Array:
    """For each symbol and slot, whether releases come then: a few times a day, on the half hour."""
    starts = grid.calendar.earliest + np.arange(grid.slots) * grid.slot_width
    possible = np.flatnonzero(-starts % (30 * MINUTE) < grid.slot_width)[1:]
    marked = np.zeros((count, grid.slots), bool)
    if len(possible):
        marked[np.arange(count)[:, None], rng.choice(possible, (count, _RELEASE_TIMES))] = True
    return marked


@step
def draw_bars(gradual_share: float, rng: np.random.Generator) -> int:
    """The bars that a piece of news takes to reach the price."""
    return 2 + int((_LONGEST_MOVE - 1) * rng.random() ** 2) if rng.random() < gradual_share else 1


@step
def draw_size(median: float, rng: np.random.Generator) -> float:
    """In σ, with its sign."""
    size = median * math.exp(0.55 * rng.standard_normal())
    return size if rng.random() < 0.5 else -size


@step
def break_news(s: Record, size: float, bars: int, sigma: float) -> None:
    """A move over several bars goes further, so that it stands out from as many bars of noise."""
    s["drift"], s["drift_bars"], s["calm_sigma"] = size / bars**0.25, bars, sigma


@step
def take_in_news(s: Record, rng: np.random.Generator) -> float:
    """This bar's share of the news, as a log return. It stirs up the bars that follow."""
    s["fast_excess"] *= _FAST_KEPT
    s["slow_excess"] *= _SLOW_KEPT
    if not s["drift_bars"]:
        return 0.0
    s["drift_bars"] -= 1
    size: float = s["drift"] * math.exp(0.25 * rng.standard_normal())
    stir = s["aftermath"] * min(abs(size), 30.0) * math.exp(0.5 * rng.standard_normal())
    s["fast_excess"] = math.hypot(s["fast_excess"], 0.55 * stir)
    s["slow_excess"] = math.hypot(s["slow_excess"], 0.45 * stir)
    return size * float(s["calm_sigma"])
