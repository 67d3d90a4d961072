"""Training examples, taken from the engine itself so that they match what it serves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.calibration import PARTS
from jumpwatch.detector.networks.inputs import CLOSE_CHANNELS, CLOSE_CONTEXT
from jumpwatch.detector.networks.model import (
    MODEL_FORMAT,
    Architecture,
    Calibration,
    Manifest,
    Model,
)
from jumpwatch.detector.stages.candidates import BAD_PRINT, PROVISIONAL, WAY_BACK, Evaluations
from jumpwatch.detector.stages.classifier import JumpClassifier
from jumpwatch.detector.times import SECOND

# Most candidates are barely large and plainly no jump. Few are kept, and they weigh more.
_EASY_BELOW, _EASY_KEPT = 3.7, 0.2
_PROVISIONAL_KEPT = 0.5
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Examples:
    candidates: Array
    windows: Array
    contexts: Array
    weights: Array
    jump: Array
    """The probability that each is a jump: 0 or 1, where the truth is known."""

    def __len__(self) -> int:
        return len(self.candidates)

    def __getitem__(self, chosen: Array) -> "Examples":
        return Examples(*(getattr(self, column.name)[chosen] for column in fields(self)))

    def by_closes(self) -> "Examples":
        """As the engine would have given them without highs and lows."""
        copy = self[np.arange(len(self))]
        copy.candidates["ranged"] = False
        copy.windows[..., CLOSE_CHANNELS:] = copy.contexts[..., CLOSE_CONTEXT:] = 0
        return copy

    @staticmethod
    def joined(parts: Sequence["Examples"]) -> "Examples":
        return Examples(
            *(np.concatenate([getattr(part, c.name) for part in parts]) for c in fields(Examples))
        )


def untrained_model(architecture: Architecture) -> Model:
    """A model that flags nothing, for running the engine before there is a trained one."""
    never = Calibration(-100.0, {})
    verdicts = dict.fromkeys(PARTS, (never, never))
    weights = {name: np.zeros(shape) for name, shape in architecture.shapes().items()}
    return Model(Manifest(MODEL_FORMAT, "untrained", architecture, verdicts), weights)


def observe_evaluations(engine: Engine) -> list[Evaluations]:
    """A list that will receive the networks' inputs for every evaluation."""
    classifier = engine.detectors.main
    assert isinstance(classifier, JumpClassifier)
    seen: list[Evaluations] = []
    classifier.observer = seen.append
    return seen


def collect_examples(
    chunks: Iterable[tuple[Bars, Array]],
    config: EngineConfig,
    architecture: Architecture,
    rng: np.random.Generator,
) -> Examples:
    """A sample of the evaluations that the engine makes of bars, which each come with a label."""
    engine = Engine(config, untrained_model(architecture))
    parts: list[Examples] = []
    taken = observe_evaluations(engine)
    known = pd.Series(np.empty(0, np.float32), np.empty(0, np.int64))
    for bars, labels in chunks:
        engine.push(bars)
        at = np.flatnonzero(labels > _NEGLIGIBLE)
        rows = np.array([engine.symbols.rows[bars.symbol[each]] for each in at.tolist()], np.int64)
        known = pd.concat([known, pd.Series(labels[at], _keys(rows, bars.time[at]), np.float32)])
        if not taken:
            continue
        candidates, windows, contexts = map(np.concatenate, zip(*taken, strict=True))
        taken.clear()
        jump = known.reindex(_keys(candidates["row"], candidates["time"])).fillna(0).to_numpy()
        size = np.fmax(abs(candidates["z"]), abs(candidates["day_z"]))
        occasion = candidates["occasion"]
        kept = np.where((jump < 0.5) & (size < _EASY_BELOW), _EASY_KEPT, 1.0)
        chance = kept * np.where(occasion == PROVISIONAL, _PROVISIONAL_KEPT, 1.0)
        chosen = (rng.random(len(kept)) < chance) & ~np.isin(occasion, (BAD_PRINT, WAY_BACK))
        parts.append(Examples(candidates, windows, contexts, 1 / kept, jump)[chosen])
    if not parts:
        raise InputError("too few bars to train on: no symbol got past its warm-up")
    return Examples.joined(parts)


def _keys(rows: Array, times: Array) -> Array:
    keys: Array = (times // SECOND << 24) + rows
    return keys
