from importlib import import_module
from pathlib import Path
from typing import Any

import click
import msgspec

from jumpwatch.cli import options as o
from jumpwatch.cli.files import events_option, read_and_describe, read_events, reading_options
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
@o.option("--data", "Adapt a model to this file's bars. Can repeat.", type=o.FILE, multiple=True)
@events_option
@o.option("--model", "With --data: the model to start from.  [default: shipped]", type=o.FOLDER)
@o.market_options
@o.option("--extended-hours", "Include the pre- and post-market.", is_flag=True)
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
    bars: list[Bars] = []
    for path in given["data"]:
        recording, given = read_and_describe(path, given)
        given |= {"calendar": recording.live_calendar} if len(given["data"]) > 1 else {}
        bars += recording.chunks()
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
