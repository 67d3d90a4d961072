import json
from pathlib import Path
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.files import read, reading_options


@click.command()
@click.argument("file", type=o.INPUT)
@o.option("--json", "Print one JSON object.", "as_json", is_flag=True)
@o.calendar_option
@reading_options
@o.config_option
def inspect(file: Path, **given: Any) -> None:
    """Show how a file is read. Each option overrides what would be worked out.

    \b
    Examples:
      jumpwatch inspect export.xlsx
      jumpwatch inspect export.csv --date-order dmy --tz Europe/Berlin --json
    """
    recording = read(file, given | {"one_calendar": False})
    summary = recording.summary()
    if given["as_json"]:
        click.echo(json.dumps(summary, indent=2))
        return
    del summary["skipped"], summary["notes"], summary["other_calendars"]
    summary["calendar"] = recording.guessed_calendars()
    for name, value in summary.items():
        if value is not None:
            text = ", ".join(value) if isinstance(value, list) else str(value)
            click.echo(f"{name.replace('_', ' '):<16}{text if text.isprintable() else repr(text)}")
    for note in recording.notes():
        click.echo(note)
