from importlib import import_module
from pathlib import Path
from typing import Any

import click
import msgspec
import numpy as np

from jumpwatch.cli import options as o
from jumpwatch.cli.files import (
    PATHS,
    describe,
    events_option,
    find_inputs,
    read_events,
    read_found,
    reading_options,
)
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.networks.folders import prepare_folder
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.evaluation.planting import resampled
from jumpwatch.shipped import default_model_folder, load_model
from jumpwatch.training.recipe import read_recipe

_LEARNING = [name for name, method in METHODS.items() if method.family]


@click.command()
@o.option("--out", "The folder to write the model to.", type=o.FOLDER, required=True)
@o.option(
    "--method", "What to train.", type=click.Choice(["combined", *_LEARNING]), default="combined"
)
@o.classifier_option
@o.option("--recipe", "What to build, and from what.  [default: the shipped one]", type=o.FILE)
@o.option(
    "--recordings", "A folder of the recipe's real bars. Can repeat.", type=o.FOLDER, multiple=True
)
@o.option("--epochs", "Override the recipe's epochs.", type=o.POSITIVE)
@o.option("--seed", "Override the recipe's seed.", type=click.IntRange(0, 2**31 - 1))
@o.option(
    "--data",
    "Adapt a model to the bars of this file, folder or pattern. Can repeat.",
    type=PATHS,
    multiple=True,
)
@events_option
@o.option("--model", "With --data: the model to start from.  [default: shipped]", type=o.FOLDER)
@o.market_options
@o.option("--extended-hours", "Include the pre- and post-market.", is_flag=True)
@o.differences_option
@reading_options
@o.config_option
def train(out: Path, **given: Any) -> None:
    """Train both networks, or one of the papers' methods, and export the model for serving.

    \b
    Examples:
      jumpwatch train --out my_model
      jumpwatch train --data BTC.csv --calendar 24/7 --out btc_model
      jumpwatch train --data EURUSD.csv --events releases.csv --out fx_model
      jumpwatch train --method regime --data SPX.csv --out spx_regime
    """
    recipe = read_recipe(given["recipe"] or default_model_folder() / "recipe.toml")
    if given["data"]:
        changes = {"name": "adapted", "epochs": 4, "batch": 256, "learning_rate": 0.001}
        recipe = recipe if given["recipe"] else msgspec.structs.replace(recipe, **changes)
    overrides = {name: given[name] for name in ("epochs", "seed") if given[name] is not None}
    recipe = msgspec.structs.replace(recipe, **overrides)
    bars, given = _own_bars(given) if given["data"] else ([], given)
    given["differences"] = ""
    if given["events"] and (not bars or given["method"] in _LEARNING):
        raise InputError(
            "--events teaches the default method, and needs the bars: give --data FILE"
        )
    events = read_events(given) if given["events"] else None
    prepare_folder(out / ("fitted.json" if given["method"] in _LEARNING else "model.json"))

    if family := METHODS[given["method"]].family:
        from jumpwatch.training.series import train_series

        if not bars:
            raise InputError(f"--method {given['method']} learns from your bars: give --data FILE")
        config = o.build(EngineConfig, given)
        history = resampled(bars, config, load_model())
        fitted = train_series(
            family, history, config.interval, given["classifier"], given["epochs"], recipe.seed
        )
        fitted.save(out)
        o.note(f"wrote {fitted.id} to {out}; use it with --method {given['method']} --model {out}")
        return

    import_module("jumpwatch.training.networks")  # First, since it names the missing extra.
    from jumpwatch.training import card, recorded, train

    if given["data"]:
        base = load_model(given["model"])
        architecture = base.manifest.architecture
        recipe = msgspec.structs.replace(recipe, architecture=architecture, recordings=[])
        data = recorded.own_data(bars, o.build(EngineConfig, given), recipe, events)
        trained = train.train_model(recipe, data, base.weights)
        sources = card.own_sources(base.id, given["data"], given["events"])
    else:
        found = recorded.available(recipe, given["recordings"])
        sources = card.recipe_sources(recipe, list(found))
        if len(found) < len(recipe.recordings):
            o.note(f"{sources[-1]} The model will do worse on real news; see --recordings.")
        trained = train.train_model(recipe, recorded.recipe_data(recipe, found))
    card.save_trained(trained, recipe, sources, out)
    o.note(f"wrote {trained.model.id} to {out}; use it with --model {out}")


def _own_bars(given: o.Options) -> tuple[list[Bars], o.Options]:
    """Those of --data, and the options with their interval and calendar."""
    data = read_found(find_inputs(given["data"]), given, one_calendar=True)
    readings, spreads = describe(data, given), data.differences
    if spreads:
        names = ", ".join([*sorted(spreads)[:5], *"…" * (len(spreads) > 5)])
        o.note(f"left out {names}: models learn only from log returns (--differences)")
    readings = [(each, settled) for each, settled in readings if {*each.symbols} - spreads]
    if not readings:
        raise InputError("no symbol is left to learn from: give --differences none to use them")
    chunks = (bars for recording, _ in readings for bars in recording.chunks())
    if spreads:
        chunks = (bars[np.flatnonzero([s not in spreads for s in bars.symbol])] for bars in chunks)
    largest, settled = max(readings, key=lambda reading: len(reading[0]))
    calendar = {"calendar": largest.live_calendar} if len(readings) > 1 else {}
    return list(filter(len, chunks)), settled | calendar
