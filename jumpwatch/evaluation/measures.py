"""Measures of a classifier, with intervals from a block bootstrap."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.jit import Array

_BINS = np.array([0.01, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1.0 + 1e-6])
"""Bars below the first edge are left out: they are nearly all, and would hide any error."""


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    """The ends of a 95% interval."""


def confusion_measures(tp: float, fp: float, fn: float, tn: float) -> dict[str, float]:
    """Sensitivity, specificity, F1, informedness, geometric mean and Matthews correlation.

    >>> confusion_measures(tp=6, fp=1, fn=2, tn=3)["mcc"]
    0.47809144373375745
    """
    sns, spc = _ratio(tp, tp + fn), _ratio(tn, tn + fp)
    spread = math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))
    return {
        "sns": sns,
        "spc": spc,
        "f1": _ratio(2 * tp, 2 * tp + fp + fn),
        "bm": sns + spc - 1,
        "gm": math.sqrt(sns * spc),
        "mcc": _ratio(tp * tn - fp * fn, spread),
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


@dataclass(frozen=True)
class Predictions:
    """A value for each bar. `block` numbers runs of bars that are resampled together."""

    truth: Array
    flag: Array
    score: Array
    block: Array
    probability: Array | None = None

    def precision_recall(self) -> tuple[Array, Array]:
        """At the score of each true jump, from the highest down."""
        cuts = np.sort(self._scores[self.truth])[::-1]
        above = len(self.truth) - np.searchsorted(np.sort(self._scores), cuts)
        found = np.searchsorted(-cuts, -cuts, "right")
        return found / above, found / len(cuts)

    def reliability(self) -> tuple[Array, Array, Array]:
        """For each bin of probability that has bars: their mean, their share of jumps, a count."""
        count, stated, true = (part.sum(axis=0) for part in self._binned())
        used = count > 0
        return stated[used] / count[used], true[used] / count[used], count[used]

    def estimates(self, resamples: int = 200, seed: int = 0) -> dict[str, Estimate]:
        blocks = int(self.block.max()) + 1
        cell = 2 * ~self.flag + ~self.truth  # tp, fp, fn, tn
        cells = np.bincount(4 * self.block + cell, minlength=4 * blocks).reshape(blocks, 4)
        binned = self._binned() if self.probability is not None else None
        # Precision matters only at the true jumps' scores, so bars are grouped between those.
        cuts = np.unique(self._scores[self.truth])
        level = len(cuts) - np.searchsorted(cuts, self._scores, "right")
        groups, sizes = np.unique(
            (level * blocks + self.block) * 2 + self.truth, return_counts=True
        )
        (group_level, group_block), group_truth = np.divmod(groups // 2, blocks), groups % 2

        def measure(weights: Array) -> dict[str, float]:
            values = confusion_measures(*(weights @ cells).tolist())
            counts = sizes * weights[group_block]
            found = np.bincount(group_level, counts * group_truth)
            precision = np.cumsum(found) / np.maximum(
                np.cumsum(np.bincount(group_level, counts)), 1
            )
            values["ap"] = _ratio(float(found @ precision), float(found.sum()))
            if binned:
                count, stated, true = (weights @ part for part in binned)
                values["ece"] = _ratio(float(np.abs(stated - true).sum()), float(count.sum()))
            return values

        rng = np.random.default_rng(seed)
        draws = rng.multinomial(blocks, np.full(blocks, 1 / blocks), resamples).astype(float)
        samples = [measure(weights) for weights in draws]
        return {
            name: Estimate(value, *np.quantile([s[name] for s in samples], [0.025, 0.975]).tolist())
            for name, value in measure(np.ones(blocks)).items()
        }

    @property
    def _scores(self) -> Array:
        return np.where(np.isnan(self.score), -np.inf, self.score)

    def _binned(self) -> tuple[Array, ...]:
        """By block and bin: the count of bars, the sum of their probabilities, and of jumps."""
        assert self.probability is not None
        used = self.probability >= _BINS[0]
        shape = int(self.block.max()) + 1, len(_BINS) - 1
        cell = self.block[used] * shape[1] + np.digitize(self.probability[used], _BINS) - 1
        return tuple(
            np.bincount(cell, values, math.prod(shape)).reshape(shape)
            for values in (None, self.probability[used], self.truth[used])
        )
