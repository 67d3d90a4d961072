"""Merton, Bates and SVJJ markets, with the parameter ranges of Wagener (2023), table 7.1.

    d ln S = -V/2 dt + sqrt(V) dW + J dN,    dV = κ(θ - V) dt + ξ sqrt(V) dB + Z dN

Merton holds V constant, Bates lets it diffuse, and SVJJ lets it jump by an exponential Z as well.
J is normal, and its mean moves with Z.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from jumpwatch.detector.jit import Array, cached
from jumpwatch.detector.sessions.grid import ADJACENT, Grid
from jumpwatch.detector.statistics.mixture import MixtureParameters
from jumpwatch.replay.markets.base import (
    JUMP,
    NOTHING,
    Market,
    Setting,
    Stepper,
    Steps,
    bar_in_years,
)

_SIGNED = (-1.0, 1.0)
_JUMPS = {
    "jumps_per_year": Setting(15, 35),
    "jump_mean": Setting(-0.05, 0.05, allowed=_SIGNED),
    "jump_deviation": Setting(0, 0.06, allowed=(0, 1)),
}
_HESTON = {
    "variance": Setting(0.04, 0.28, allowed=(0, 25)),
    "reversion": Setting(5, 15, allowed=(0, 200)),
    "variance_volatility": Setting(0.05, 0.15, allowed=(0, 10)),
    "correlation": Setting(-0.8, 0, allowed=_SIGNED),
}
_VARIANCE_JUMPS = {
    "jump_mean": Setting(0, 0.05, allowed=_SIGNED),
    "variance_jump": Setting(0, 0.05, allowed=(0, 5)),
    "jump_correlation": Setting(-0.8, 0, allowed=_SIGNED),
}
_STATE = np.dtype([(name, "f8") for name in (*_JUMPS | _HESTON | _VARIANCE_JUMPS, "level", "now")])


def _start(settings: Array, grid: Grid, rng: np.random.Generator) -> Stepper:
    state = np.zeros(len(settings), _STATE)
    for name in settings.dtype.names or ():
        state[name] = settings[name]
    state["level"], state["now"] = math.log(100), state["variance"]
    return partial(_advance, state, bar_in_years(grid), rng)


@cached
def _advance(state: Array, dt: float, rng: np.random.Generator, steps: Steps) -> None:
    for bar in range(len(steps.slot)):
        for symbol in range(len(state)):
            s = state[symbol]
            shock, rho = rng.standard_normal(), s["correlation"]
            variance = max(s["now"], 0.0)
            deviation = math.sqrt(variance * dt)
            s["level"] += deviation * shock - variance * dt / 2
            shock = rho * shock + math.sqrt(1 - rho**2) * rng.standard_normal()
            s["now"] += s["reversion"] * (s["variance"] - variance) * dt
            s["now"] += s["variance_volatility"] * deviation * shock
            jumps = steps.after[bar] == ADJACENT and rng.random() < s["jumps_per_year"] * dt
            diffused = s["level"]
            if jumps:
                rise = s["variance_jump"] * rng.standard_exponential()
                s["now"] += rise
                s["level"] += s["jump_mean"] + s["jump_correlation"] * rise
                s["level"] += s["jump_deviation"] * rng.standard_normal()
            steps.closes[bar, symbol] = math.exp(s["level"])
            steps.sigma[bar, symbol] = steps.width[bar, symbol] = deviation
            steps.leap[bar, symbol] = s["level"] - diffused
            steps.truth[bar, symbol] = JUMP if jumps else NOTHING


def merton_settings(fit: MixtureParameters, grid: Grid) -> dict[str, str]:
    """The settings under which a bar's return follows that mixture, apart from its drift."""
    years = bar_in_years(grid)
    values = fit.sigma**2 / years, fit.jump_rate / years, fit.jump_mean, fit.jump_sigma
    names = "variance", "jumps_per_year", "jump_mean", "jump_deviation"
    return {name: f"{value:.6g}" for name, value in zip(names, values, strict=True)}


TEXTBOOK_MARKETS: Mapping[str, Market] = {
    "merton": Market(_JUMPS | {"variance": Setting(0.05**2, 0.15**2, allowed=(0, 25))}, _start),
    "bates": Market(_JUMPS | _HESTON, _start),
    "svjj": Market(_JUMPS | _HESTON | _VARIANCE_JUMPS, _start),
}
