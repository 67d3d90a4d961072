"""Training data from recorded bars: those that a recipe names, or a user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.features import WARM_RETURNS
from jumpwatch.detector.jit import Array
from jumpwatch.evaluation.dated_events import match_events
from jumpwatch.evaluation.planting import History, plant_jumps, resampled
from jumpwatch.progress import progress
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.reader import read_file
from jumpwatch.training.examples import Examples, collect_examples, untrained_model
from jumpwatch.training.labels import own_jumps
from jumpwatch.training.recipe import Recipe, Recorded
from jumpwatch.training.train import HELD_OUT, TrainingData, calm_windows, simulate_data

FEWEST_BARS = 5000
_PLANTED_BARS, _MOST_PLANTINGS = 4_000_000, 40
_CALM_BARS = 200_000
_SIMULATED_SHARE = 0.08
"""Of the recipe's markets. They keep what the file is too short to teach, such as huge jumps."""


def available(recipe: Recipe, folders: Sequence[Path]) -> dict[Recorded, Path]:
    """Those of the recipe's recordings that the folders hold. An earlier folder wins."""
    paths = [(each, folder / each.file) for folder in folders[::-1] for each in recipe.recordings]
    found = {each: path for each, path in paths if path.is_file()}
    return {each: found[each] for each in recipe.recordings if each in found}


def recipe_data(recipe: Recipe, recordings: Mapping[Recorded, Path]) -> TrainingData:
    data, rng = simulate_data(recipe), np.random.default_rng(recipe.seed)
    for each, path in recordings.items():
        config = EngineConfig(interval=each.interval, calendar=each.calendar)
        recording = read_file(path, ReadOptions(calendar=each.calendar))
        history = resampled(recording.chunks(), config, untrained_model(recipe.architecture))
        labels = own_jumps(history, config.grid.interval)
        data = data.extended(*_with_plantings(history, labels, config, recipe, each.plantings, rng))
    return data


def own_data(
    chunks: Sequence[Bars], config: EngineConfig, recipe: Recipe, events: pd.DataFrame | None = None
) -> TrainingData:
    """The autoencoder gets the bars as they are; the Bi-LSTM gets them with planted jumps too."""
    rng, architecture = np.random.default_rng(recipe.seed), recipe.architecture
    history = resampled(chunks, config, untrained_model(architecture))
    bars, interval = history.bars, config.grid.interval
    usable = int(bars["sigma"].notna().sum()) - WARM_RETURNS * bars["symbol"].nunique()
    if usable < FEWEST_BARS:
        raise InputError(
            f"adapting needs {FEWEST_BARS:,} {config.interval} bars past the warm-up, "
            f"and the data has {max(usable, 0):,}"
        )
    dated = np.zeros(len(bars), bool)
    if events is not None:  # Each is the largest of the bars in which it may show.
        pairs = match_events(events, bars, config.grid, within=1)
        sizes = bars["return"].abs().fillna(0).to_numpy()[pairs["bar"]]
        dated[pairs["bar"][pd.Series(sizes).groupby(pairs["case"]).idxmax()]] = True
    plantings = min(max(_PLANTED_BARS // usable, 2), _MOST_PLANTINGS)
    labels = own_jumps(history, interval, dated)
    train, held_out = _with_plantings(history, labels, config, recipe, plantings, rng)

    untouched = plant_jumps(replace(history, bars=bars[:_CALM_BARS]), 0, share=0).bars
    every_bar = collect_examples(
        [(untouched, labels[:_CALM_BARS])], replace(config, score_all=True), architecture, rng
    )
    simulated = simulate_data(recipe, _SIMULATED_SHARE)
    calm = calm_windows(every_bar[every_bar.jump < 0.5], rng)
    return TrainingData(Examples.joined([train, simulated.train]), held_out, calm)


def _with_plantings(
    history: History,
    labels: Array,
    config: EngineConfig,
    recipe: Recipe,
    plantings: int,
    rng: np.random.Generator,
) -> tuple[Examples, Examples]:
    """Examples to train on, and to hold out, from copies of the bars with other jumps planted."""
    parts = []
    with progress("Planting jumps", plantings) as advance:
        for seed in rng.integers(2**31, size=plantings).tolist():
            planted = plant_jumps(history, seed)
            labelled = planted.bars, np.maximum(planted.jump, labels)
            parts.append(collect_examples([labelled], config, recipe.architecture, rng))
            advance(1)
    examples = Examples.joined(parts)
    # Every planting repeats the same market, so only later bars are truly unseen.
    later = examples.candidates["time"] > np.quantile(examples.candidates["time"], 1 - HELD_OUT)
    return examples[~later], examples[later]
