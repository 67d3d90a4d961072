from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Any

import click
import pyarrow as pa

from jumpwatch.cli import options as o
from jumpwatch.cli.simulation_options import build_simulation, simulation_options
from jumpwatch.detector.bars import CANDLE_COLUMNS, split_series
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import format_time
from jumpwatch.progress import progress
from jumpwatch.replay.files.writer import output_file, time_column, write_csv
from jumpwatch.replay.markets.base import BAD_PRINT, SPIKE, STRAY
from jumpwatch.replay.markets.faults import NEVER, Fault
from jumpwatch.replay.markets.simulation import LabelledBars

_COLUMNS = "symbol", "time", "close", "jump", "bad_print", *CANDLE_COLUMNS, "spike", "stray"
"""Columns keep their places."""


@click.command()
@simulation_options
@o.market_options
@o.option("--out", "The CSV file to write: gzip if it ends in .gz.", type=o.OUTPUT, required=True)
@o.option("--truth", "A CSV file to list the planted faults in.", type=o.OUTPUT)
@o.config_option
def simulate(**given: Any) -> None:
    """Write a simulated market to a file, with its true jumps and faults marked.

    \b
    Examples:
      jumpwatch simulate --market svjj --symbols 100 --out svjj.csv.gz
      jumpwatch simulate --market realistic --set tick=0.05 --set tails=0.1:0.3 --out rough.csv
      jumpwatch simulate --venues 3 --plant all --out faulty.csv --truth faults.csv
    """
    simulation, truth = build_simulation(given), given["truth"]
    if truth and not simulation.plant:
        raise InputError("--truth lists planted faults, so it needs --plant")
    if truth and truth.resolve() == given["out"].resolve():
        raise InputError("--truth and --out must be different files")
    venue = ["venue"] * (simulation.venues > 1)
    with ExitStack() as stack:
        file = stack.enter_context(output_file(given["out"]))
        if truth:
            header = "symbol", *venue, "reason", "since", "until"
            write_csv(stack.enter_context(output_file(truth)), header, _listed(simulation.faults()))
        advance = stack.enter_context(progress("Simulating", len(simulation)))

        def parts() -> Iterator[dict[str, Any]]:
            for chunk in simulation.chunks():
                advance(len(chunk.bars))
                yield _columns(chunk)

        write_csv(file, (*_COLUMNS, *venue, *["fault"] * bool(simulation.plant)), parts())


def _names(series: Sequence[str]) -> dict[str, Any]:
    coded = pa.array(series, pa.string()).dictionary_encode()
    names = [split_series(each) for each in coded.dictionary.to_pylist()]
    return {
        column: pa.array([each[at] for each in names], pa.string()).take(coded.indices)
        for at, column in enumerate(("symbol", "venue"))
    }


def _columns(chunk: LabelledBars) -> dict[str, Any]:
    return {
        **_names(chunk.bars.symbol),
        "time": time_column(chunk.bars.time),
        "close": chunk.bars.close,
        "jump": chunk.jump.astype("i1"),
        "bad_print": (chunk.truth == BAD_PRINT).astype("i1"),
        **chunk.bars.candle_columns(),
        "spike": (chunk.truth == SPIKE).astype("i1"),
        "stray": (chunk.truth == STRAY).astype("i1"),
        "fault": chunk.fault,
    }


def _listed(faults: Iterator[Fault]) -> Iterator[dict[str, Any]]:
    while some := list(islice(faults, 10_000)):
        yield {
            **_names([each.series for each in some]),
            "reason": [each.reason for each in some],
            "since": [format_time(each.since) for each in some],
            "until": ["" if each.until == NEVER else format_time(each.until) for each in some],
        }
