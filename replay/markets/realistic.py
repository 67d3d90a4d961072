"""A market with everything that breaks the textbook test. docs/replay.md lists the settings.

The ranges are wide on purpose: a network trained on them has to read each symbol's character
from its bars, and so carries over to markets that it has not seen.
"""

import math
from functools import partial

import numpy as np

from jumpwatch.detector.jit import Array, Record, cached, step
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, LUNCH, Grid
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.markets.base import (
    ABSENT,
    BAD_PRINT,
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
from jumpwatch.replay.markets.news import (
    NEWS_SETTINGS,
    NEWS_STATE,
    break_news,
    draw_bars,
    draw_size,
    release_slots,
    take_in_news,
)

_SHARE, _SMALL = (0.0, 1.0), (0.0, 2.0)
_SETTINGS = {
    "volatility": Setting(0.1, 0.8, log=True, allowed=(1e-4, 10)),
    "price": Setting(15, 600, log=True, allowed=(1e-6, 1e9)),
    "open_peak": Setting(0.3, 3.0, off=0.05),
    "close_peak": Setting(0.0, 1.2),
    "waves": Setting(0.0, 0.45, allowed=_SMALL),
    "news": Setting(0.2, 2.0, off=0.5),
    "overnight": Setting(0.15, 0.8),
    "slow_swing": Setting(0.1, 0.5, allowed=_SMALL),
    "daily_swing": Setting(0.03, 0.3, allowed=_SMALL),
    "fast_swing": Setting(0.03, 0.33, off=0.1, allowed=_SMALL),
    "fast_half_life": Setting(3, 30, log=True, allowed=(0.1, 1e6)),
    "feedback": Setting(0.0, 0.08, off=0.5, allowed=(0, 0.2)),
    "burst_rate": Setting(1 / 3000, 1 / 50, log=True, off=0.1, allowed=_SHARE),
    "burst_size": Setting(0.8, 3.0),
    "burst_half_life": Setting(1.0, 14, log=True, allowed=(0.1, 1e6)),
    "tails": Setting(0.03, 0.28, off=0.35, allowed=(0, 0.45)),
    "autocorrelation": Setting(-0.2, 0.45, off=0.7, allowed=(-0.9, 0.9)),
    "jump_rate": Setting(1 / 800, 1 / 220, log=True, allowed=_SHARE),
    "jump_size": Setting(3.7, 5.0),
    "jump_excitation": Setting(0.0, 0.2, off=0.6, allowed=(0, 0.9)),
    "jump_volatility": Setting(0.1, 1.0, off=0.5),
    "market_jump_share": Setting(0.0, 0.8, off=0.3, allowed=_SHARE),
    **NEWS_SETTINGS,
    "tick": Setting(0.01, 0.01, off=0.3),
    "stale_rate": Setting(1e-4, 0.03, log=True, off=0.7, allowed=_SHARE),
    "missing_rate": Setting(1e-4, 0.02, log=True, off=0.6, allowed=_SHARE),
    "bad_print_rate": Setting(5e-5, 1e-3, log=True, off=0.5, allowed=_SHARE),
}
_MOVING = (
    "level",
    "shown",
    "slow",
    "daily",
    "fast",
    "burst",
    "excitement",
    "shock",
    "width",
    "stuck",
    "away",
    "error",
    "error_bars",
    *NEWS_STATE,
)
_STATE = np.dtype([(name, "f8") for name in (*_SETTINGS, *_MOVING, "sigma", "was_away")])
_SHOCK_RATE, _SHOCKS_WITH_NEWS = 1 / 3000, 0.6
_JUMP_AT_NEWS, _JUMP_AT_ONSET, _JUMP_ANYWAY = 4.2, 5.5, 8.0
"""A bar is labelled a jump from so many times the σ that was expected before it: when news breaks;
when a burst starts, or news is still coming in; and whatever made it. What follows is ignored."""
_EXCITEMENT_KEPT = persistence(15)


def _start(settings: Array, grid: Grid, rng: np.random.Generator) -> Stepper:
    state = np.zeros(len(settings), _STATE)
    for name in _SETTINGS:
        state[name] = settings[name]
    state["level"], state["shown"] = np.log(state["price"]), state["price"]
    state["sigma"] = state["volatility"] * math.sqrt(bar_in_years(grid))
    state["slow"] = state["slow_swing"] * rng.standard_normal(len(state))
    shapes, releases = _time_of_day_shapes(state, grid, rng), release_slots(len(state), grid, rng)
    return partial(_advance, state, shapes, releases, grid.bars_per_day, rng)


def _time_of_day_shapes(state: Array, grid: Grid, rng: np.random.Generator) -> Array:
    """Each symbol's volatility in each slot: peaks at the open and close, waves, and news."""
    count, slots = len(state), grid.slots
    minutes = (np.arange(slots) + 0.5) * grid.slot_width / MINUTE
    shapes = np.ones((count, slots), np.float32)
    around = grid.calendar.round_the_clock

    def column(low: float, high: float) -> Array:
        return rng.uniform(low, high, (count, 1))

    if not around:
        opening = np.exp(-minutes / column(4, 30)) + np.exp(-minutes / column(30, 110))
        shapes += state["open_peak"][:, None] * opening / 2
        shapes += state["close_peak"][:, None] * np.exp((minutes - minutes[-1]) / column(3, 50))
    for cycles in (1, 2, 3, 5):
        wave = np.cos(2 * np.pi * (cycles * np.arange(slots) / slots + column(0, 1)))
        shapes *= np.exp(state["waves"][:, None] * (1.3 if around else 0.3) * wave / cycles)
    for _ in range(3):
        since = minutes - minutes[rng.integers(slots, size=(count, 1))]
        fading = (since >= 0) * np.exp(-np.abs(since) / column(0.5, 12))
        shapes *= 1 + state["news"][:, None] * column(0, 1) * fading
    shapes /= np.sqrt((shapes**2).mean(axis=1, keepdims=True))
    return shapes


@cached
def _advance(
    state: Array,
    shapes: Array,
    releases: Array,
    bars_per_day: int,
    rng: np.random.Generator,
    steps: Steps,
) -> None:
    slow_kept = 0.5 ** (1 / (20 * bars_per_day))
    daily_kept = 0.5 ** (1 / max(0.5 * bars_per_day, 5))
    for bar in range(len(steps.slot)):
        after = steps.after[bar]
        shock, shock_bars = 0.0, 0
        if rng.random() < _SHOCK_RATE:
            shock = draw_size(7.0, rng)
            shock_bars = draw_bars(0.5, rng) if rng.random() < _SHOCKS_WITH_NEWS else 0
        for symbol in range(len(state)):
            s = state[symbol]
            s["slow"] = _revert(s["slow"], slow_kept, s["slow_swing"], rng)
            s["daily"] = _revert(s["daily"], daily_kept, s["daily_swing"], rng)
            closed = s["level"]
            if after != ADJACENT and after != FIRST:
                _cross_break(s, bars_per_day * (0.03 if after == LUNCH else 1.0), rng)
            start = s["level"]
            sigma, expected = _diffuse(s, shapes[symbol, steps.slot[bar]], rng)
            diffused = s["level"]
            needed = _JUMP_AT_ONSET if sigma > expected else _JUMP_ANYWAY
            expected = max(expected, 0.6 * s["tick"] / s["shown"])

            visible = after == ADJACENT and not s["was_away"]
            s["away"] = max(s["away"] - 1, _outage(s["missing_rate"], rng))
            s["was_away"] = s["away"] > 0
            visible = visible and not s["was_away"]
            joins = shock != 0 and s["jump_rate"] > 0 and rng.random() < s["market_jump_share"]
            if s["drift_bars"]:
                needed, expected = _JUMP_AT_ONSET, s["calm_sigma"]
            elif visible and joins and shock_bars:
                break_news(s, shock * math.exp(0.3 * rng.standard_normal()), shock_bars, expected)
                needed = _JUMP_AT_NEWS
            elif visible and _own_news(s, releases[symbol, steps.slot[bar]], expected, rng):
                needed = _JUMP_AT_NEWS
            s["level"] += take_in_news(s, rng)
            sign = math.copysign(1.0, shock) if joins and not shock_bars else 0.0
            jumped = visible and (
                _jump(s, sigma, sign, rng) or abs(s["level"] - start) > needed * expected
            )
            s["stuck"] = 0 if jumped else max(s["stuck"] - 1, _outage(s["stale_rate"], rng))
            if not s["stuck"]:
                s["shown"] = quote(math.exp(s["level"]), s["tick"])
            close, truth = s["shown"], JUMP if jumped else ABSENT if s["was_away"] else NOTHING
            if _misprints(s, truth == NOTHING, sigma, rng):
                close, truth = quote(close * math.exp(s["error"]), s["tick"]), BAD_PRINT
            steps.closes[bar, symbol], steps.truth[bar, symbol] = close, truth
            steps.sigma[bar, symbol], steps.leap[bar, symbol] = sigma, s["level"] - diffused
            if not s["stuck"]:
                steps.width[bar, symbol], steps.gap[bar, symbol] = s["width"], start - closed


@step
def _diffuse(s: Record, shape: float, rng: np.random.Generator) -> tuple[float, float]:
    """Move the price by an ordinary return. Gives its σ, and the σ that was expected."""
    s["fast"] = _revert(s["fast"], 0.5 ** (1 / s["fast_half_life"]), s["fast_swing"], rng)
    s["burst"] *= 0.5 ** (1 / s["burst_half_life"])
    expected = 1 + s["burst"]
    if rng.random() < s["burst_rate"]:
        s["burst"] += s["burst_size"] * (0.4 + 0.6 * rng.standard_exponential())
    sigma: float = s["sigma"] * shape * math.exp(s["slow"] + s["daily"] + s["fast"])
    sigma *= 1 + s["fast_excess"] + s["slow_excess"]
    sigma, expected = sigma * (1 + s["burst"]), sigma * expected
    shock, s["width"] = rng.standard_normal(), sigma
    if s["tails"] > 0:  # Student's t with 1/tails degrees of freedom and unit variance.
        stretch = math.sqrt((0.5 / s["tails"] - 1) / rng.standard_gamma(0.5 / s["tails"]))
        shock, s["width"] = shock * stretch, sigma * stretch**0.7
    s["fast"] += s["feedback"] * (min(abs(shock), 8.0) - 0.78)
    phi = s["autocorrelation"]
    s["shock"] = phi * s["shock"] + math.sqrt(1 - phi**2) * shock
    s["level"] += sigma * s["shock"]
    # A weak pull, so that years of bars do not carry the price down to a single tick.
    s["level"] -= min(s["sigma"] ** 2 * 4, 0.01) * (s["level"] - math.log(s["price"]))
    return sigma, expected


@step
def _own_news(s: Record, release_time: bool, sigma: float, rng: np.random.Generator) -> bool:
    """Releases come more often than other news, and many bring little that is new."""
    released = release_time and rng.random() < s["release_rate"]
    if not s["jump_rate"] or not (released or rng.random() < s["news_rate"]):
        return False
    size = draw_size(s["news_size"] * (0.7 if released else 1.0), rng)
    break_news(s, size, draw_bars(s["gradual_share"] * (0.4 if released else 1.0), rng), sigma)
    return True


@step
def _misprints(s: Record, possible: bool, sigma: float, rng: np.random.Generator) -> bool:
    """Whether this bar is off by `error`. One bad print in four lasts for two or three bars."""
    s["error_bars"] = max(s["error_bars"] - 1, 0) if possible else 0
    if possible and not s["error_bars"] and rng.random() < s["bad_print_rate"]:
        s["error"] = _sign(rng) * sigma * 5 * 8 ** rng.random()
        s["error_bars"] = 1 if rng.random() < 0.75 else 2 + int(2 * rng.random())
    return bool(s["error_bars"])


@step
def _jump(s: Record, sigma: float, market_sign: float, rng: np.random.Generator) -> bool:
    s["excitement"] *= _EXCITEMENT_KEPT
    if market_sign:
        sign = market_sign
    elif rng.random() < s["jump_rate"] + s["excitement"]:
        sign = _sign(rng)
    else:
        return False
    size = s["jump_size"] + 6 * rng.random()
    if rng.random() < 0.06:
        size *= 8 ** rng.random()
    s["level"] += sign * size * max(sigma, 0.6 * s["tick"] / s["shown"])
    s["excitement"] += s["jump_excitation"] * (1 - _EXCITEMENT_KEPT)
    s["burst"] += s["jump_volatility"] * 2 * rng.random()
    return True


@step
def _cross_break(s: Record, bars: float, rng: np.random.Generator) -> None:
    """A break is worth `bars` of trading. A large gap is followed by a busy session."""
    shock = rng.standard_normal() / math.sqrt(rng.standard_gamma(2.0))
    s["level"] += s["overnight"] * s["sigma"] * math.exp(s["slow"]) * math.sqrt(bars) * shock
    s["daily"] += s["daily_swing"] * (
        0.5 * rng.standard_normal() + 0.4 * (min(abs(shock), 5) - 0.7)
    )


@step
def _revert(value: float, kept: float, deviation: float, rng: np.random.Generator) -> float:
    return kept * value + deviation * math.sqrt(1 - kept**2) * rng.standard_normal()


@step
def _outage(rate: float, rng: np.random.Generator) -> int:
    """The length in bars of an outage that starts now: mostly none, and mostly short."""
    return int(20 ** (rng.random() ** 4)) if rate and rng.random() < rate else 0


@step
def _sign(rng: np.random.Generator) -> float:
    return 1.0 if rng.random() < 0.5 else -1.0


REALISTIC_MARKET = Market(_SETTINGS | CANDLE_SETTINGS, _start)
