import asyncio
from collections import OrderedDict
from contextlib import suppress
from typing import Any

import click
from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from jumpwatch.cli import options as o
from jumpwatch.cli.servers import filter_options, redis_access
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.store import event_stream
from jumpwatch.printing import FORMATS, EventPrinter

_MOST_REMEMBERED = 100_000


@click.command()
@o.redis_options()
@o.option("--last", "Begin this many entries back.", type=click.IntRange(0, 10**6), default=10)
@filter_options
@o.option("--format", "How events are printed.", type=click.Choice(FORMATS), default="table")
@o.config_option
def tail(**given: Any) -> None:
    """Follow events in the terminal.

    \b
    Examples:
      jumpwatch tail --redis redis://localhost:6379
      jumpwatch tail --redis redis://localhost:6379 --symbol SPY --format jsonl
    """
    access, prefix = redis_access(given), given["prefix"]
    wanted, printer = o.build(EventFilter, given), EventPrinter(given["format"])

    async def follow(redis: Redis) -> None:
        entries, before = await event_stream.earlier_events(redis, prefix, None, given["last"] + 1)
        after, connected = before or "0-0", True
        if entries and not before:  # The stream is shorter than --last, and nothing is missed yet.
            printer.write(event for _, event in reversed(entries) if wanted(event))
            after = entries[0][0]
        unseen = _Unseen(after)
        while True:
            try:
                entries, reached = await event_stream.next_events(redis, prefix, after)
                if await event_stream.is_replaced(redis, prefix, after):
                    after = await event_stream.minute_before(redis, prefix, after)
                    continue
                if reached == after:
                    await _leave_replica(redis)
                elif await event_stream.is_trimmed(redis, prefix, after):
                    o.note("the stream no longer reaches back to here; events may be missing")
                after = reached
            except RedisError as error:
                if connected:
                    o.note(f"lost Redis at {access.address}, and waiting for it: {error}")
                connected = False
                await asyncio.sleep(1)
            else:
                connected = True
                printer.write(event for entry, event in entries if wanted(event) and unseen(entry))

    async def connect() -> None:
        async with access.connected() as redis:
            await follow(redis)

    asyncio.run(connect())


class _Unseen:
    """Passes each entry after `start` once, though a failover makes the reader go back."""

    def __init__(self, start: str) -> None:
        self._start = event_stream.entry_order(start)
        self._seen: OrderedDict[str, None] = OrderedDict()

    def __call__(self, entry: str) -> bool:
        if entry in self._seen or event_stream.entry_order(entry) <= self._start:
            return False
        self._seen[entry] = None
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.popitem(last=False)
        return True


async def _leave_replica(redis: Redis) -> None:
    """A demoted primary may never get another event, and refuses a reader nothing."""
    with suppress(ResponseError):
        if (await redis.info("replication")).get("role") != "master":
            await redis.connection_pool.disconnect()
