"""The log of messages to people: those that were sent, and those that were held back, with why."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Any, Literal

import msgspec

from jumpwatch.detector.service.store.base import LogEntry, Store

Held = Literal["budget", "muted", "quiet_hours", "filter", "refused", "told"]
_PAGE = 500


class Line(msgspec.Struct, kw_only=True, omit_defaults=True):
    """docs/control.md describes each field."""

    time: str
    target: str
    title: str
    body: str
    changes: dict[str, float]
    facts: list[Any]
    episodes: list[str]
    held: Held | None = None
    reason: str | None = None
    logged: str
    id: str
    """A line replaces any earlier one with its id."""
    number: int = 0
    """Its place in the log, which the store gives it."""


_decode = msgspec.json.Decoder(Line).decode


async def add_lines(store: Store, lines: Iterable[Line]) -> None:
    entries = [LogEntry(each.id, not each.held, msgspec.json.encode(each)) for each in lines]
    await store.messages.add(entries)


async def read_lines(
    store: Store,
    limit: int,
    *,
    held: bool,
    told: bool = False,
    wanted: Callable[[Line], bool] = lambda line: True,
    before: int | None = None,
    after: int = 0,
) -> list[Line]:
    """Newest first, between two numbers. An episode that was `told` already is no message."""
    found: list[Line] = []
    while len(found) < limit:
        page = await store.messages.page(before, after, _PAGE, sent_only=not (held or told))
        for number, stored in page:
            line, before = _decode(stored), number
            line.number = number
            if (told if line.held == "told" else held or not line.held) and wanted(line):
                found.append(line)
        if len(page) < _PAGE:
            break
        await asyncio.sleep(0.005)  # Leaves the core to detection.
    return found[:limit]
