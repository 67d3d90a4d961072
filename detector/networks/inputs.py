"""What the networks read. Every input is free of scale, so one model serves every instrument."""

import math

import numpy as np

from jumpwatch.detector.jit import Array, Record, step
from jumpwatch.detector.statistics.ranges import bar_sigma, has_ranges, range_scale, range_sigma
from jumpwatch.detector.statistics.volatility import SIGMA_PER_MEAN
from jumpwatch.detector.times import HOUR, MINUTE

PAST = 24
"""Bars up to and including the one that is judged."""
AHEAD = 8
"""Room for later bars. Those that have not arrived are all zeros."""
STEPS = PAST + AHEAD
CENTRE = PAST - 1

SIGNED, SIZE, TIME_OF_DAY, GAP, PRESENT, WICK_AHEAD, WICK_BEHIND, RANGE = range(8)
"""A wick is ahead if it points the way that the judged bar does."""
CHANNELS, CONTEXT = 8, 39
CLOSE_CHANNELS, CLOSE_CONTEXT = 5, 32
"""The first so many come from closes. The rest are zero unless the judged bar has a range."""
FIRST_CONTEXT = 24
"""Models of format 1 read only these. They lack the day's σ and the time on the hour."""

Z_LIMIT = 30.0
"""Larger returns are cut to this many σ, so that no input lies outside what training saw."""
Z_UNIT = 4.0
"""σ in one unit of the `SIGNED` channel."""

RECENT = np.dtype(
    [("count", "i8"), ("bars", "f4", (STEPS, 3)), ("wicks", "f4", (STEPS, 2))], align=True
)
"""A ring of the last bars: the return over its time-of-day factor, that factor, a gap mark; and the
upper and lower wick over the factor, or NaN."""


@step
def remember_bar(recent: Record, bar: Record, after_gap: bool) -> None:
    entry, wicks = recent["bars"][recent["count"] % STEPS], recent["wicks"][recent["count"] % STEPS]
    entry[0], entry[1], entry[2] = bar["adjusted"], bar["factor"], after_gap
    wicks[0], wicks[1] = bar["upper_wick"] / bar["factor"], bar["lower_wick"] / bar["factor"]
    recent["count"] += 1


@step
def erase_bars(recent: Record, first: int, last: int) -> None:
    """Make the symbol's bars with those numbers look as if the price had stood still."""
    for number in range(max(first, last - STEPS + 1), last + 1):
        recent["bars"][number % STEPS][0] = 0.0


@step
def write_window(recent: Record, number: int, sigma: float, ranges: float, window: Array) -> None:
    """The bars around the symbol's bar `number`, in its σ, mirrored so that it points up.

    `ranges` is the `range_scale` that `write_context` gave for that bar.
    """
    centre = recent["bars"][number % STEPS]
    scale = (1 if centre[0] >= 0 else -1) / sigma
    for position in range(STEPS):
        other = number - CENTRE + position
        for channel in range(CHANNELS):
            window[position, channel] = 0.0
        if 0 <= other < recent["count"]:
            entry = recent["bars"][other % STEPS]
            z = min(max(entry[0] * scale, -Z_LIMIT), Z_LIMIT)
            window[position, SIGNED] = z / Z_UNIT
            window[position, SIZE] = math.sqrt(abs(z)) - 0.8
            window[position, TIME_OF_DAY] = 4 * (entry[1] - centre[1]) / (entry[1] + centre[1])
            window[position, GAP] = entry[2]
            window[position, PRESENT] = 1.0
            wicks = recent["wicks"][other % STEPS]
            if ranges and wicks[0] + wicks[1] >= 0:
                ahead = min(wicks[int(scale < 0)] / sigma, Z_LIMIT)
                behind = min(wicks[int(scale > 0)] / sigma, Z_LIMIT)
                window[position, WICK_AHEAD] = ahead / Z_UNIT
                window[position, WICK_BEHIND] = behind / Z_UNIT
                window[position, RANGE] = (
                    2 * math.sqrt(ranges * bar_sigma(abs(z), ahead + behind)) - 2
                )


@step
def write_context(
    profile: Record, bar: Record, bars_per_day: int, interval: int, out: Array
) -> float:
    """From a measured bar and its `PROFILE`. Gives its `range_scale`, or 0 if it has no range."""
    _write_market(profile["volatility"], bar["z"], profile["sigma"], profile["previous_close"], out)
    _write_session(profile["slot"], profile["spread"], bars_per_day, profile["since_break"], out)
    _write_day(profile["level"], bar["day_z"], profile["allowance"], out)
    for index, period in enumerate((HOUR, 30 * MINUTE, 15 * MINUTE)):
        out[29 + index] = 0.5 * clock_evidence(bar["time"], interval, period)
    for index in range(CLOSE_CONTEXT, CONTEXT):
        out[index] = 0.0
    if not (has_ranges(profile["ranges"]) and bar["upper_wick"] + bar["lower_wick"] >= 0):
        return 0.0
    _write_ranges(profile["ranges"], bar, profile["sigma"], out)
    return range_scale(profile["ranges"])


