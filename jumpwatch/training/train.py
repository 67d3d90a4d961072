"""From a recipe to a model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.autoencoder import REDRAWN
from jumpwatch.detector.networks.model import MODEL_FORMAT, Manifest, Model
from jumpwatch.progress import progress
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.training import networks
from jumpwatch.training.calibration import Trial, calibrate
from jumpwatch.training.examples import Examples, collect_examples
from jumpwatch.training.recipe import Recipe

HELD_OUT = 0.2
"""The examples that calibrate the verdict, as a share of those that train the networks."""
_BY_CLOSES = 0.5
"""The share of examples whose candles are hidden, so that one model serves both kinds of feed."""
_CALM_BARS, _CALM_SYMBOLS, _CALM_WINDOWS = 1500, 30, 150_000


@dataclass(frozen=True)
class TrainingData:
    train: Examples
    held_out: Examples
    calm: Array
    """Windows without jumps, for the autoencoder."""

    def extended(self, train: Examples, held_out: Examples) -> "TrainingData":
        joined = (
            Examples.joined(pair) for pair in ((self.train, train), (self.held_out, held_out))
        )
        return TrainingData(next(joined), next(joined), self.calm)


@dataclass(frozen=True)
class Trained:
    model: Model
    trials: dict[str, list[Trial]]
    """For bars judged by their `closes`, and by their `candles` if there were enough."""
    examples: int
    jumps: int


def simulate_data(recipe: Recipe, share: float = 1.0) -> TrainingData:
    """Examples from that share of the recipe's symbols."""
    rng = np.random.default_rng(recipe.seed)
    total = share * (1 + HELD_OUT) * sum(draw.symbols * draw.bars for draw in recipe.markets)
    train, held_out, calm = [], [], []
    with progress("Simulating", total) as advance:

        def chunks(simulation: Simulation) -> Iterator[tuple[Bars, Array]]:
            for chunk in simulation.chunks(1 << 18):
                advance(len(chunk.bars))
                yield chunk.bars, chunk.jump

        def examples(simulation: Simulation, score_all: bool = False) -> Examples:
            config = EngineConfig(
                interval=simulation.interval, calendar=simulation.calendar, score_all=score_all
            )
            return collect_examples(chunks(simulation), config, recipe.architecture, rng)

        for draw in recipe.markets:
            seeds = rng.integers(2**31, size=3).tolist()
            train.append(examples(draw.simulation(seeds[0], share)))
            held_out.append(examples(draw.simulation(seeds[1], share * HELD_OUT)))
            quiet = draw.simulation(seeds[2]).without_jumps()
            quiet = replace(quiet, symbols=min(draw.symbols, _CALM_SYMBOLS), bars=_CALM_BARS)
            calm.append(calm_windows(examples(quiet, score_all=True), rng))
    return TrainingData(Examples.joined(train), Examples.joined(held_out), np.concatenate(calm))


def calm_windows(examples: Examples, rng: np.random.Generator) -> Array:
    """The autoencoder's input, with the examples' sampling weights undone."""
    kept = rng.random(len(examples)) < examples.weights / examples.weights.max()
    windows: Array = examples.windows[kept][:, :, REDRAWN]
    return windows


def train_model(
    recipe: Recipe, data: TrainingData, start: Mapping[str, Array] | None = None
) -> Trained:
    """Train both networks, from scratch or from the weights `start`, and calibrate the verdict."""
    networks.seed_training(recipe.seed)
    bilstm = networks.build_bilstm(recipe.architecture)
    autoencoder = networks.build_autoencoder(recipe.architecture)
    if start:
        networks.import_weights(bilstm, start)
        networks.import_weights(autoencoder, start)
    train, rate = data.train, recipe.learning_rate
    with progress("Training the Bi-LSTM", 1.0) as advance:
        networks.fit(
            networks.with_candle_dropout(bilstm, _BY_CLOSES),
            [train.windows, train.contexts],
            train.jump,
            train.weights,
            epochs=recipe.epochs,
            batch=recipe.batch,
            learning_rate=rate,
            classify=True,
            on_progress=advance,
        )
    with progress("Training the autoencoder", 1.0) as advance:
        calm = np.random.default_rng(recipe.seed).permutation(data.calm)[:_CALM_WINDOWS]
        calm[: int(_BY_CLOSES * len(calm)), :, 1:] = 0
        networks.fit(
            autoencoder,
            [calm],
            calm,
            None,
            epochs=min(recipe.epochs, 4),
            batch=256,
            learning_rate=rate / 2,
            on_progress=advance,
        )
    weights = networks.export_weights(bilstm) | networks.export_weights(autoencoder)
    manifest = Manifest(MODEL_FORMAT, recipe.name, recipe.architecture, {})
    uncalibrated, trials = Model(manifest, weights), {}
    verdicts, trials["closes"] = calibrate(uncalibrated, data.held_out.by_closes())
    manifest = msgspec.structs.replace(manifest, verdicts=verdicts)
    ranged = data.held_out[data.held_out.candidates["ranged"]]
    if len(ranged) > len(data.held_out) / 4:
        verdicts, trials["candles"] = calibrate(uncalibrated, ranged)
        manifest = msgspec.structs.replace(manifest, candle_verdicts=verdicts)
    return Trained(Model(manifest, weights), trials, len(train), int(train.jump.sum()))
