"""Reading the files that a command is given, and saying what was assumed."""

from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import click
import pandas as pd

from jumpwatch.cli import options as o
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.errors import InputError
from jumpwatch.progress import progress
from jumpwatch.replay.files.event_lists import read_dated
from jumpwatch.replay.files.multi_file import share_calendars
from jumpwatch.replay.files.options import DATE_ORDERS, EPOCH_UNITS, ReadOptions
from jumpwatch.replay.files.reader import read_file
from jumpwatch.replay.files.recording import Recording

Reading = tuple[Recording, o.Options]

reading_options = o.options(
    o.tz_option,
    o.stamps_option,
    o.option("--time-column", "A name or a number from 1; DATE+TIME for two columns."),
    o.option("--close-column", "A name or a number from 1."),
    o.option("--symbol-column", "A name or a number from 1."),
    o.option("--symbol", "The symbol of a file that names none.  [default: from its name]"),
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
        done = 0.0

        def reached(share: float) -> None:
            nonlocal done
            advance(share - done)
            done = share

        return read_file(path, o.build(ReadOptions, given), reached)


def read_and_describe(path: Path, given: o.Options, one_calendar: bool = True) -> Reading:
    """The bars, and the options with the file's own interval and calendar where none was given."""
    recording = read(path, given | {"one_calendar": one_calendar})
    assumed = f", calendar {recording.guessed_calendars()} (--calendar)"
    o.note(recording.assumptions() + assumed * (recording.calendar != given.get("calendar")))
    for note in recording.notes():
        o.note(f"{recording.name}: {note}")
    interval = given.get("interval") or recording.interval
    return recording, given | {"interval": interval, "calendar": recording.calendar}


def refuse_to_overwrite(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    for path, file in product(filter(None, outputs), inputs):
        if path.exists() and file.exists() and path.samefile(file):
            raise InputError(f"{path} is an input, and would be overwritten")


def read_each(
    paths: Sequence[Path], given: o.Options, one_calendar: bool = False
) -> Iterable[Reading]:
    """One at a time if a calendar is named. Guesses must first be made to agree."""
    readings = (read_and_describe(path, given, one_calendar) for path in paths)
    if len(paths) == 1 or (given["calendar"] and "=" not in given["calendar"]):
        return readings
    recordings, settings = zip(*readings, strict=True)
    return list(
        zip(share_calendars(recordings, o.build(ReadOptions, given)), settings, strict=True)
    )
