import asyncio
from collections import OrderedDict
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import filter_options, store_of, store_options
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.store.base import START, Store, entry_order
from jumpwatch.printing import FORMATS, EventPrinter

_MOST_REMEMBERED = 100_000


@click.command()
@store_options
@o.option("--last", "Begin this many entries back.", type=click.IntRange(0, 10**6), default=10)
@filter_options
@o.option("--format", "How events are printed.", type=click.Choice(FORMATS), default="table")
@o.config_option
def tail(**given: Any) -> None:
    """Follow events in the terminal.

    \b
    Examples:
      jumpwatch tail
      jumpwatch tail --redis redis://localhost:6379 --symbol SPY --format jsonl
    """
    opened = store_of(given)
    wanted, printer = o.build(EventFilter, given), EventPrinter(given["format"])

    async def follow(store: Store) -> None:
        events = store.events
        entries, before = await events.earlier(None, given["last"] + 1)
        after, connected = before or START, True
        if entries and not before:  # The stream is shorter than --last, and nothing is missed yet.
            printer.write(each.event for each in reversed(entries) if wanted(each.event))
            after = entries[0].id
        unseen = _Unseen(after)
        while True:
            try:
                entries, reached = await events.later(after)
                if back := await events.rewound(after):
                    after = back
                    continue
                if reached == after:
                    await events.follow_primary()
                elif await events.is_trimmed(after):
                    o.note("the stream no longer reaches back to here; events may be missing")
                after = reached
            except store.errors as error:
                if connected:
                    o.note(f"lost {store.name}, and waiting for it: {error}")
                connected = False
                await asyncio.sleep(1)
            else:
                connected = True
                printer.write(e.event for e in entries if wanted(e.event) and unseen(e.id))

    async def connect() -> None:
        async with opened as store:
            await follow(store)

    asyncio.run(connect())


class _Unseen:
    """Passes each entry after `start` once, though a failover makes the reader go back."""

    def __init__(self, start: str) -> None:
        self._start = entry_order(start)
        self._seen: OrderedDict[str, None] = OrderedDict()

    def __call__(self, entry: str) -> bool:
        if entry in self._seen or entry_order(entry) <= self._start:
            return False
        self._seen[entry] = None
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.popitem(last=False)
        return True
