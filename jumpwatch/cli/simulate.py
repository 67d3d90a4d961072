from collections.abc import Iterator
from typing import Any

import click
import pyarrow as pa

from jumpwatch.cli import options as o
from jumpwatch.cli.simulation_options import build_simulation, simulation_options
from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.progress import progress
from jumpwatch.replay.files.writer import output_file, time_column, write_csv
from jumpwatch.replay.markets.base import BAD_PRINT, SPIKE, STRAY


@click.command()
@simulation_options
@o.market_options
@o.option("--out", "The CSV file to write: gzip if it ends in .gz.", type=o.OUTPUT, required=True)
@o.config_option
def simulate(**given: Any) -> None:
    """Write a simulated market to a file, with its true jumps marked.

    \b
    Examples:
      jumpwatch simulate --market svjj --symbols 100 --out svjj.csv.gz
      jumpwatch simulate --market realistic --set tick=0.05 --set tails=0.1:0.3 --out rough.csv
    """
    simulation = build_simulation(given)
    total = simulation.symbols * simulation.bars
    with output_file(given["out"]) as file, progress("Simulating", total) as advance:

        def parts() -> Iterator[dict[str, Any]]:
            for chunk in simulation.chunks():
                advance(len(chunk.bars))
                yield {
                    "symbol": pa.array(chunk.bars.symbol, pa.string()),
                    "time": time_column(chunk.bars.time),
                    "close": chunk.bars.close,
                    "jump": chunk.jump.astype("i1"),
                    "bad_print": (chunk.truth == BAD_PRINT).astype("i1"),
                    **chunk.bars.candle_columns(),
                    "spike": (chunk.truth == SPIKE).astype("i1"),
                    "stray": (chunk.truth == STRAY).astype("i1"),
                }

        first = "symbol", "time", "close", "jump", "bad_print"  # Columns keep their places.
        write_csv(file, (*first, *CANDLE_COLUMNS, "spike", "stray"), parts())
