from functools import partial
from typing import Any

import click
import msgspec

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import on_store, store_options
from jumpwatch.detector.bars import matches_any
from jumpwatch.detector.service.control.message_log import Line, read_lines
from jumpwatch.detector.service.store.base import MOST_LOGGED

_ALL = sum(MOST_LOGGED.values())


@click.command()
@store_options
@click.option("--held", help="Also what was held back, with the reason.", is_flag=True)
@click.option("--told", help="Also the episodes that other messages stood for.", is_flag=True)
@click.option("--about", help="Only what names these symbols, as in SOL*,ETHUSDT.", default="*")
@click.option("--target", help="Only for the person of this name. Can repeat.", multiple=True)
@click.option(
    "--newest", help="Only so many lines.  [default: all]", type=click.IntRange(1), default=None
)
@click.option(
    "--format",
    "form",
    help="How lines are printed.",
    type=click.Choice(["table", "jsonl"]),
    default="table",
)
@o.config_option
def sent(about: str, target: tuple[str, ...], form: str, **given: Any) -> None:
    """Show the messages that people were sent, oldest first, and why others were not.

    \b
    Examples:
      jumpwatch sent --newest 20
      jumpwatch sent --held --about 'SOL*' --redis redis://localhost:6379 --format jsonl
    """

    def wanted(line: Line) -> bool:
        named = about == "*" or any(matches_any(s.upper(), about.upper()) for s in line.changes)
        return named and (not target or line.target in target)

    choices = {"held": given["held"], "told": given["told"], "wanted": wanted}
    lines = on_store(given, partial(read_lines, limit=given["newest"] or _ALL, **choices))
    width = max((len(line.target) for line in lines), default=0)
    for line in reversed(lines):
        if form == "jsonl":
            click.echo(msgspec.json.encode(line))
        else:
            fate = f"  [{line.reason}]" if line.held else ""
            columns = f"{line.time}  {line.target:<{width}}  {'held' if line.held else 'sent'}"
            click.echo(f"{columns}  {line.title}{fate}")
    if not lines:
        o.note("no such message is in the log" + "; see --held" * (not given["held"]))
