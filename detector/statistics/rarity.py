"""Rarity: the trading days in which a symbol should see one swing of a given size.

Sizes are in the σ of the last five days. Time is cut into periods, usually days, and the log of a
period's largest size is taken to follow a Gumbel law, so rarity grows as a power of the size. A
symbol starts from a prior of that law's mean and spread, and corrects both with each period.
"""

import math
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.jit import Record, step
from jumpwatch.detector.sessions.grid import MISSING
from jumpwatch.detector.statistics.volatility import SIGMA_PER_MEAN

YARDSTICK = np.dtype(
    [
        ("frozen", "i4"),  # Bars for which `sigma` and the law still stand as they are.
        ("mean_return", "f4"),  # An EWMA of |return|, which `sigma` follows.
        ("weight", "f4"),
        ("sigma", "f4"),
        ("elapsed", "i4"),  # Bars of trading in this period,
        ("largest", "f4"),  # and its largest size.
        ("periods", "f4"),
        ("mean", "f4"),  # EWMAs of the log of that size, and of its distance from this mean.
        ("spread", "f4"),
    ]
)

_SIGMA_DAYS, _FEWEST_SIGMA_BARS, _SIGMA_CLIP = 2.5, 40, 12.0
_FEWEST_PERIOD_BARS = 150
"""A period holds many swings, so that long bars and short ones have the same law."""
_PRIOR_SIZE = 10.5
"""Of a period of 195 bars."""
_SPREAD_AT_EXCHANGE, _SPREAD_ROUND_THE_CLOCK, _LEAST_SPREAD = 0.2, 0.35, 0.15
"""Currencies and coins have heavier tails than stocks, whose news comes overnight."""
_MEAN_WEIGHT, _SPREAD_WEIGHT, _MEMORY = 2.0, 30.0, 120.0
"""In periods."""
_CLIP = 1.5
_AT_MEAN, _PER_SPREAD = 0.4, 1.13
"""The log of the rarity in periods, as a straight line."""
_NEWS_FROM, _NEWS_SLOPE = math.log(20), 0.7
"""The largest swings are news, and more common than that line says."""


class Periods(NamedTuple):
    days: int
    bars: int
    sigma_bars: float
    """The mean age of a bar in σ."""


def periods_of(bars_per_day: int) -> Periods:
    days = -(-_FEWEST_PERIOD_BARS // bars_per_day)
    sigma_bars = max(_SIGMA_DAYS * bars_per_day, _FEWEST_SIGMA_BARS)
    return Periods(days, days * bars_per_day, float(sigma_bars))


def yardstick_prior(periods: Periods, round_the_clock: bool, path: str) -> dict[str, float]:
    """The `StateSpec.defaults` of one at that path. More bars have a larger largest swing."""
    size = _PRIOR_SIZE * (min(periods.bars, 1440) / 195) ** 0.45
    spread = _SPREAD_ROUND_THE_CLOCK if round_the_clock else _SPREAD_AT_EXCHANGE
    return {f"{path}.mean": math.log(size), f"{path}.spread": spread}


@step
def rarity_of(state: Record, periods: Periods, size: float) -> float:
    spreads = (math.log(size) - state["mean"]) / max(state["spread"], _LEAST_SPREAD)
    line = min(_AT_MEAN + _PER_SPREAD * spreads, 30.0)
    return periods.days * math.exp(min(line, _NEWS_FROM + _NEWS_SLOPE * (line - _NEWS_FROM)))


@step
def observe_bar(state: Record, periods: Periods, bar: Record, swing: float) -> None:
    """Learn from a bar, and from the size of a swing."""
    state["frozen"] = max(state["frozen"] - 1, 0)
    may_change = not state["frozen"] or state["elapsed"] >= 2 * periods.bars
    if not state["weight"] and bar["spike_sigma"] > 0:  # It warmed up under an earlier release.
        state["mean_return"] = bar["spike_sigma"] / SIGMA_PER_MEAN
        state["weight"] = periods.sigma_bars / 4
    sigma = SIGMA_PER_MEAN * state["mean_return"]
    if may_change:
        state["sigma"] = sigma
    judged = bar["warm"] and state["sigma"] > 0
    if bar["after"] <= MISSING:
        size = min(abs(bar["return"]), _SIGMA_CLIP * sigma) if judged else abs(bar["return"])
        state["weight"] = state["weight"] * max(1 - bar["span"] / periods.sigma_bars, 0.5) + 1
        state["mean_return"] += (size - state["mean_return"]) / state["weight"]
    if judged:
        state["largest"] = max(state["largest"], swing)
        state["elapsed"] += min(bar["span"], periods.bars)
        if state["elapsed"] >= periods.bars and may_change:
            _end_period(state)
            state["elapsed"] %= periods.bars


@step
def _end_period(state: Record) -> None:
    error = min(max(math.log(max(state["largest"], 1.0)) - state["mean"], -_CLIP), _CLIP)
    state["periods"], state["largest"] = min(state["periods"] + 1, _MEMORY), 0.0
    state["mean"] += error / (state["periods"] + _MEAN_WEIGHT)
    state["spread"] += (abs(error) - state["spread"]) / (state["periods"] + _SPREAD_WEIGHT)
