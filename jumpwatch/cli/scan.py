from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from detector.errors import InputError
from detector.events import Event
from jumpwatch.cli import options as o
from jumpwatch.cli.files import read_and_tell, reading_options
from jumpwatch.html_report import write_report
from jumpwatch.printing import FORMATS, EventPrinter
from jumpwatch.progress import progress
from jumpwatch.scanning import Scan
from jumpwatch.score_table import SCORE_COLUMNS
from replay.files.writer import output_file, write_csv


@click.command()
@click.argument("files", nargs=-1, required=True, type=o.INPUT)
@o.option("--format", "How events are printed.", type=click.Choice(FORMATS), default="table")
@o.option("--scores", "Write a CSV row for each bar.", type=o.OUTPUT)
@o.option("--html", "Write a self-contained, interactive report.", type=o.OUTPUT)
@o.market_options
@o.detection_options
@reading_options
@o.config_option
def scan(files: tuple[Path, ...], **given: Any) -> None:
    """Find the jumps in files of bars, with no servers. A FILE of - is standard input.

    \b
    Examples:
      jumpwatch scan export.csv
      jumpwatch scan SPY.csv.gz --interval 2m --calendar XNYS --html spy.html
      jumpwatch scan BTC.parquet --format jsonl --scores scores.csv
    """
    o.engine_factory(given)
    outputs = {name: given[name] for name in ("scores", "html") if given[name]}
    for path in outputs.values():
        if path.exists() and any(file.exists() and path.samefile(file) for file in files):
            raise InputError(f"{path} is an input, and would be overwritten")
    printer = EventPrinter(given["format"], settled=True)
    scans: dict[tuple[str, str], Scan] = {}  # Files of one interval and calendar share an engine.
    kept: list[Event] = []
    found: Counter[tuple[str, str]] = Counter()
    with ExitStack() as stack:
        opened = {name: stack.enter_context(output_file(path)) for name, path in outputs.items()}
        for path in files:
            recording, settled = read_and_tell(path, given)
            key = settled["interval"], settled["calendar"]
            scans[key] = scans.get(key) or Scan(o.engine_factory(settled)(), bool(outputs))
            with progress("Scanning", len(recording)) as advance:
                for bars in recording.chunks():
                    events = scans[key].push(bars)
                    printer.write(events)
                    found.update((event.kind, event.status) for event in events)
                    kept += events if "html" in opened else ()
                    advance(len(bars))
        printer.close()
        if "scores" in opened:
            parts = (part for each in scans.values() for part in each.csv_parts())
            write_csv(opened["scores"], SCORE_COLUMNS, parts)
        if "html" in opened:
            write_report(
                opened["html"], ", ".join(f.name for f in files), list(scans.values()), kept
            )

    for each in scans.values():
        for note in each.notes():
            o.note(note)
    if judged := sum(each.judged for each in scans.values()):
        o.note(
            f"bars judged {judged:,}, jumps {found['jump', 'confirmed']:,}, "
            f"retracted {found['jump', 'retracted']:,}, gaps {found['gap', 'confirmed']:,}"
        )
