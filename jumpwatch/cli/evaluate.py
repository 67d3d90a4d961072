import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from detector.engine.config import EngineConfig
from detector.engine.core import Engine
from detector.engine.methods import METHODS
from jumpwatch.cli import options as o
from jumpwatch.cli.files import read_and_tell, reading_options
from jumpwatch.cli.markets import build_simulation, simulation_options
from jumpwatch.evaluation import comparison, report
from jumpwatch.evaluation.planting import plant_jumps, resampled
from jumpwatch.shipped import load_models


@click.command(
    context_settings={"default_map": {"market": "realistic", "symbols": 50, "bars": 10000}}
)
@click.argument("file", required=False, type=o.INPUT)
@simulation_options
@o.market_options
@reading_options
@o.detection_options
@o.option("--warm-up", "Bars of each symbol left unscored.", type=click.IntRange(0), default=1000)
@o.option("--resamples", "Bootstrap resamples.", type=click.IntRange(10, 100_000), default=200)
@o.option(
    "--format", "How results are printed.", type=click.Choice(["table", "json"]), default="table"
)
@o.option(
    "--plot", "Draw precision against recall, and calibration (PNG, SVG or PDF).", type=o.OUTPUT
)
@o.config_option
def evaluate(file: Path | None, **given: Any) -> None:
    """Measure accuracy on a simulation, or on a file's bars with planted jumps.

    Without --method it compares all that need no training, and shows what each part adds.

    \b
    Examples:
      jumpwatch evaluate --market realistic --plot accuracy.png
      jumpwatch evaluate SPY.csv.gz --method lm --format json
    """
    if file:
        recording, given = read_and_tell(file, given)
    config = o.build(EngineConfig, given)
    model, fitted = load_models(config.method, given["model"])
    draw = report.plotter(given["plot"]) if given["plot"] else None
    if file:
        history = resampled(recording.chunks(), config, model)
        chunks = [plant_jumps(history, given["seed"])]
    else:
        chunks = list(build_simulation(given).chunks())
    source = click.get_current_context().get_parameter_source("method")
    everything = source == click.core.ParameterSource.DEFAULT
    names = [name for name, method in METHODS.items() if not method.family]
    engines = [
        Engine(replace(config, method=n), model, fitted)
        for n in (names if everything else [config.method])
    ]
    results = comparison.compare(
        chunks, engines, given["warm_up"], given["resamples"], steps=everything
    )
    if given["format"] == "json":
        click.echo(json.dumps({result.name: result.summary() for result in results}, indent=2))
    else:
        click.echo(report.table(results))
    if file:
        o.note("the market's own jumps have no labels, so they count as false alarms")
    if draw:
        draw(results)
