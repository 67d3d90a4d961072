"""Waits for a feed from an exchange."""

import time

from tests.support.vendors.following import happened


async def flowing(feed, symbols):
    """Minutes happen until all have the latest, since a subscription may yet be on the move."""
    server, last = feed.server, feed.sink.last

    def have_it():
        return all(last.get(symbol) == server.times[server.known - 1] for symbol in symbols)

    for minute in range(server.known, len(server.times)):
        await feed.stream(minute + 1)
        until = time.monotonic() + 1
        await feed.until(lambda until=until: have_it() or time.monotonic() > until)
        if have_it():
            break
    rows = [row for row in sorted(feed.sink.rows) if row[0] in symbols]
    assert rows == happened(server, symbols)
