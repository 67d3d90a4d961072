from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np

from detector.bars import Reason
from jumpwatch.cli import options as o
from jumpwatch.hours_hint import suggest_hours
from jumpwatch.printing import FORMATS, EventPrinter
from jumpwatch.scanning import Scan
from replay.files.reader import read_bars
from replay.files.writer import output_file


@click.command()
@click.argument("files", nargs=-1, required=True, type=o.INPUT)
@o.market_options
@o.tz_option
@o.detection_options
@o.option("--format", "How events are printed.", type=click.Choice(FORMATS), default="table")
@o.option("--scores", "Write a CSV row for each bar.", type=o.OUTPUT)
@o.config_option
def scan(files: tuple[Path, ...], **given: Any) -> None:
    """Find the jumps in files of bars, with no servers.

    \b
    Examples:
      jumpwatch scan SPY.csv.gz --interval 2m --calendar XNYS
      jumpwatch scan BTC.csv --calendar 24/7 --format jsonl --scores scores.csv
    """
    work = Scan(o.engine_factory(given)(), keep_scores=given["scores"] is not None)
    printer = EventPrinter(given["format"], settled=True)
    found: Counter[tuple[str, str]] = Counter()
    sample = []
    with ExitStack() as stack:
        scores = given["scores"] and stack.enter_context(output_file(given["scores"]))
        for path in files:
            for bars in read_bars(path, given["tz"]):
                events = work.push(bars)
                printer.write(events)
                found.update((event.kind, event.status) for event in events)
                sample.append(bars.time[::37].copy())
        printer.close()
        if scores:
            work.write_scores(scores)

    for note in work.notes():
        o.note(note)
    if work.rejected[Reason.OUTSIDE_HOURS] > work.received / 2:
        advice = suggest_hours(np.concatenate(sample), work.engine.config.grid.calendar)
        o.note(f"most bars lie outside the calendar's hours, but {advice}")
    if work.judged:
        o.note(
            f"judged {work.judged:,} bars of {len(work.symbols):,} symbols: "
            f"{found['jump', 'confirmed']:,} jumps, {found['jump', 'retracted']:,} retracted, "
            f"{found['gap', 'confirmed']:,} gaps"
        )
