"""Daily and weekly bars of an index, a stock, a coin or a volatility index: GJR-GARCH with jumps.

    r = σ·ε + J,    σ² = L²·h,    h' = 1 - p + a·(1 ∓ leverage)·h·(r/σ)² + (p - a)·h

ε is Student's t, and the log of the level L wanders over years. Unlike the `realistic` market's,
its volatility comes from its own returns, and a day far in the tail counts as a jump.
"""

import math
from functools import partial

import numpy as np

from jumpwatch.detector.jit import Array, Record, cached, step
from jumpwatch.detector.sessions.grid import ADJACENT, Grid
from jumpwatch.replay.markets.base import (
    JUMP,
    NOTHING,
    Market,
    Setting,
    Stepper,
    Steps,
    bar_in_years,
    persistence,
    quote,
)
from jumpwatch.replay.markets.candles import CANDLE_SETTINGS

_SHARE = (0.0, 1.0)
_SETTINGS = {
    "volatility": Setting(0.1, 1.0, log=True, allowed=(1e-4, 10)),
    "price": Setting(15, 600, log=True, allowed=(1e-6, 1e9)),
    "tick": Setting(0.01, 0.01, off=0.5),
    "slow_swing": Setting(0.1, 0.4, allowed=(0, 2)),
    "reaction": Setting(0.03, 0.15, allowed=(0, 0.5)),
    "persistence": Setting(0.92, 0.99, allowed=(0.5, 0.999)),
    "leverage": Setting(-0.5, 1.0, off=0.3, allowed=(-1, 1)),
    "tails": Setting(0.08, 0.3, off=0.1, allowed=(0, 0.45)),
    "reversion": Setting(0.02, 0.15, off=0.8, allowed=_SHARE),
    "jump_rate": Setting(1 / 1000, 1 / 120, log=True, allowed=_SHARE),
    "jump_size": Setting(3.7, 5.0),
}
_STATE = np.dtype([(name, "f8") for name in (*_SETTINGS, "level", "slow", "variance", "square")])
_JUMP_ANYWAY, _RECENT_BARS = 5.0, 30
"""A bar is labelled a jump from so many times the root of an EWMA of squares of this mean age."""
_SLOW_KEPT, _LARGEST_SHOCK, _WEAKEST_PULL = persistence(250), 6.0, 0.002


def _start(settings: Array, grid: Grid, rng: np.random.Generator) -> Stepper:
    state = np.zeros(len(settings), _STATE)
    for name in _SETTINGS:
        state[name] = settings[name]
    state["volatility"] *= math.sqrt(bar_in_years(grid))
    state["level"], state["variance"] = np.log(state["price"]), 1.0
    state["slow"] = state["slow_swing"] * rng.standard_normal(len(state))
    state["square"] = (state["volatility"] * np.exp(state["slow"])) ** 2
    return partial(_advance, state, rng)


@cached
def _advance(state: Array, rng: np.random.Generator, steps: Steps) -> None:
    for bar in range(len(steps.slot)):
        for symbol in range(len(state)):
            s = state[symbol]
            wander = s["slow_swing"] * math.sqrt(1 - _SLOW_KEPT**2) * rng.standard_normal()
            s["slow"] = _SLOW_KEPT * s["slow"] + wander
            sigma = s["volatility"] * math.exp(s["slow"]) * math.sqrt(s["variance"])
            stretch, leap = 1.0, 0.0
            if s["tails"] > 0:  # Student's t with 1/tails degrees of freedom and unit variance.
                stretch = math.sqrt((0.5 / s["tails"] - 1) / rng.standard_gamma(0.5 / s["tails"]))
            visible = steps.after[bar] == ADJACENT and s["jump_rate"] > 0
            if visible and rng.random() < s["jump_rate"]:
                leap = math.copysign(s["jump_size"] + 6 * rng.random(), rng.random() - 0.5) * sigma
            move = sigma * stretch * rng.standard_normal() + leap
            far = abs(move) > _JUMP_ANYWAY * max(math.sqrt(s["square"]), _tick_sigma(s))
            _react(s, move, sigma)
            # At least a weak pull, so that decades do not carry the price down to a single tick.
            pull = max(s["reversion"], _WEAKEST_PULL, min(s["volatility"] ** 2, 0.1))
            s["level"] += move - pull * (s["level"] - math.log(s["price"]))
            steps.closes[bar, symbol] = quote(math.exp(s["level"]), s["tick"])
            steps.sigma[bar, symbol], steps.width[bar, symbol] = sigma, sigma * stretch**0.7
            steps.leap[bar, symbol] = leap
            steps.truth[bar, symbol] = JUMP if visible and (leap or far) else NOTHING


@step
def _tick_sigma(s: Record) -> float:
    return float(0.6 * s["tick"] / math.exp(s["level"]))


@step
def _react(s: Record, move: float, sigma: float) -> None:
    """With positive leverage, a fall raises the next bars' variance more than a rise does."""
    reaction = s["reaction"] * (1 + (s["leverage"] if move < 0 else -s["leverage"]))
    kept = s["persistence"] - s["reaction"] + reaction * min(abs(move) / sigma, _LARGEST_SHOCK) ** 2
    s["variance"] = min(1 - s["persistence"] + kept * s["variance"], _LARGEST_SHOCK**2)
    s["square"] += (move**2 - s["square"]) / _RECENT_BARS


GARCH_MARKET = Market(_SETTINGS | CANDLE_SETTINGS, _start)
