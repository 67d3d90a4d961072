"""The time-of-day factor: how volatile each slot of the session is, relative to the whole.

Each slot keeps an EWMA of its clipped |return| over the slow volatility level. Once a day
the factors are refitted from those means, so a bar is only ever judged by past days. The fit
starts from a prior shape and corrects it from coarse to fine, keeping of each correction only
the share that stands out from sampling noise. A market without a pattern so gets a flat factor,
and a slot with scheduled news gets a spike.
"""

import math

import numpy as np

from jumpwatch.detector.jit import Array, step
from jumpwatch.detector.sessions.grid import Grid
from jumpwatch.detector.times import MINUTE

SLOT = np.dtype([("factor", "f4"), ("mean", "f4"), ("weight", "f4")])

_MEMORY = 120.0  # Observations of a slot, after which old ones fade.
_NOISE = 0.75  # Variance of one observation, relative to its squared mean.
_SHARED_NOISE = 0.06  # What it shares with each of its 40 neighbours, as volatility clusters.
_PRIOR_DOUBT = 0.1  # Variance of the exponent that scales the prior shape.
_LIMIT = 12.0
_FIT, _WEIGHTS, _MASSES, _WEIGHTS_BEFORE, _RATIOS_BEFORE, _ERROR, _NOISES, _TERMS = range(8)


def new_scratch(slots: int) -> Array:
    return np.zeros((_TERMS + 1, slots + 1))


def prior_shape(grid: Grid) -> Array:
    """Log factors before any data: a busy open and close at an exchange, otherwise flat."""
    calendar = grid.calendar
    if calendar.round_the_clock or grid.slots == 1:
        return np.zeros(grid.slots)
    middle = calendar.earliest + (np.arange(grid.slots) + 0.5) * grid.slot_width
    since_open = (middle - calendar.regular[0][0]) / MINUTE
    to_close = (calendar.regular[-1][1] - middle) / MINUTE
    shape = 1 + 0.7 * np.exp(-abs(since_open) / 12) + 0.8 * np.exp(-abs(since_open) / 70)
    shape += 0.3 * np.exp(-abs(to_close) / 12)
    log_shape = np.log(np.where((since_open < 0) | (to_close < 0), 0.7, shape))
    centred: Array = log_shape - log_shape.mean()
    return centred


@step
def observe_slot(slots: Array, slot: int, relative_size: float) -> None:
    """Learn from a bar whose |return| was `relative_size` times the day's usual one."""
    state = slots[slot]
    state["weight"] = min(state["weight"] + 1, _MEMORY)
    clipped = min(relative_size, 4.5 * max(state["factor"], state["mean"]))
    state["mean"] += (clipped - state["mean"]) / state["weight"]


@step
def refit_factors(slots: Array, prior: Array, scratch: Array) -> float:
    """Refit every factor, and give the spread of their logs. `scratch` is `new_scratch`."""
    size, fit = len(slots), scratch[_FIT]
    exponent = _prior_exponent(slots, prior)
    for slot in range(size):
        fit[slot] = math.exp(exponent * prior[slot])
    _gather(slots, scratch)
    reach = size // 6
    while _correct(scratch, reach) and reach > 0:
        reach //= 3

    total = weight = 0.0
    for slot in range(size):
        total += (slots[slot]["weight"] + 1e-3) * fit[slot]
        weight += slots[slot]["weight"] + 1e-3
    spread = 0.0
    for slot in range(size):
        factor = min(max(fit[slot] * weight / total, 1 / _LIMIT), _LIMIT)
        slots[slot]["factor"] = factor
        spread += (slots[slot]["weight"] + 1e-3) * abs(factor - 1)
    return spread / weight


@step
def _prior_exponent(slots: Array, prior: Array) -> float:
    """How strongly this symbol shows the prior shape: 1 without data, 0 for a flat market."""
    weight = total = prior_sum = prior_squares = cross = 0.0
    for slot in range(len(slots)):
        w, mean = slots[slot]["weight"], slots[slot]["mean"]
        weight += w
        total += w * mean
        prior_sum += w * prior[slot]
        prior_squares += w * prior[slot] ** 2
        cross += w * mean * prior[slot]
    if total <= 0:
        return 1.0
    ridge = _NOISE / _PRIOR_DOUBT
    covariance = cross * weight / total - prior_sum
    variance = prior_squares - prior_sum**2 / weight
    return min(max((covariance + ridge) / (variance + ridge), 0.0), 2.0)


@step
def _gather(slots: Array, scratch: Array) -> None:
    """Plain rows, on which the loops of `_correct` vectorise."""
    weights, masses, weights_before = scratch[_WEIGHTS], scratch[_MASSES], scratch[_WEIGHTS_BEFORE]
    weights_before[0] = 0.0
    for slot in range(len(slots)):
        weights[slot] = slots[slot]["weight"]
        masses[slot] = slots[slot]["weight"] * slots[slot]["mean"]
        weights_before[slot + 1] = weights_before[slot] + weights[slot]


@step
def _correct(scratch: Array, reach: int) -> bool:
    """Move the fit towards the mean of the slots within `reach`, as far as the evidence goes.

    False if there is none yet.
    """
    size = scratch.shape[1] - 1
    fit, error, noise, terms = scratch[_FIT], scratch[_ERROR], scratch[_NOISES], scratch[_TERMS]
    weights, masses = scratch[_WEIGHTS], scratch[_MASSES]
    ratios_before, weights_before = scratch[_RATIOS_BEFORE], scratch[_WEIGHTS_BEFORE]
    for slot in range(size):
        terms[slot] = masses[slot] / fit[slot]
    total = ratios_before[0] = 0.0
    for slot in range(size):
        total += terms[slot]
        ratios_before[slot + 1] = total
    if total <= 0:
        return False
    level = total / weights_before[size]
    for slot in range(size):
        low, high = np.uint64(max(slot - reach, 0)), np.uint64(min(slot + reach + 1, size))
        terms[slot] = weights_before[high] - weights_before[low] + 1e-6
        error[slot] = ratios_before[high] - ratios_before[low] + 1e-6 * level
        noise[slot] = _NOISE + _SHARED_NOISE * min(int(high - low) - 1, 40)
    for slot in range(size):
        error[slot] = error[slot] / (terms[slot] * level) - 1
        noise[slot] /= terms[slot]
    excess = 0.0
    for slot in range(size):
        excess += weights[slot] * (error[slot] * error[slot] - noise[slot])
    signal = max(excess / weights_before[size], 0.0)
    for slot in range(size):
        overall, square = signal / (signal + noise[slot]), error[slot] * error[slot]
        alone = 1 - 9 * noise[slot] / max(square, 1e-12)  # Beyond 3 standard errors.
        fit[slot] *= max(1 + max(overall, alone) * error[slot], 0.3)
    return True
