"""Whether the values of a column such as `exchange` or `source` are a symbol's venues."""

import numpy as np
import pandas as pd

from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.files.rows import sampled_steps, usual_interval

_OWN_REPEATS = 0.1
"""The share of rows that may repeat a time of their own venue, as overlapping exports do."""
_LEAST_SHARED = 0.05
"""The share of bars with another venue's time. Fewer are a seam, as where a listing moved."""
_SAME_THING = 1.5
"""The highest usual ratio of two venues' prices. Series further apart are different things."""


def are_venues(codes: Array, times: Array, closes: Array, candles: bool) -> bool:
    """They are if each has bars of its own, at the others' times and near the others' prices.

    A consolidated tape has trades instead: irregular, several to a stamp, or seconds apart
    without `candles`.
    """
    interval, ticks = usual_interval(sampled_steps(codes, times))
    bars = pd.DataFrame({"code": codes, "time": times, "close": closes})
    bars = bars.drop_duplicates(["code", "time"])
    if ticks or (interval < MINUTE and not candles) or len(bars) < (1 - _OWN_REPEATS) * len(times):
        return False
    shared = bars[bars.duplicated("time", keep=False)]
    repeats = len(shared) - shared["time"].nunique()
    beside_largest = len(bars) - np.bincount(bars["code"]).max()
    if not repeats or repeats < max(beside_largest / 2, _LEAST_SHARED * len(bars)):
        return False
    prices = shared["close"].abs().groupby(shared["time"])
    return bool((prices.max() <= _SAME_THING * prices.min()).mean() >= 0.5)
