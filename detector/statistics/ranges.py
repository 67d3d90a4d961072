"""σ from the bars' ranges, which say more about it than their closes do.

In log prices, 0.811·(H − L) − 0.369·|C − O| is an unbiased estimate of one bar's σ (Li, Wang and
Zhang). It leaves out over half of a jump, which widens range and body alike. The close before
stands in for the open, so that a bar of a single trade still has a range. Ranges shrink where
trades are few, so the estimate is scaled to agree with the closes' σ in the long run.
"""

import numpy as np

from jumpwatch.detector.jit import Record, step
from jumpwatch.detector.statistics.volatility import FAST, MEDIUM, SIGMA_PER_MEAN, SLOW, STEADY

_PER_RANGE, _PER_BODY = 0.811, 0.369
_CLIP = 3.5
"""In the local σ, for the body and for each wick. One stray trade must not raise σ."""
_FEWEST_CANDLES, _LEAST_WICKS = 20, 0.02

RANGES = np.dtype(
    [
        ("count", "f4"),  # Bars that had a high and a low.
        ("fast", "f4"),  # EWMAs of the estimate, without the time-of-day factor.
        ("medium", "f4"),
        ("slow", "f4"),
        ("body", "f4"),  # Long EWMAs of |return| and of both wicks together, in the local σ.
        ("wicks", "f4"),
    ]
)


@step
def bar_sigma(body: float, wicks: float) -> float:
    """From a bar's |return|, and how far its high and low together lie beyond both closes."""
    return _PER_RANGE * (body + wicks) - _PER_BODY * body


@step
def has_ranges(state: Record) -> bool:
    """Some sources copy the close into the high and the low, which tells nothing."""
    return bool(state["count"] >= _FEWEST_CANDLES and state["wicks"] > _LEAST_WICKS)


@step
def range_scale(state: Record) -> float:
    """What the estimate must be multiplied by for this symbol: 1 if it trades continuously."""
    scale: float = (
        SIGMA_PER_MEAN * state["body"] / (bar_sigma(state["body"], state["wicks"]) + 1e-9)
    )
    return scale


@step
def range_sigma(state: Record) -> float:
    """The next return's σ without the time-of-day factor. It can be faster than the closes'."""
    mean: float = 0.5 * state["fast"] + 0.35 * state["medium"] + 0.15 * state["slow"]
    return max(mean * range_scale(state), 1e-12)


@step
def update_ranges(state: Record, z: float, upper: float, lower: float, sigma: float) -> None:
    """Learn from a bar's return and wicks, each in the local `sigma`. A wick may be NaN."""
    body = min(abs(z), _CLIP)
    if upper >= 0 and lower >= 0:
        wicks = min(upper, _CLIP) + min(lower, _CLIP)
        state["count"] += 1
        rate = max(1 / state["count"], STEADY)
        state["body"] += rate * (body - state["body"])
        state["wicks"] += rate * (wicks - state["wicks"])
    elif state["count"]:  # Its wicks are taken to be in the usual proportion to its body.
        wicks = body * state["wicks"] / max(state["body"], 0.1)
    else:
        return
    size, share = sigma * bar_sigma(body, wicks), 1 / state["count"]
    state["fast"] += max(share, FAST) * (size - state["fast"])
    state["medium"] += max(share, MEDIUM) * (size - state["medium"])
    state["slow"] += max(share, SLOW) * (size - state["slow"])
