import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click
import msgspec

from jumpwatch.cli import options as o
from jumpwatch.cli.files import events_option, read_and_describe, read_events, reading_options
from jumpwatch.cli.simulation_options import build_simulation, refuse_planting, simulation_options
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.evaluation import comparison, dated_events, report
from jumpwatch.evaluation.planting import plant_jumps, resampled
from jumpwatch.shipped import load_models


@click.command(
    context_settings={"default_map": {"market": "realistic", "symbols": 50, "bars": 10000}}
)
@click.argument("file", required=False, type=o.INPUT)
@events_option
@o.option("--within", "With --events: later bars that also count.", type=o.NATURAL, default=1)
@o.option(
    "--min-size",
    "With --events: leave out those that moved the price by fewer of the day's σ.",
    type=click.FloatRange(0),
    default=0.0,
)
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
    """Measure accuracy on your dated events, on jumps planted in a file, or on a simulation.

    With --events it sets the method beside plain thresholds that alert as often, and lists its
    misses. Otherwise, without --method, it compares all that need no training.

    \b
    Examples:
      jumpwatch evaluate EURUSD.csv --events releases.csv --min-size 5
      jumpwatch evaluate --market realistic --plot accuracy.png
      jumpwatch evaluate SPY.csv.gz --method lm --format json
    """
    if given["events"] and (not file or given["plot"]):
        raise InputError("--events needs a FILE of bars, and draws no --plot")
    if file:
        refuse_planting(given)
        recording, given = read_and_describe(file, given)
        if 0 < len(chosen := recording.adjustment.differences) < len(recording.symbols):
            raise InputError(
                f"{min(chosen)} is judged by differences and other symbols are not: evaluate them "
                "apart, or give --differences '*' or --differences none"
            )
        given["differences"] = "*" if chosen else ""
    config = o.build(EngineConfig, given)
    model, fitted = load_models(config.method, given["model"])
    if given["events"]:
        _on_dated_events(list(recording.chunks()), Engine(config, model, fitted), given)
        return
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


def _on_dated_events(chunks: list[Bars], engine: Engine, given: o.Options) -> None:
    events = read_events(given)
    result = dated_events.score_events(chunks, engine, events, given["within"], given["min_size"])
    if given["format"] == "json":
        click.echo(msgspec.json.format(msgspec.json.encode(asdict(result))))
    else:
        click.echo(report.dated_table(result, engine.config.in_differences))
    if lines := result.unmatched:
        shown = ", ".join(map(str, lines[:5])) + (", …" if len(lines) > 5 else "")
        o.note(f"{len(lines):,} events fall on no bar past the warm-up: line {shown}")
