"""From the scores of LM and the networks to the log-odds of a jump."""

from collections.abc import Mapping

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.inputs import Z_LIMIT
from jumpwatch.detector.networks.model import Calibration, Model, Part

PARTS: dict[str, tuple[Part, ...]] = {
    "combined": ("lm", "bilstm", "autoencoder", "local", "day"),
    "lm": ("lm",),
    "bilstm": ("bilstm",),
    "autoencoder": ("autoencoder",),
}
"""The methods whose calibrations a `Model` holds, and the scores that each may weigh."""

HUGE, _HUGE_STEEPNESS = 8.0, 3.0
"""A bar of this many of the day's σ has a probability of at least a half, whatever the model."""
HUGE_TRAILING = 5.2
"""So has a daily or longer bar of this many of its trailing σ."""

_COLUMNS: dict[Part, str] = {"lm": "lm", "local": "z", "day": "day_z"}


def calibrations(
    model: Model, method: str, ranged: bool = False
) -> tuple[Calibration, Calibration]:
    """For the provisional evaluation, and for the final one."""
    manifest = model.manifest
    found = ((ranged and manifest.candle_verdicts) or manifest.verdicts).get(method)
    if not found or any(each.weights.keys() - {*PARTS[method]} for each in found):
        raise InputError(f"the model {model.id} has no verdict for the method {method}")
    return found


def part_scores(
    method: str, model: Model, candidates: Array, windows: Array, contexts: Array
) -> dict[Part, Array]:
    def score(part: Part) -> Array:
        if part == "bilstm":
            return model.bilstm(windows, contexts)
        return model.autoencoder(windows) if part == "autoencoder" else candidates[_COLUMNS[part]]

    return {part: score(part).astype(np.float64) for part in PARTS[method]}


def evidence(part: Part, score: Array, z: Array) -> Array:
    """A part's score on a scale where it is about linear in the log-odds."""
    if part == "bilstm":
        return score
    size = np.abs(np.where(np.isnan(score), z, score))  # LM's window may not be full yet.
    logs: Array = np.log(np.clip(size, 1, Z_LIMIT))
    return logs


def log_odds(
    calibration: Calibration,
    scores: Mapping[Part, Array],
    z: Array,
    exchange: bool = False,
    trailing_z: Array | float = np.nan,
) -> Array:
    # The parts see returns cut to Z_LIMIT. What lies beyond still counts, so nothing saturates.
    total: Array = calibration.bias + np.log(np.maximum(np.abs(z) / Z_LIMIT, 1))
    for part, weight in calibration.weights.items():
        total = total + weight * evidence(part, scores[part], z)
    if "day" in scores:
        day = np.abs(scores["day"])
        size = np.fmax(day / (calibration.huge or HUGE), np.abs(trailing_z) / HUGE_TRAILING)
        if exchange and calibration.huge_at_exchange:
            # Even odds and no more: many bars of this size are bursts.
            shock = np.minimum(day, np.abs(z)) / calibration.huge_at_exchange
            size = np.maximum(size, np.minimum(shock, 1))
        floor = _HUGE_STEEPNESS * np.log(np.maximum(size, 1e-9))
        # Well below that the floor would say more than size does, so it falls away.
        total = np.fmax(total, np.where(floor < 0, 8 * floor, floor))
    return total
