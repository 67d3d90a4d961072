"""A base for methods that score each return from its symbol's earlier ones, finally and at once."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from jumpwatch.detector.features import Features
from jumpwatch.detector.jit import Array, kernel, step
from jumpwatch.detector.sessions.grid import ADJACENT
from jumpwatch.detector.stages.base import BarScores, Findings, Stage, detection
from jumpwatch.detector.state_spec import Arrays, row_of


class SeriesStage(Stage):
    @abstractmethod
    def score(
        self, state: Arrays, rows: Array, returns: Array, symbols: Sequence[str]
    ) -> BarScores:
        """Take in returns in order. `rows` and `symbols` say whose each one is."""

    @property
    def model_id(self) -> str:
        return self.parameters.fitted_model(self.family).id if self.family else self.method

    def detect(self, state: Arrays, features: Features) -> Findings:
        scores = self.score_bars(state, features, features.bars["after"] == ADJACENT)
        findings, model = Findings(scores=scores), self.model_id
        for at in np.flatnonzero(scores.flag).tolist():
            bar, shown = features.bars[at], {self.method: round(float(scores.score[at]), 4)}
            if not math.isnan(bar["lm"]):
                shown["lm"] = round(float(bar["lm"]), 4)
            findings.detections.append(detection(bar, "jump", scores.probability[at], shown, model))
        return findings

    def score_bars(self, state: Arrays, features: Features, chosen: Array) -> BarScores:
        """Scores for all bars, from the chosen ones' returns, each scaled to a single bar's."""
        bars, used, count = features.bars, np.flatnonzero(chosen), len(features.bars)
        returns = bars["return"][used] / np.sqrt(bars["span"][used])
        symbols = [features.symbols[row] for row in bars["row"][used].tolist()]
        found = self.score(state, bars["row"][used], returns, symbols)
        scores = BarScores(np.full(count, np.nan), np.zeros(count), np.zeros(count, bool))
        for column, values in zip(scores, found, strict=True):
            column[used] = values
        return scores


def ring_arrays(length: int) -> dict[str, np.dtype[Any]]:
    """The state that holds each symbol's last `length` returns."""
    return {"ring": row_of(length, "<f4"), "count": row_of(1, "<i8")}


def trailing_windows(state: Arrays, rows: Array, returns: Array) -> Array:
    """For each return, the ring's contents with it last; NaN where the symbol has too few."""
    windows = np.empty((len(rows), state["ring"].shape[1]), np.float32)
    _fill_windows(state["ring"], state["count"], rows, returns, windows)
    return windows


@step
def remember(ring: Array, count: Array, value: float) -> None:
    ring[count[0] % len(ring)] = value
    count[0] += 1


@kernel
def _fill_windows(ring: Array, count: Array, rows: Array, returns: Array, windows: Array) -> None:
    length = ring.shape[1]
    for at in range(len(rows)):
        row = rows[at]
        remember(ring[row], count[row], returns[at])
        for back in range(length):
            number = count[row, 0] - length + back
            windows[at, back] = ring[row, number % length] if number >= 0 else math.nan


def against_limit(score: Array, limit: float) -> BarScores:
    """For a method without probabilities: a number from 0 to 1 that is a half at the limit."""
    return BarScores(score, score / (score + limit), score > limit)
