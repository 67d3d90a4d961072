import asyncio
from typing import Any, get_args

import click
from redis.asyncio import Redis
from redis.exceptions import RedisError

from detector.events import Kind
from detector.service import stream
from jumpwatch.cli import options as o
from jumpwatch.cli.servers import redis_access
from jumpwatch.printing import FORMATS, EventPrinter


@click.command()
@o.redis_options
@o.option("--last", "Begin this many entries back.", type=click.IntRange(0, 10**6), default=10)
@o.option("--symbol", "Only this symbol.")
@o.option("--kind", "Only this kind.", type=click.Choice(get_args(Kind)))
@o.option(
    "--min-return", "Only moves this large, such as 0.01.", type=click.FloatRange(0), default=0
)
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
    wanted, printer = o.build(stream.EventFilter, given), EventPrinter(given["format"])

    async def follow(redis: Redis) -> None:
        after = (await stream.earlier_events(redis, prefix, None, given["last"] + 1))[1] or "0-0"
        connected = True
        while True:
            try:
                if await stream.is_trimmed(redis, prefix, after):
                    o.note("the stream no longer reaches back to here; events may be missing")
                    after = "0-0"
                entries, after = await stream.next_events(redis, prefix, after)
            except RedisError as error:
                if connected:
                    o.note(f"lost Redis at {access.address}, and waiting for it: {error}")
                connected = False
                await asyncio.sleep(1)
            else:
                connected = True
                printer.write(event for _, event in entries if wanted(event))

    async def connect() -> None:
        async with access.connected() as redis:
            await follow(redis)

    asyncio.run(connect())
