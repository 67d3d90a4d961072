import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import click
import msgspec
import numpy as np
import pandas as pd

from jumpwatch.cli import options as o
from jumpwatch.cli.files import (
    PATHS,
    describe,
    find_inputs,
    push_all,
    read_found,
    reading_options,
    refuse_to_overwrite,
)
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.printing import FORMATS
from jumpwatch.replay.files.writer import output_file, symbol_column, write_csv
from jumpwatch.scanning.daily_table import DAILY_COLUMNS, TESTS, daily_frame, daily_notes
from jumpwatch.scanning.scan import Scans


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATHS)
@o.option(
    "--format", "The table shows the main columns.", type=click.Choice(FORMATS), default="table"
)
@click.option("--out", help="Write CSV to this file instead.", type=o.OUTPUT)
@o.market_options
@o.detection_options
@reading_options
@o.config_option
def daily(files: tuple[Path, ...], **given: Any) -> None:
    """Test each symbol's sessions for jumps, and measure their share of the variance.

    FILES may be folders and quoted patterns too.

    \b
    Examples:
      jumpwatch daily SPY.csv.gz --interval 5m
      jumpwatch daily stocks.parquet --alpha 0.001 --out days.csv
    """
    o.build(EngineConfig, given)
    inputs = find_inputs(files, [given["out"]])
    scans = Scans(keep_scores=False, keep_sessions=True, count_market=False)
    with output_file(given["out"] or Path("-")) as out:
        data = read_found(inputs, given)
        refuse_to_overwrite(data.files, [given["out"]])
        for _ in push_all(scans, describe(data, given), "Measuring"):
            pass
        scans.finish()
        frame = daily_frame(scans)
        dates = frame["date"].to_numpy().astype("datetime64[D]").astype(str)
        if given["out"] or given["format"] == "csv":
            write_csv(out, DAILY_COLUMNS, [_for_csv(frame, dates)])
        elif given["format"] == "jsonl":
            cells = frame.assign(date=dates).astype(object)
            out.write(
                msgspec.json.Encoder().encode_lines(
                    cells.where(cells.notna(), None).to_dict("records")
                )
            )
        else:
            sys.stdout.write(_table(frame, dates))
    sys.stdout.flush()
    for note in (*scans.notes(), *daily_notes(frame, scans)):
        o.note(note)
    verdicts = ", ".join(f"{test.upper()} {int(frame[f'{test}_jump'].sum()):,}" for test in TESTS)
    o.note(f"sessions {len(frame):,}; with jumps at alpha {given['alpha']:g}: {verdicts}")


def _for_csv(frame: pd.DataFrame, dates: np.ndarray) -> dict[str, Any]:
    codes, symbols = frame["symbol"].factorize()
    verdicts = {f"{test}_jump": frame[f"{test}_jump"].astype("Int8") for test in TESTS}
    columns = {name: frame[name] for name in DAILY_COLUMNS}
    return columns | verdicts | {"symbol": symbol_column(list(symbols), codes), "date": dates}


def _table(frame: pd.DataFrame, dates: np.ndarray) -> str:
    def cells(values: Any, form: str) -> list[str]:
        return ["" if math.isnan(value) else format(value, form) for value in values.tolist()]

    def marked(test: str) -> list[str]:
        verdicts = frame[f"{test}_jump"].fillna(False).tolist()
        return [
            p + " *"[v] for p, v in zip(cells(frame[f"{test}_p"], ".4f"), verdicts, strict=True)
        ]

    rows = zip(
        *(dates.tolist(), frame["symbol"].tolist(), frame["returns"].tolist()),
        *(cells(np.sqrt(frame["rv"]), ".2%"), cells(frame["jump_share"], ".0%")),
        *(*map(marked, TESTS), frame["events"].tolist()),
        strict=True,
    )
    header = "date", "symbol", "returns", "vol.", "share", "BNS p ", "JO p ", "AJ p ", "events"
    width = max([10, *map(len, frame["symbol"].unique())])
    line = partial("{:<10} {:<{width}} {:>7} {:>7} {:>6} {:>8} {:>8} {:>8}  {}".format, width=width)
    return "".join([line(*row).rstrip() + "\n" for row in (header, *rows)])
