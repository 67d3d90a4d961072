"""Local volatility that survives jumps, bursts, stale prices and ticks.

It mixes clipped means of |return| at several speeds, after the time-of-day factor is divided out.
Alongside it keeps a profile of the symbol (tails, steadiness, zeros), which tells the Bi-LSTM how
far a large return can be trusted in this market.
"""

import math

import numpy as np

from jumpwatch.detector.jit import Record, step

SIGMA_PER_MEAN = math.sqrt(math.pi / 2)
"""A normal variable's standard deviation over its mean absolute value."""

_CLIP = 3.5
_UNCLIPPED_MOVES = 6  # Until then there is no σ to clip against.
_STALE_AFTER = 3  # Equal closes beyond this many say that the feed stalled, not that it is calm.
TICK_FLOOR = 0.6  # σ is at least this many ticks, so one tick is never more than 1.7 σ.
_TICK_DRIFT = 1.02  # Lets the smallest move seen be forgotten.
FAST, MEDIUM, SLOW, STEADY, _PROFILE = (1 - 0.5 ** (1 / n) for n in (5, 25, 150, 600, 2000))

VOLATILITY = np.dtype(
    [
        ("count", "i8"),
        ("moves", "i8"),  # Returns that were not zero.
        ("flat_run", "i8"),
        ("tick", "f8"),  # In price units, so a split leaves it right.
        ("fast", "f8"),
        ("medium", "f8"),
        ("slow", "f8"),
        ("steady", "f8"),
        ("plain", "f8"),  # Without the time-of-day factor.
        ("last_z", "f4"),
        ("fast_swing", "f4"),  # Volatility of volatility, at two speeds.
        ("slow_swing", "f4"),
        ("small_share", "f4"),
        ("over_2_share", "f4"),
        ("over_3_share", "f4"),
        ("over_5_share", "f4"),
        ("recent_large_share", "f4"),
        ("zero_share", "f4"),
        ("autocorrelation", "f4"),
    ],
    align=True,
)


@step
def observe_tick(state: Record, price_change: float) -> None:
    size = abs(price_change)
    if size > 0:
        state["tick"] = size if state["tick"] == 0 else min(size, state["tick"] * _TICK_DRIFT)


@step
def local_sigma(state: Record, factor: float, tick: float) -> float:
    """The next return's standard deviation, with the time-of-day `factor` left out."""
    mean = 0.3 * state["fast"] + 0.4 * state["medium"] + 0.3 * state["slow"]
    sigma: float = max(SIGMA_PER_MEAN * mean, TICK_FLOOR * tick / factor, 1e-12)
    return sigma


@step
def staleness(state: Record) -> float:
    """How much wider the next move is, because it makes up for bars in which the price stuck."""
    return math.sqrt(max(1.0, (state["flat_run"] - 1) * (1 - state["zero_share"])))


@step
def update_volatility(state: Record, z: float, sigma: float, factor: float) -> bool:
    """Learn from a return of `z` σ. False if it was passed over as stale."""
    state["flat_run"] = state["flat_run"] + 1 if z == 0 else 0
    state["moves"] += z != 0
    if state["flat_run"] > _STALE_AFTER:
        return False
    state["count"] += 1
    share = 1 / state["count"]  # A plain mean, until it would be slower than the half-life.
    size = sigma * (abs(z) if state["moves"] <= _UNCLIPPED_MOVES else min(abs(z), _CLIP))
    state["fast"] += max(share, FAST) * (size - state["fast"])
    state["medium"] += max(share, MEDIUM) * (size - state["medium"])
    state["slow"] += max(share, SLOW) * (size - state["slow"])
    state["steady"] += max(share, STEADY) * (size - state["steady"])
    state["plain"] += max(share, STEADY) * (size * factor - state["plain"])
    if state["moves"] > _UNCLIPPED_MOVES:
        _update_profile(state, z, max(share, _PROFILE))
    return True


@step
def _update_profile(state: Record, z: float, rate: float) -> None:
    size, fast, medium, slow = abs(z), state["fast"], state["medium"], state["slow"]
    state["fast_swing"] += rate * (abs(fast - medium) / (fast + medium) - state["fast_swing"])
    state["slow_swing"] += rate * (abs(medium - slow) / (medium + slow) - state["slow_swing"])
    state["small_share"] += rate * ((size < 0.5) - state["small_share"])
    state["over_2_share"] += rate * ((size > 2.2) - state["over_2_share"])
    state["over_3_share"] += rate * ((size > 3.2) - state["over_3_share"])
    state["over_5_share"] += rate * ((size > 5.0) - state["over_5_share"])
    recent = max(rate, SLOW)
    state["recent_large_share"] += recent * ((size > 3.2) - state["recent_large_share"])
    state["zero_share"] += recent * ((size == 0) - state["zero_share"])
    clipped = min(max(z, -2.5), 2.5)
    state["autocorrelation"] += rate * (clipped * state["last_z"] - state["autocorrelation"])
    state["last_z"] = clipped
