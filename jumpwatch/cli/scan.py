from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from detector.engine.config import EngineConfig
from detector.engine.methods import METHODS
from detector.errors import InputError
from detector.events import Event
from detector.networks.fitted import Fitted
from detector.times import nanoseconds
from jumpwatch.cli import options as o
from jumpwatch.cli.files import read_and_tell, reading_options
from jumpwatch.cli.markets import moment
from jumpwatch.evaluation.planting import resampled
from jumpwatch.html_report import write_report
from jumpwatch.printing import FORMATS, EventPrinter
from jumpwatch.progress import progress
from jumpwatch.scanning import Scan
from jumpwatch.score_table import SCORE_COLUMNS
from jumpwatch.shipped import load_model
from replay.files.recording import Recording
from replay.files.writer import output_file, write_csv

Reading = tuple[Recording, o.Options]


@click.command()
@click.argument("files", nargs=-1, required=True, type=o.INPUT)
@o.option("--format", "How events are printed.", type=click.Choice(FORMATS), default="table")
@o.option("--scores", "Write a CSV row for each bar.", type=o.OUTPUT)
@o.option("--html", "Write a self-contained, interactive report.", type=o.OUTPUT)
@o.option("--train-until", "Learn from the bars before this date, and report only on later ones.")
@o.classifier_option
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
    o.build(EngineConfig, given)
    since = given["train_until"] and nanoseconds(moment(given["train_until"], "--train-until"))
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
        readings: Iterable[Reading] = (read_and_tell(path, given) for path in files)
        trained = []
        if since is not None and METHODS[given["method"]].family:
            readings = list(readings)
            trained.append(_train_before(since, readings))
        for recording, settled in readings:
            key = settled["interval"], settled["calendar"]
            scans[key] = scans.get(key) or Scan(
                o.engine_factory(settled, trained)(), bool(outputs), since
            )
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
            + (f", regime changes {n:,}" if (n := found["regime", "confirmed"]) else "")
        )


def _train_before(since: int, readings: list[Reading]) -> Fitted:
    from jumpwatch.training.series import train_series

    given = readings[0][1]
    config, family = o.build(EngineConfig, given), METHODS[given["method"]].family
    times = [recording.time for recording, _ in readings]
    if not any((each < since).any() for each in times) or all(
        (each < since).all() for each in times
    ):
        raise InputError("--train-until must lie between the first bar and the last")
    earlier = (bars for recording, _ in readings for bars in recording.before(since).chunks())
    assert family
    return train_series(
        family, resampled(earlier, config, load_model()), config.interval, given["classifier"]
    )
