"""Training examples, taken from the engine itself so that they match what it serves."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from detector.compiled import Array
from detector.engine.config import EngineConfig
from detector.engine.core import Engine
from detector.engine.measurement import BAD_PRINT, FIRST_LOOK
from detector.engine.methods import CALIBRATED
from detector.errors import InputError
from detector.networks.model import MODEL_FORMAT, Architecture, Calibration, Manifest, Model
from detector.times import SECOND
from replay.markets.simulation import LabelledBars

# Most candidates are barely large and plainly no jump. Few are kept, and they weigh more.
_EASY_BELOW, _EASY_KEPT = 3.4, 0.12
_FIRST_LOOKS_KEPT = 0.5


@dataclass(frozen=True)
class Examples:
    looks: Array
    windows: Array
    contexts: Array
    weights: Array
    jump: Array

    def __len__(self) -> int:
        return len(self.looks)

    def __getitem__(self, chosen: Array) -> "Examples":
        return Examples(*(getattr(self, column.name)[chosen] for column in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Examples"]) -> "Examples":
        return Examples(
            *(np.concatenate([getattr(part, c.name) for part in parts]) for c in fields(Examples))
        )


def untrained_model(architecture: Architecture) -> Model:
    """A model that flags nothing, for running the engine before there is a trained one."""
    never = Calibration(-100.0, {})
    verdicts = dict.fromkeys(CALIBRATED, (never, never))
    weights = {name: np.zeros(shape) for name, shape in architecture.shapes().items()}
    return Model(Manifest(MODEL_FORMAT, "untrained", architecture, verdicts), weights)


def collect_examples(
    chunks: Iterable[LabelledBars],
    config: EngineConfig,
    architecture: Architecture,
    rng: np.random.Generator,
) -> Examples:
    """A sample of the looks that the engine takes at labelled bars."""
    engine = Engine(config, untrained_model(architecture))
    parts: list[Examples] = []
    taken: list[tuple[Array, Array, Array]] = []
    jumps = np.empty(0, np.int64)
    engine.on_looks = lambda *inputs: taken.append(tuple(x.copy() for x in inputs))
    for chunk in chunks:
        engine.push(chunk.bars)
        rows = np.array([engine.symbols.rows[symbol] for symbol, _ in chunk.jumps()], np.int64)
        jumps = np.union1d(jumps, _keys(rows, chunk.bars.time[chunk.jump]))
        if not taken:
            continue
        looks, windows, contexts = map(np.concatenate, zip(*taken, strict=True))
        taken.clear()
        jump = np.isin(_keys(looks["row"], looks["time"]), jumps)
        kept = np.where(~jump & (np.abs(looks["z"]) < _EASY_BELOW), _EASY_KEPT, 1.0)
        chance = kept * np.where(looks["look"] == FIRST_LOOK, _FIRST_LOOKS_KEPT, 1.0)
        chosen = (rng.random(len(looks)) < chance) & (looks["look"] != BAD_PRINT)
        parts.append(Examples(looks, windows, contexts, 1 / kept, jump)[chosen])
    if not parts:
        raise InputError("too few bars to train on: no symbol got past its warm-up")
    return Examples.joined(parts)


def _keys(rows: Array, times: Array) -> Array:
    keys: Array = (times // SECOND << 24) + rows
    return keys
