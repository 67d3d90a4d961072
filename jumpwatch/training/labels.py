"""Labels for real bars, by rule and with hindsight: which moves would a trader want to hear of?

A label is a probability, so that a bar near a limit teaches neither way.
"""

import numpy as np
import pandas as pd

from jumpwatch.detector.jit import Array
from jumpwatch.detector.statistics.logistic import probability
from jumpwatch.detector.times import MINUTE
from jumpwatch.evaluation.planting import History

ON_THE_HALF_HOUR, AT_OTHER_TIMES = 6.7, 8.7
"""The sizes in the day's σ that have even odds. Most large bars on the half hour are releases."""
FOR_ITS_TIME_OF_DAY, FOR_ITS_DAY_TOO = 10.0, 6.5
"""The same in the local σ, and in the day's. A thin market's bounce is large in the first alone."""
AT_AN_EVENT = 3.5
"""The same in either σ, for a bar that the user has dated."""
SUREST_UNSCHEDULED = 0.75
"""Off the half hour, a large bar may as well be a fault of the feed."""
_STEEPNESS, _AFTERMATH_POWER, _MOST_AFTERMATH = 9.0, 0.15, 4.0
_WICK_SHARE, _MOST_WICK = 0.35, 0.3
_BEFORE, _AFTER = 30, 8


def own_jumps(history: History, interval: int, dated: Array | None = None) -> Array:
    """For each bar, the probability that it is one of the market's own jumps."""
    bars = history.bars
    local, day = (np.nan_to_num(bars[name].abs().to_numpy(float)) for name in ("z", "day_z"))
    scheduled = -bars["time"].to_numpy() % (30 * MINUTE) < interval
    size = day * _overshoot(bars) * _volatility_after(bars) ** _AFTERMATH_POWER
    for_its_time = np.minimum(local / FOR_ITS_TIME_OF_DAY, day / FOR_ITS_DAY_TOO)
    anytime = np.maximum(size / AT_OTHER_TIMES, for_its_time)
    chance: Array = np.maximum(
        SUREST_UNSCHEDULED * _chance(anytime),
        scheduled * _chance(size / ON_THE_HALF_HOUR),
    )
    if dated is not None:
        chance = np.maximum(chance, dated * _chance(np.maximum(local, day) / AT_AN_EVENT))
    return chance


def _chance(ratio: Array) -> Array:
    return probability(_STEEPNESS * np.log(np.maximum(ratio, 1e-9)))


def _overshoot(bars: pd.DataFrame) -> Array:
    """A bar that went further than it closed counts as somewhat larger."""
    ahead = bars["upper_wick"].where(bars["return"] > 0, bars["lower_wick"]) / bars["return"].abs()
    return 1 + (_WICK_SHARE * ahead).fillna(0).clip(upper=_MOST_WICK).to_numpy()


def _volatility_after(bars: pd.DataFrame) -> Array:
    """How much wider the bars after each one are than those before it. It only ever counts for."""
    sizes = bars["return"].abs().groupby(bars["symbol"])
    before = sizes.transform(lambda each: each.shift().rolling(_BEFORE, 1).mean())
    after = sizes.transform(lambda each: each[::-1].shift().rolling(_AFTER, 1).mean()[::-1])
    return (after / before).fillna(1).clip(1, _MOST_AFTERMATH).to_numpy()
