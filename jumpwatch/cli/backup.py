from pathlib import Path
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import data_folder, data_option
from jumpwatch.detector.service.store.sqlite import backups


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@data_option
@o.config_option
def backup(file: Path, **given: Any) -> None:
    """Copy the database of `watch` to a new file, whether it runs or not.

    \b
    Examples:
      jumpwatch backup monday.db
      jumpwatch backup monday.db --data /var/lib/jumpwatch
    """
    backups.back_up(folder := data_folder(given), file)
    click.echo(f"Backed up {folder} to {file}.", err=True)


@click.command()
@click.argument("file", type=o.FILE)
@data_option
@o.config_option
def restore(file: Path, **given: Any) -> None:
    """Put a backup in place of the database of `watch`, and keep what it replaces.

    Stop `watch` first. Its next start judges the bars since the backup again, so their messages
    may be repeated.

    \b
    Examples:
      jumpwatch restore monday.db
      jumpwatch restore monday.db --data /var/lib/jumpwatch
    """
    kept = backups.restore(folder := data_folder(given), file)
    click.echo(f"Restored {file} to {folder}. Messages since the backup may repeat.", err=True)
    if kept:
        click.echo(f"What it replaced is in {kept}.", err=True)