@step
def _write_ranges(state: Record, bar: Record, local: float, out: Array) -> None:
    """Values 32 to 38: the bar and its wicks in the ranges' σ, and how that σ stands."""
    sigma, scale = range_sigma(state), range_scale(state)
    ahead, behind = bar["upper_wick"], bar["lower_wick"]
    ahead, behind = (ahead, behind) if bar["z"] >= 0 else (behind, ahead)
    out[32] = 1.0
    out[33] = 3 * (math.log(min(max(abs(bar["adjusted"]) / sigma, 1.0), Z_LIMIT)) - 1.4)
    out[34] = 6 * _log_ratio(state["fast"] * scale, sigma)
    out[35] = 5 * _log_ratio(sigma, local)
    out[36] = 3 * _log_ratio(scale, 1.2)
    out[37] = _log_ratio(ahead / bar["factor"] + 0.3 * sigma, 0.7 * sigma)
    out[38] = _log_ratio(behind / bar["factor"] + 0.3 * sigma, 0.7 * sigma)


@step
def clock_evidence(time: int, interval: int, period: int) -> float:
    """Releases come on the hour. Zero, unless the bar holds a multiple of `period`, as few do."""
    return math.log(period / interval) if interval < period and -time % period < interval else 0.0


@step
def _write_day(level: Record, day_z: float, allowance: float, out: Array) -> None:
    size = min(max(abs(day_z), 1.0), Z_LIMIT)
    out[24] = 3 * (math.log(size) - 1.4)
    out[25] = 0.7 * min(max(size - 4.0, 0.0), 5.0)
    out[26] = 2 * _log_ratio(level["recent"], level["week"] + 1e-12)
    out[27] = max(out[26], 0.0)
    out[28] = 3 * math.log(allowance)


@step
def _write_market(state: Record, z: float, sigma: float, price: float, out: Array) -> None:
    """Values 0 to 17: the bar's size, and its symbol's volatility and profile."""
    mean = sigma / SIGMA_PER_MEAN
    out[0] = 2 * (math.log(min(max(abs(z), 1.0), Z_LIMIT)) - 1.4)
    out[1] = 3 * _log_ratio(state["fast"], mean)
    out[2] = 5 * _log_ratio(state["medium"], mean)
    out[3] = 3 * _log_ratio(state["slow"], mean)
    out[4] = 3 * _log_ratio(state["steady"], mean)
    out[5] = 3 * _log_ratio(state["fast_swing"], 0.08)
    out[6] = 2 * _log_ratio(state["slow_swing"], 0.06)
    out[7] = 15 * (state["small_share"] - 0.42)
    out[8] = 4 * _log_ratio(state["over_2_share"] + 0.005, 0.05)
    out[9] = 2 * _log_ratio(state["over_3_share"] + 0.001, 0.01)
    out[10] = 1.5 * _log_ratio(state["over_5_share"] + 0.0005, 0.003)
    out[11] = _log_ratio(state["recent_large_share"] + 0.003, 0.012)
    out[12] = 2 * math.sqrt(state["zero_share"])
    out[13] = 6 * min(max(state["autocorrelation"], -0.6), 0.6)
    out[14] = min(state["tick"] / price / sigma, 2.0)
    out[15] = math.log(1 + min(state["flat_run"], 20))
    out[16] = _log_ratio(min(state["count"], 4000), 1000)
    out[17] = 3 * _log_ratio(state["plain"], mean)


@step
def _write_session(
    slot: Record, spread: float, bars_per_day: int, since_break: int, out: Array
) -> None:
    """Values 18 to 23: where the bar lies in its session."""
    out[18] = 3 * math.log(slot["factor"])
    out[19] = 2 * _log_ratio(slot["mean"] + 0.1, slot["factor"] + 0.1) * min(slot["weight"] / 10, 1)
    out[20] = _log_ratio(slot["weight"] + 1, 20)
    out[21] = 4 * spread
    out[22] = 0.5 * math.log(min(bars_per_day, 1440) / 100)
    out[23] = 2 / (1 + since_break)


@step
def _log_ratio(value: float, reference: float) -> float:
    return math.log(min(max(value / reference, 0.05), 20.0))
