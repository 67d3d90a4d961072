"""Training data from a user's own bars, which have no labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from detector.bars import Bars
from detector.engine.config import EngineConfig
from detector.engine.measurement import WARM_RETURNS
from detector.errors import InputError
from detector.networks.model import Model
from detector.statistics.logistic import probability
from jumpwatch.evaluation.planting import plant_jumps, resampled
from jumpwatch.progress import progress
from jumpwatch.training.examples import Examples, collect_examples
from jumpwatch.training.recipe import Recipe
from jumpwatch.training.train import HELD_OUT, TrainingData, calm_windows, simulate_data

FEWEST_BARS = 5000
_PLANTED_BARS, _MOST_PLANTINGS = 4_000_000, 40
_CALM_BARS = 200_000
_OWN_JUMP = 0.95
"""An unplanted bar that the base model is this sure of is left out, not called ordinary."""
_SIMULATED_SHARE = 0.04
"""Of the recipe's markets. They keep what the file is too short to teach, such as huge jumps."""


def own_data(
    chunks: Sequence[Bars], config: EngineConfig, base: Model, recipe: Recipe
) -> TrainingData:
    """The autoencoder gets the bars as they are; the Bi-LSTM gets them with planted jumps."""
    history = resampled(chunks, config, base)
    usable = (
        int(history.bars["sigma"].notna().sum()) - WARM_RETURNS * history.bars["symbol"].nunique()
    )
    if usable < FEWEST_BARS:
        raise InputError(
            f"adapting needs {FEWEST_BARS:,} {config.interval} bars past the warm-up, "
            f"and the data has {max(usable, 0):,}"
        )
    rng, architecture = np.random.default_rng(recipe.seed), recipe.architecture
    plantings = min(max(_PLANTED_BARS // usable, 2), _MOST_PLANTINGS)
    parts = []
    with progress("Planting jumps", plantings) as advance:
        for seed in rng.integers(2**31, size=plantings).tolist():
            parts.append(collect_examples([plant_jumps(history, seed)], config, architecture, rng))
            advance(1)
    own = Examples.joined(parts)
    own = own[own.jump | (probability(base.bilstm(own.windows, own.contexts)) < _OWN_JUMP)]
    # Every planting repeats the same market, so only later bars are truly unseen.
    later = own.looks["time"] > np.quantile(own.looks["time"], 1 - HELD_OUT)

    untouched = plant_jumps(replace(history, bars=history.bars[:_CALM_BARS]), 0, share=0)
    every_bar = collect_examples([untouched], replace(config, score_all=True), architecture, rng)
    simulated = simulate_data(recipe, _SIMULATED_SHARE)
    return TrainingData(
        Examples.joined([own[~later], simulated.train]), own[later], calm_windows(every_bar, rng)
    )
