"""The commands that change what people hear, while `watch` or `notify` runs or not."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import on_store, store_options
from jumpwatch.detector.bars import matches_any
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.filters import with_commas
from jumpwatch.detector.market.reader import known_symbols
from jumpwatch.detector.service.control.state import (
    USUAL_MUTE,
    Control,
    change_control,
    mute_length,
    read_control,
)
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.times import parse_time
from jumpwatch.paging.budget import checked_budget
from jumpwatch.paging.hours import checked_hours
from jumpwatch.paging.wording import clock

_common = o.options(store_options, o.config_option)
_target_option = click.option(
    "--target", help="Only for the person of this name. Can repeat.", multiple=True
)


def _apply(
    given: o.Options, change: Callable[[Control], None] | None, patterns: Sequence[str] = ()
) -> Control:
    """Gives what holds afterwards. It warns of `patterns` that no symbol fits."""

    async def act(store: Store) -> Control:
        if not change:
            return await read_control(store)
        control = await change_control(store, change)
        known: set[str] = set()
        with suppress(*store.errors):  # An earlier release's database knows no markets.
            known.update(map(str.upper, await known_symbols(store) if patterns else ()))
        for pattern in patterns if known else ():
            if not any(matches_any(each, pattern.upper().strip()) for each in known):
                like = min((each for each in known if each.startswith(pattern.upper())), default="")
                o.note(f"no recent symbol fits {pattern}" + f"; did you mean {like}?" * bool(like))
        return control

    return on_store(given, act, controls=bool(change))


def _print(lines: Iterable[str], otherwise: str) -> None:
    click.echo("\n".join(lines) or otherwise)


def _print_mutes(control: Control) -> None:
    ends = ((each.symbol, parse_time(each.until)) for each in control.muting())
    lines = (f"{name} is muted until {clock(end, None, '%Y-%m-%d %H:%M %Z')}" for name, end in ends)
    _print(lines, "nothing is muted")


def _print_people(control: Control, names: Sequence[str]) -> None:
    for name in control.named(names):
        own = control.people[name]
        budget = f"a budget of {own.budget:g} a day" if own.budget else "no budget"
        quiet = f"quiet hours {own.quiet_hours} in {own.zone or 'local time'}"
        click.echo(f"{name}: {budget}, {quiet if own.quiet_hours else 'no quiet hours'}")


@click.command()
@click.argument("pattern", required=False)
@click.option("--for", "length", help="How long, as in 30m, 4h or 2d.", default=USUAL_MUTE)
@_common
def mute(pattern: str | None, length: str, **given: Any) -> None:
    """Send people nothing of some symbols for a while, or list the mutes.

    Webhooks and topics still get every event. The next message afterwards says what was missed.

    \b
    Examples:
      jumpwatch mute FUNUSDT
      jumpwatch mute 'SOL*' --for 2d --redis redis://localhost:6379
    """
    if pattern is None:
        _print_mutes(_apply(given, None))
    else:
        _print_mutes(_apply(given, lambda c: c.mute(pattern, mute_length(length)), [pattern]))


@click.command()
@click.argument("pattern")
@_common
def unmute(pattern: str, **given: Any) -> None:
    """End a mute early.

    \b
    Examples:
      jumpwatch unmute 'SOL*'
    """
    _print_mutes(_apply(given, lambda control: control.unmute(pattern)))


@click.command()
@click.argument("symbols", nargs=-1)
@_common
def star(symbols: tuple[str, ...], **given: Any) -> None:
    """Let some symbols need a smaller move to be sent, or list those that have a star.

    \b
    Examples:
      jumpwatch star BTCUSDT ETHUSDT
    """
    names = with_commas(symbols)
    if patterns := [each for each in names if {*each} & {*"*?"}]:
        raise InputError(f"a star is for one symbol, and {patterns[0]} is a pattern")
    control = _apply(given, (lambda control: control.star(names)) if names else None, names)
    _print(control.stars, "no symbol has a star")


@click.command()
@click.argument("symbols", nargs=-1, required=True)
@_common
def unstar(symbols: tuple[str, ...], **given: Any) -> None:
    """Take symbols' stars away.

    \b
    Examples:
      jumpwatch unstar ETHUSDT
    """
    names = [*symbols, *with_commas(symbols)]
    _print(_apply(given, lambda control: control.unstar(names)).stars, "no symbol has a star")


@click.command()
@click.argument("per_day", metavar="[N|off]", required=False)
@_target_option
@_common
def budget(per_day: str | None, target: tuple[str, ...], **given: Any) -> None:
    """Change how many messages a day people get, or list each one's budget.

    \b
    Examples:
      jumpwatch budget 5
      jumpwatch budget off --target desk
    """

    def change(control: Control) -> None:
        text = str(per_day).strip().lower()
        try:
            number = None if text in ("off", "none") else float(text)
        except ValueError:
            raise InputError(f"a budget is a number of messages, or `off`, not {text!r}") from None
        control.prefer(target, budget=checked_budget(number))

    _print_people(_apply(given, None if per_day is None else change), target)


@click.command()
@click.argument("hours", metavar="[HH:MM-HH:MM|off]", required=False)
@_target_option
@_common
def quiet(hours: str | None, target: tuple[str, ...], **given: Any) -> None:
    """Change people's quiet hours, or list them.

    In those hours, by each person's zone, only a record is sent. One digest follows.

    \b
    Examples:
      jumpwatch quiet 22:00-07:00
      jumpwatch quiet off --target desk
    """

    def change(control: Control) -> None:
        control.prefer(target, quiet_hours=checked_hours(hours))

    _print_people(_apply(given, change if hours else None), target)
