"""Fitting each method's verdict on examples that the networks were not trained on."""

from collections.abc import Mapping
from dataclasses import dataclass

import msgspec
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.calibration import HUGE, PARTS, evidence, part_scores
from jumpwatch.detector.networks.model import Calibration, Model, Part
from jumpwatch.detector.stages.candidates import PROVISIONAL
from jumpwatch.training.examples import Examples

WORTHWHILE_GAIN = 0.005
"""A part gets weight only if it takes this share off the log loss."""
HUGE_ON_CANDLES = 6.5
"""Candles spare many false alarms, but their long wicks make a real shock look like a burst. With
size deciding from here, the recipe's recordings give about as many alerts as on closes."""
HUGE_AT_EXCHANGE = 5.2
"""Stocks' shocks are seldom larger, partly since the busy open widens their day's σ."""


@dataclass(frozen=True)
class Trial:
    """A logistic fit of some parts' evidence."""

    parts: tuple[Part, ...]
    calibration: Calibration
    loss: float


def calibrate(
    model: Model, examples: Examples
) -> tuple[dict[str, tuple[Calibration, Calibration]], list[Trial]]:
    """Each method's verdicts, and every fit that was tried for the final evaluation."""
    first = examples.candidates["occasion"] == PROVISIONAL
    at_first, _ = _calibrate_evaluation(model, examples[first])
    at_second, trials = _calibrate_evaluation(model, examples[~first])
    huge = HUGE_ON_CANDLES if examples.candidates["ranged"].all() else HUGE
    for each in (at_first, at_second):
        each["combined"] = msgspec.structs.replace(
            each["combined"], huge=huge, huge_at_exchange=HUGE_AT_EXCHANGE
        )
    return {name: (at_first[name], at_second[name]) for name in PARTS}, trials


def _calibrate_evaluation(
    model: Model, examples: Examples
) -> tuple[dict[str, Calibration], list[Trial]]:
    if min(examples.jump.sum(), (1 - examples.jump).sum()) < 10:
        raise InputError("too few jumps to calibrate on: train on more bars")
    candidates = examples.candidates
    scores = part_scores("combined", model, candidates, examples.windows, examples.contexts)
    columns = {part: evidence(part, score, candidates["z"]) for part, score in scores.items()}
    tried: dict[tuple[Part, ...], Trial] = {}

    def best_addition(parts: tuple[Part, ...], choices: tuple[Part, ...]) -> Trial | None:
        options = [(*parts, part) for part in choices if part not in parts]
        for option in options:
            tried[option] = tried.get(option) or _fit(option, columns, examples)
        return min((tried[option] for option in options), key=lambda t: t.loss, default=None)

    chosen = {}
    for name in PARTS:
        best = None
        while trial := best_addition(best.parts if best else (), PARTS[name]):
            if best and trial.loss > best.loss * (1 - WORTHWHILE_GAIN):
                break
            best, chosen[name] = trial, trial.calibration
    return chosen, list(tried.values())


def _fit(parts: tuple[Part, ...], columns: Mapping[Part, Array], examples: Examples) -> Trial:
    # An example whose label is a probability counts that much as a jump, and the rest as none.
    table = np.tile(np.column_stack([columns[part] for part in parts]), (2, 1))
    truth = np.repeat([True, False], len(examples))
    shares = np.r_[examples.jump, 1 - examples.jump] * np.tile(examples.weights, 2)
    table, truth, shares = table[shares > 0], truth[shares > 0], shares[shares > 0]
    fit = LogisticRegression(C=100, max_iter=500).fit(table, truth, shares)
    loss = log_loss(truth, fit.predict_proba(table)[:, 1], sample_weight=shares)
    weights = {part: round(float(w), 5) for part, w in zip(parts, fit.coef_[0], strict=True)}
    return Trial(parts, Calibration(round(float(fit.intercept_[0]), 5), weights), float(loss))
