"""Reading the files that a command is given, and saying what was assumed."""

from pathlib import Path

import click

from jumpwatch.cli import options as o
from jumpwatch.progress import progress
from replay.files.options import DATE_ORDERS, EPOCH_UNITS, ReadOptions
from replay.files.reader import read_file
from replay.files.recording import Recording

reading_options = o.options(
    o.tz_option,
    o.option(
        "--stamps", "What a time marks.  [default: open]", type=click.Choice(["open", "close"])
    ),
    o.option("--time-column", "A name or a number from 1; DATE+TIME for two columns."),
    o.option("--close-column", "A name or a number from 1."),
    o.option("--symbol-column", "A name or a number from 1."),
    o.option("--symbol", "The symbol of a file that names none.  [default: from its name]"),
    o.option("--date-order", "Order of day, month and year.", type=click.Choice(DATE_ORDERS)),
    o.option("--epoch-unit", "Unit of times that are numbers.", type=click.Choice(EPOCH_UNITS)),
    o.option("--decimal", "The decimal mark.", type=click.Choice([".", ","])),
    o.option("--separator", "One character, or tab."),
    o.option("--encoding", "Such as utf-16, cp1251 or gbk."),
    o.option("--sheet", "The sheet of a workbook."),
)


def read(path: Path, given: o.Options) -> Recording:
    with progress(f"Reading {path.name}", 1.0) as advance:
        done = 0.0

        def reached(share: float) -> None:
            nonlocal done
            advance(share - done)
            done = share

        return read_file(path, o.build(ReadOptions, given), reached)


def read_and_tell(path: Path, given: o.Options) -> tuple[Recording, o.Options]:
    """The bars, and the options with the file's own interval and calendar where none was given."""
    recording = read(path, given)
    assumed = "" if given.get("calendar") else f", calendar {recording.calendar} (--calendar)"
    o.note(recording.assumptions() + assumed)
    for note in recording.skipped.notes():
        o.note(f"{recording.name}: {note}")
    interval = given.get("interval") or recording.interval
    return recording, given | {"interval": interval, "calendar": recording.calendar}
