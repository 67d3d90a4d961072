import json
from pathlib import Path
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.files import PATHS, find_inputs, read_found, reading_options
from jumpwatch.replay.files.recording import Recording


@click.command()
@click.argument("file", nargs=-1, required=True, type=PATHS)
@o.option("--json", "Print one JSON object.", "as_json", is_flag=True)
@o.calendar_option
@o.differences_option
@reading_options
@o.config_option
def inspect(file: tuple[Path, ...], **given: Any) -> None:
    """Show how files, folders or patterns are read. Each option overrides what would be worked out.

    \b
    Examples:
      jumpwatch inspect export.xlsx
      jumpwatch inspect export.csv --date-order dmy --tz Europe/Berlin --json
    """
    data = read_found(find_inputs(file), given)
    if given["as_json"]:
        click.echo(json.dumps(data.summary(), indent=2))
        return
    for number, recording in enumerate(data.recordings):
        click.echo("\n" * bool(number), nl=False)
        _show(recording)
    for note in data.notes():
        click.echo(note)


def _show(recording: Recording) -> None:
    summary = recording.summary()
    del summary["skipped"], summary["notes"], summary["other_calendars"]
    summary["calendar"] = recording.guessed_calendars()
    for name, value in summary.items():
        if value is not None:
            text = ", ".join(value) if isinstance(value, list) else str(value)
            click.echo(f"{name.replace('_', ' '):<16}{text if text.isprintable() else repr(text)}")
    for note in recording.notes():
        click.echo(note)
