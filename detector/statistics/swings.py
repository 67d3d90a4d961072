"""Swings: from a close to the furthest high or low of the next ten bars, within a session.

Stray trades, bad prints and routine bars make none. Lengths here are returns without their sign.
"""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, inner, step
from jumpwatch.detector.sessions.grid import MISSING
from jumpwatch.detector.statistics.strays import has_surge, is_long_wick

LONGEST_SWING, VERDICT_AFTER = 10, 8
RING = LONGEST_SWING + 1 + VERDICT_AFTER
"""A swing's bars, the close before them, and the bars until a verdict."""
POINT = np.dtype(
    [
        ("time", "i8"),
        *((name, "f4") for name in ("close", "high", "low", "volume", "usual_volume")),
        ("allowance", "f4"),  # A swing that ends here is measured in so many σ.
        ("undone", "?"),
    ]
)
PATH = np.dtype(
    [
        ("count", "i8"),  # Bars so far. The ring holds the last ones.
        ("earliest", "i8"),  # The first whose close a swing may start from.
        ("top", "f4", 2),  # The highest and lowest close of this stretch of ten bars, and the last.
        ("bottom", "f4", 2),
        ("differences", "?"),  # As in its bars.
    ]
)
MOST_OF_IT = 0.9
_HASTE = (LONGEST_SWING / np.arange(1, LONGEST_SWING + 1)) ** 0.2
"""The same length is rarer in fewer bars."""


@step
def remember_point(path: Record, ring: Array, bar: Record, allowance: float) -> None:
    point = ring[path["count"] % RING]
    point["time"], point["allowance"], point["undone"] = bar["time"], allowance, False
    point["close"] = point["high"] = point["low"] = bar["close"]
    path["differences"] = bar["differences"]
    point["volume"], point["usual_volume"] = bar["volume"], bar["usual_volume"]
    if bar["after"] <= MISSING and not bar["undoes"]:
        if bar["upper_wick"] >= 0 and (has_surge(bar) or not is_long_wick(bar, bar["upper_wick"])):
            point["high"] = bar["high"]
        if bar["lower_wick"] >= 0 and (has_surge(bar) or not is_long_wick(bar, bar["lower_wick"])):
            point["low"] = bar["low"]
    for back in range(1, bar["undoes"] + 1):
        ring[(path["count"] - back) % RING]["undone"] = True
    if bar["after"] > MISSING or bar["routine"]:
        path["earliest"] = path["count"]
    now, close = path["count"] // LONGEST_SWING % 2, point["close"]
    fresh = path["count"] % LONGEST_SWING == 0
    path["top"][now] = close if fresh else max(path["top"][now], close)
    path["bottom"][now] = close if fresh else min(path["bottom"][now], close)
    path["count"] += 1


@step
def bound(path: Record, bar: Record, rising: bool) -> float:
    """A quick, high guess at the `reach` of a bar that is about to be remembered."""
    if rising:
        low, high = min(path["bottom"][0], path["bottom"][1]), np.fmax(bar["high"], bar["close"])
    else:
        low, high = np.fmin(bar["low"], bar["close"]), max(path["top"][0], path["top"][1])
    gain = high - low if bar["differences"] else high / low - 1
    wick = bar["upper_wick"] if rising else bar["lower_wick"]
    own = abs(bar["return"]) + np.fmax(wick, 0.0)
    return float(max(_HASTE[2] * gain, _HASTE[0] * own))


@step
def number_at(path: Record, ring: Array, time: int) -> int:
    """Of the first bar in the ring at or after that time."""
    number: int = path["count"]
    while number > max(path["count"] - RING, 0) and ring[(number - 1) % RING]["time"] >= time:
        number -= 1
    return number


@step
def _extreme(point: Record, rising: bool) -> float:
    return np.float64(point["high"] if rising else point["low"])


@step
def _gain(path: Record, before: Record, extreme: float, rising: bool) -> float:
    """The higher price over the lower, less one; or their difference."""
    close = np.float64(before["close"])  # The ratio of two prices may overflow a float32.
    low, high = (close, extreme) if rising else (extreme, close)
    if before["undone"] or not (path["differences"] or close > 0):
        return 0.0
    return float(high - low if path["differences"] else high / low - 1)


@step
def _length(path: Record, gain: float) -> float:
    return gain if path["differences"] else math.log1p(gain)


@step
def haste(elapsed: int, interval: int) -> float:
    """What a swing counts for in rarity, if its first and last bar open so far apart."""
    return float(_HASTE[min(max(elapsed // interval, 0), LONGEST_SWING - 1)])


@inner
def reach(path: Record, ring: Array, last: int, rising: bool, interval: int) -> tuple[float, float]:
    """Of the swings whose furthest price is that bar's: the greatest length, and with `haste`."""
    end, longest, hastiest = ring[last % RING], 0.0, 0.0
    extreme = _extreme(end, rising)
    for first in range(last, max(last - LONGEST_SWING, path["earliest"]), -1):
        point = ring[first % RING]
        beyond = _extreme(point, rising) > extreme if rising else _extreme(point, rising) < extreme
        if beyond or end["undone"] or end["time"] - point["time"] >= LONGEST_SWING * interval:
            break
        gain = _gain(path, ring[(first - 1) % RING], extreme, rising)
        if gain > longest:
            longest = gain
            hastiest = max(hastiest, gain * haste(end["time"] - point["time"], interval))
    return (_length(path, longest), _length(path, hastiest)) if longest else (0.0, 0.0)


@inner
def longest_around(
    path: Record, ring: Array, own_first: int, own_last: int, rising: bool, interval: int
) -> tuple[float, float, int]:
    """Like `reach`, of the swings that hold one of those bars, which count even if undone.

    Also gives the last bar of the longest.
    """
    longest, hastiest, last = 0.0, 0.0, own_last
    for first in range(own_last, max(path["count"] - RING, path["earliest"]), -1):
        for number in range(max(first, own_first), path["count"]):
            end = ring[number % RING]
            elapsed = end["time"] - ring[first % RING]["time"]
            if elapsed >= LONGEST_SWING * interval:
                break
            if number <= own_last or not end["undone"]:
                gain = _gain(path, ring[(first - 1) % RING], _extreme(end, rising), rising)
                hastiest = max(hastiest, gain * haste(elapsed, interval))
                if gain > longest:
                    longest, last = gain, number
    return _length(path, longest), _length(path, hastiest), last


@step
def shortest_run(
    path: Record, ring: Array, latest: int, last: int, rising: bool, length: float
) -> tuple[int, float]:
    """The first bar, up to `latest`, and the length of a run to `last` with most of `length`.

    It stands for the swing, since the earlier bars only add noise.
    """
    extreme, run = _extreme(ring[last % RING], rising), 0.0
    for first in range(latest, max(path["count"] - RING, path["earliest"]), -1):
        run = _length(path, _gain(path, ring[(first - 1) % RING], extreme, rising))
        if run >= MOST_OF_IT * length:
            return first, run
    return latest, run


@step
def volume_ratio(ring: Array, first: int, last: int) -> float:
    volume = usual = 0.0
    for number in range(first, last + 1):
        point = ring[number % RING]
        if point["volume"] >= 0 and point["usual_volume"] > 0:
            volume, usual = volume + point["volume"], usual + point["usual_volume"]
    return volume / usual if usual > 0 else math.nan
