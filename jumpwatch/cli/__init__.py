"""The command line. A command parses, calls and prints, and is imported only when it is used."""

import codecs
import importlib
import io
import os
import sys
from typing import Any

import click

from jumpwatch.detector.errors import InputError, ServerError

_OF_CONTROL = "mute", "unmute", "star", "unstar", "budget", "quiet"
COMMANDS = (
    "watch",
    "follow",
    "unfollow",
    "demo",
    "scan",
    "daily",
    "inspect",
    "run",
    "feed",
    "notify",
    "status",
    "tail",
    "sent",
    *_OF_CONTROL,
    "backup",
    "restore",
    "replay",
    "simulate",
    "train",
    "evaluate",
    "reproduce",
    "curves",
)
_MODULES = {"restore": "backup", "unfollow": "follow"} | dict.fromkeys(_OF_CONTROL, "control")
"""Of commands that have no module of their own name."""


def load_command(name: str) -> click.Command:
    module = importlib.import_module(f"{__name__}.{_MODULES.get(name, name)}")
    command: click.Command = getattr(module, name)
    return command


class AnyCase(click.Choice[str]):
    """Unlike `case_sensitive=False`, it leaves the choices in the help as they are spelled."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        spellings = {each.lower(): each for each in self.choices}
        return super().convert(spellings.get(str(value).lower(), value), param, ctx)


def _take_choices_in_any_case(command: click.Command) -> None:
    for parameter in command.params:
        if type(parameter.type) is click.Choice:
            parameter.type = AnyCase(parameter.type.choices)
    for inner in getattr(command, "commands", {}).values():
        _take_choices_in_any_case(inner)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = load_command(cmd_name)
        _take_choices_in_any_case(command)
        return command

    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                is_ascii = codecs.lookup(stream.encoding).name == "ascii"
                stream.reconfigure(
                    encoding="utf-8" if is_ascii else None, errors="backslashreplace"
                )
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, ServerError) as error:
            click.echo(f"jumpwatch: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:  # As with `| head`. Python would complain again when it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(141)
        except KeyboardInterrupt:
            ctx.exit(130)


@click.group(cls=_Commands, context_settings={"show_default": True, "max_content_width": 100})
@click.version_option(package_name="jumpwatch")
def main() -> None:
    """Detect price jumps in bars, live from an exchange or from Kafka, or from files.

    \b
    Examples:
      jumpwatch watch binance --top 50 --to tgram://TOKEN/CHAT
      jumpwatch demo
      jumpwatch scan export.csv
      jumpwatch run --kafka localhost:9092 --redis redis://localhost:6379
    """
