"""Reading the files that a command is given, and saying what was assumed."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path

import click
import pandas as pd

from jumpwatch.cli import options as o
from jumpwatch.compiling import kernels_for
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import Event
from jumpwatch.detector.networks.fitted import Fitted
from jumpwatch.progress import progress
from jumpwatch.replay.files.data_set import DataSet
from jumpwatch.replay.files.event_lists import read_dated
from jumpwatch.replay.files.options import DATE_ORDERS, EPOCH_UNITS, ReadOptions
from jumpwatch.replay.files.reader import read_file, read_set
from jumpwatch.replay.files.recording import Recording
from jumpwatch.replay.files.sets.paths import Found, find_files
from jumpwatch.scanning.scan import Scans, Source

Reading = tuple[Recording, o.Options]
PATHS = click.Path(allow_dash=True, path_type=Path, readable=False)
"""Files, folders and patterns."""

reading_options = o.options(
    o.tz_option,
    o.stamps_option,
    o.option("--time-column", "A name or a number from 1; DATE+TIME for two columns."),
    o.option("--close-column", "A name or a number from 1."),
    o.option("--symbol-column", "A name or a number from 1."),
    o.option("--venue-column", "A name or a number from 1, or none."),
    o.option("--symbol", "The symbol of a file that names none.  [default: from its path]"),
    o.option("--date-order", "Order of day, month and year.", type=click.Choice(DATE_ORDERS)),
    o.option("--epoch-unit", "Unit of times that are numbers.", type=click.Choice(EPOCH_UNITS)),
    o.option("--decimal", "The decimal mark.", type=click.Choice([".", ","])),
    o.option(
        "--price-scale", "What to multiply prices by, as 1e-4 for fixed-point ones.", type=float
    ),
    o.option("--separator", "One character, or tab."),
    o.option("--encoding", "Such as utf-16, cp1251 or gbk."),
    o.option("--sheet", "The sheet of a workbook."),
)

events_option = o.option(
    "--events", "A file of dated events: times, and optionally symbols.", type=o.FILE
)


def read_events(given: o.Options) -> pd.DataFrame:
    """Times without an offset are in --tz, or else in the calendar's zone."""
    zone = given["tz"] or o.build(EngineConfig, given).grid.calendar.zone
    return read_dated(given["events"], zone, given["date_order"])


def read(path: Path, given: o.Options) -> Recording:
    with progress(f"Reading {path.name}", 1.0) as advance:
        return read_file(path, o.build(ReadOptions, given), advance)


def read_and_describe(path: Path, given: o.Options, one_calendar: bool = True) -> Reading:
    """The bars, and the options with the file's own interval and calendar where none was given."""
    return _described(read(path, given | {"one_calendar": one_calendar}), given)


def _described(recording: Recording, given: o.Options) -> Reading:
    assumed = f", calendar {recording.guessed_calendars()} (--calendar)"
    o.note(recording.assumptions() + assumed * (recording.calendar != given.get("calendar")))
    for note in recording.notes():
        o.note(f"{recording.name}: {note}")
    interval = given.get("interval") or recording.interval
    return recording, given | {"interval": interval, "calendar": recording.calendar}


def read_found(found: Found, given: o.Options, one_calendar: bool = False) -> DataSet:
    files = found.files
    with progress(
        f"Reading {files[0].path.name if len(files) == 1 else f'{len(files):,} files'}", 1.0
    ) as advance:
        return read_set(
            found, o.build(ReadOptions, given | {"one_calendar": one_calendar}), advance
        )


def describe(data: DataSet, given: o.Options) -> list[Reading]:
    """One summary of how the set was read. Gives each recording with its options."""
    readings = [_described(recording, given) for recording in data.recordings]
    for note in data.notes():
        o.note(note)
    return readings


def find_inputs(paths: Iterable[Path], outputs: Collection[Path | None] = ()) -> Found:
    """Before the outputs are opened, since they may lie in a folder of inputs."""
    found = find_files(paths)
    refuse_to_overwrite((file.path for file in found.files if file.named), outputs)
    return found


def refuse_to_overwrite(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    for path, file in product(filter(None, outputs), inputs):
        if path.exists() and file.exists() and path.samefile(file):
            raise InputError(f"{path} is an input, and would be overwritten")


def push_all(
    scans: Scans, readings: Sequence[Reading], doing: str, trained: Sequence[Fitted] = ()
) -> Iterator[list[Event]]:
    """Under one progress bar."""
    sources = [
        Source(recording, o.build(EngineConfig, each), o.engine_factory(each, trained))
        for recording, each in readings
    ]
    rows = sum(len(each.recording) for each in sources)
    blank = [each.new_engine(each.config.of_default_calendar()) for each in sources]
    # Until the command ends, since finishing the scans calls kernels too.
    click.get_current_context().with_resource(kernels_for(rows, blank, o.note))
    with progress(doing, rows) as advance:
        for count, events in scans.push_all(sources):
            yield events
            advance(count)
