"""What happens inside a simulated bar: its open, high, low and volume.

The price follows a Brownian bridge from open to close, and any jump comes at a random moment on
the way. The extremes of each stretch are drawn from their exact distribution. Candles have random
numbers of their own, so a seed's closes do not depend on them.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.jit import Array, Record, cached, step
from jumpwatch.replay.markets.base import NOTHING, SPIKE, STRAY, Setting, Steps, persistence, quote

_SHARE = (0.0, 1.0)
CANDLE_SETTINGS = {
    "trades": Setting(4, 4000, log=True),
    "spread": Setting(0.0, 0.5, off=0.5),
    "overshoot": Setting(0.1, 0.5, off=0.2),
    "spike_rate": Setting(1 / 8000, 1 / 2000, log=True, off=0.2, allowed=_SHARE),
    "stray_rate": Setting(1 / 8000, 1 / 800, log=True, off=0.5, allowed=_SHARE),
}
"""A market without them trades continuously, and has neither spikes nor stray trades."""

_STATE = np.dtype(
    [(name, "f8") for name in (*CANDLE_SETTINGS, "tick", "close", "bars", "usual_sigma", "stir")]
)
_MISSED = 0.5826
"""n trades miss a path's extreme by this many σ/√n (Broadie, Glasserman and Kou)."""
_STIR_KEPT = persistence(3)
_USUAL_VOLUME = 20_000


def start_candles(settings: Array, rng: np.random.Generator) -> Callable[[Steps], Array]:
    """Gives a table of bars by symbols for each of `CANDLE_COLUMNS`, and marks the truth."""
    state = np.zeros(len(settings), _STATE)
    for name in {*(settings.dtype.names or ())} & {*CANDLE_SETTINGS, "tick"}:
        state[name] = settings[name]
    return partial(_draw, state, rng)


def _draw(state: Array, rng: np.random.Generator, steps: Steps) -> Array:
    candles = np.empty((len(CANDLE_COLUMNS), *steps.closes.shape))
    _advance(state, rng, steps, candles)
    return candles


@cached
def _advance(state: Array, rng: np.random.Generator, steps: Steps, candles: Array) -> None:
    for bar in range(len(steps.slot)):
        for symbol in range(len(state)):
            s, close, sigma = state[symbol], steps.closes[bar, symbol], steps.sigma[bar, symbol]
            opened = quote(s["close"] * math.exp(steps.gap[bar, symbol]), s["tick"])
            opened, leap = opened if s["bars"] else close, steps.leap[bar, symbol]
            s["bars"], s["close"], s["stir"] = s["bars"] + 1, close, s["stir"] * _STIR_KEPT
            s["usual_sigma"] += (sigma - s["usual_sigma"]) / min(s["bars"], 1000)
            width = steps.width[bar, symbol] * (1 + s["stir"])
            width = math.hypot(width, s["overshoot"] * leap * rng.random())
            upper, lower = _wicks(s, math.log(close / opened), leap, width, rng)
            activity = (width + 0.6 * abs(leap)) / (s["usual_sigma"] + 1e-12)
            truth = _draw_outlier(s, rng)
            if truth and steps.truth[bar, symbol] == NOTHING:
                size = max(sigma, s["usual_sigma"]) * 12 * 2.5 ** rng.random()
                upper, lower = (size, lower) if rng.random() < 0.5 else (upper, size)
                steps.truth[bar, symbol] = truth
                if truth == SPIKE:
                    activity, s["stir"] = max(activity, 1.0) * rng.uniform(10, 30), 3.0
            candles[0, bar, symbol] = opened
            candles[1, bar, symbol] = quote(max(opened, close) * math.exp(upper), s["tick"])
            candles[2, bar, symbol] = quote(min(opened, close) * math.exp(-lower), s["tick"])
            volume = _USUAL_VOLUME * activity * math.exp(0.4 * rng.standard_normal())
            candles[3, bar, symbol] = np.rint(volume)


@step
def _wicks(
    s: Record, body: float, leap: float, width: float, rng: np.random.Generator
) -> tuple[float, float]:
    """How far the high and the low lie beyond the open and the close, as log returns."""
    if width == 0:
        return 0.0, 0.0
    moment = rng.random()
    before = moment * (body - leap)
    before += width * math.sqrt(moment * (1 - moment)) * rng.standard_normal()
    high, low = _extremes(0.0, before, width**2 * moment, rng)
    later_high, later_low = _extremes(before + leap, body, width**2 * (1 - moment), rng)
    missed = _MISSED * width / math.sqrt(s["trades"]) if s["trades"] else 0.0
    upper = max(high, later_high) - missed + s["spread"] * width * rng.random() - max(body, 0.0)
    lower = min(body, 0.0) - min(low, later_low) - missed + s["spread"] * width * rng.random()
    return max(upper, 0.0), max(lower, 0.0)


@step
def _extremes(
    start: float, end: float, variance: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A Brownian bridge's maximum and minimum, drawn independently of each other."""
    up = math.sqrt((end - start) ** 2 + 2 * variance * rng.standard_exponential())
    down = math.sqrt((end - start) ** 2 + 2 * variance * rng.standard_exponential())
    return (start + end + up) / 2, (start + end - down) / 2


@step
def _draw_outlier(s: Record, rng: np.random.Generator) -> int:
    lot = rng.random()
    return SPIKE if lot < s["spike_rate"] else STRAY if lot > 1 - s["stray_rate"] else NOTHING
