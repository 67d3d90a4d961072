from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeVar, cast

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import on_store, store_options
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.filters import with_commas
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.store.sqlite.store import SqliteStore
from jumpwatch.replay.vendors.backfill import some_of
from jumpwatch.watch import symbols

Result = TypeVar("Result")


@click.command()
@click.argument("typed", nargs=-1, metavar="[SYMBOL]...")
@click.option("--reset", help="Forget every follow and unfollow.", is_flag=True)
@store_options
@o.config_option
def follow(typed: tuple[str, ...], reset: bool, **given: Any) -> None:
    """Add symbols to `watch` without a restart, or list those that it follows.

    A SYMBOL may be a pattern. It is followed until `unfollow`, despite any --exclude.

    \b
    Examples:
      jumpwatch follow solusdt 'PEPE*'
      jumpwatch follow
    """
    if reset and typed:
        raise InputError("--reset takes no symbols")
    if reset:
        _on_folder(given, symbols.reset)
        click.echo("following what the arguments of `watch` choose")
    elif typed:
        words = _on_folder(given, partial(symbols.follow, typed=_words(typed)))
        click.echo(f"following {some_of(words)}")
    else:
        rows = _on_folder(given, symbols.origins, changes=False)
        width = max((len(symbol) for symbol, _ in rows), default=0)
        lines = (f"{symbol:<{width}}  {origin}" for symbol, origin in rows)
        click.echo("\n".join(lines) or "`watch` has not chosen its symbols yet")


@click.command()
@click.argument("typed", nargs=-1, required=True, metavar="SYMBOL...")
@store_options
@o.config_option
def unfollow(typed: tuple[str, ...], **given: Any) -> None:
    """Take symbols from `watch` without a restart.

    A SYMBOL may be a pattern. It stays out until `follow`, even if --top would choose it.

    \b
    Examples:
      jumpwatch unfollow funusdt
      jumpwatch unfollow '*TRY' --data /var/lib/jumpwatch
    """
    words = _on_folder(given, partial(symbols.unfollow, typed=_words(typed)))
    click.echo(f"no longer following {some_of(words)}")


def _words(typed: tuple[str, ...]) -> tuple[str, ...]:
    if not (words := with_commas(typed)):
        raise InputError("name a symbol, or a pattern such as 'SOL*'")
    return words


def _on_folder(
    given: o.Options, action: Callable[[SqliteStore], Awaitable[Result]], changes: bool = True
) -> Result:
    if given["redis"] and not given["data"]:
        raise InputError(
            "`follow` and `unfollow` are for `watch`: give its --data, not --redis. "
            "On Kafka, the symbols are those that `feed` was started with"
        )

    async def act(store: Store) -> Result:
        result = await action(cast(SqliteStore, store))
        if not await store.reports():
            o.note("`watch` is not running in this folder; this holds from its next start")
        return result

    return on_store(given | {"redis": None}, act, controls=changes)
