"""Fitting each method's verdict on examples that the networks were not trained on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from detector.compiled import Array
from detector.engine.measurement import FIRST_LOOK
from detector.engine.methods import CALIBRATED, METHODS, evidence, part_scores
from detector.errors import InputError
from detector.networks.model import Calibration, Model, Part
from jumpwatch.training.examples import Examples

WORTHWHILE_GAIN = 0.005
"""A part gets weight only if it takes this share off the log loss."""


@dataclass(frozen=True)
class Trial:
    """A logistic fit of some parts' evidence."""

    parts: tuple[Part, ...]
    calibration: Calibration
    loss: float


def calibrate(
    model: Model, examples: Examples
) -> tuple[dict[str, tuple[Calibration, Calibration]], list[Trial]]:
    """Each method's verdicts, and every fit that was tried at the second look."""
    first = examples.looks["look"] == FIRST_LOOK
    at_first, _ = _calibrate_look(model, examples[first])
    at_second, trials = _calibrate_look(model, examples[~first])
    return {name: (at_first[name], at_second[name]) for name in CALIBRATED}, trials


def _calibrate_look(model: Model, examples: Examples) -> tuple[dict[str, Calibration], list[Trial]]:
    if min(examples.jump.sum(), (~examples.jump).sum()) < 10:
        raise InputError("too few jumps to calibrate on: train on more bars")
    looks = examples.looks
    scores = part_scores(METHODS["combined"], model, looks, examples.windows, examples.contexts)
    columns = {part: evidence(part, score, looks["z"]) for part, score in scores.items()}
    tried: dict[tuple[Part, ...], Trial] = {}

    def best_addition(parts: tuple[Part, ...], choices: tuple[Part, ...]) -> Trial | None:
        options = [(*parts, part) for part in choices if part not in parts]
        for option in options:
            tried[option] = tried.get(option) or _fit(option, columns, examples)
        return min((tried[option] for option in options), key=lambda t: t.loss, default=None)

    chosen = {}
    for name in CALIBRATED:
        best, method = None, METHODS[name]
        while trial := best_addition(best.parts if best else (), method.parts):
            if best and trial.loss > best.loss * (1 - WORTHWHILE_GAIN):
                break
            best, chosen[name] = trial, trial.calibration
    return chosen, list(tried.values())


def _fit(parts: tuple[Part, ...], columns: Mapping[Part, Array], examples: Examples) -> Trial:
    table = np.column_stack([columns[part] for part in parts])
    fit = LogisticRegression(C=100, max_iter=500).fit(table, examples.jump, examples.weights)
    loss = log_loss(examples.jump, fit.predict_proba(table)[:, 1], sample_weight=examples.weights)
    weights = {part: round(float(w), 5) for part, w in zip(parts, fit.coef_[0], strict=True)}
    return Trial(parts, Calibration(round(float(fit.intercept_[0]), 5), weights), float(loss))
