"""The dashboard's rows, kept in memory so that they can be filtered and sorted as a whole.

The stream is in order of publication. Searching it for the largest episodes of a week, for each
open page and every second or two, would take the core from detection.
"""

import asyncio
from collections.abc import Callable, Iterable
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

from jumpwatch.detector.bars import matches
from jumpwatch.detector.episode_rows import as_judged
from jumpwatch.detector.events import MARKET, SHOCKS, Event, episode_of
from jumpwatch.detector.filters import EventFilter, with_commas
from jumpwatch.detector.service.store.base import PAGE, START, EventStream
from jumpwatch.detector.times import parse_duration, parse_time

MOST_EVENTS = 20_000
"""In at most about 55 MB. Each counts once, whatever statuses it has had."""
_KEPT_FOR = 600
"""Seconds after the last request, so that a worker which nobody looks at holds nothing."""
_BREATH = 0.002


class Row(NamedTuple):
    """An episode, or an event of a kind that has none."""

    events: list[Event]
    """The last status of each, in the order of publication."""
    judged: list[Event]
    """What a filter sees."""
    symbol: str
    end: int
    newest: tuple[str, bool]
    """A market event stands above the episodes of its bar."""
    size: float
    rarity: float


SORTS = {
    "time": attrgetter("newest", "size", "symbol"),
    "size": attrgetter("size", "newest", "symbol"),
    "rank": attrgetter("rarity", "newest", "size", "symbol"),
}
"""The pages' table.js has the same orders."""


class Screener:
    def __init__(self, stream: EventStream) -> None:
        self._stream = stream
        self._reading: asyncio.Task[None] | None = None
        self._expiry: asyncio.TimerHandle | None = None
        self._forget()

    def _forget(self) -> None:
        self._events: dict[str, Event] = {}
        self._episodes: dict[str, dict[str, Event]] = {}
        self._rows: dict[str, Row] = {}
        self.after = START
        """The last entry that the rows have taken in."""
        self.whole = True
        """False once older events are left out."""

    async def rows(self, wanted: EventFilter, named: Callable[[str], bool]) -> list[Row]:
        """Those that pass as they stand now, of the symbols that are `named`.

        Incidents are among them only if that kind is asked for.
        """
        if self._expiry:
            self._expiry.cancel()
        self._expiry = asyncio.get_running_loop().call_later(_KEPT_FOR, self._forget)
        if not self._reading or self._reading.done():
            self._reading = asyncio.create_task(self._catch_up())
        await asyncio.shield(self._reading)  # A reader that gives up leaves its work to the next.
        symbols = set(filter(named, {row.symbol for row in self._rows.values()}))
        rows = [row for row in self._rows.values() if row.symbol in symbols]
        if "incident" not in wanted.kind:
            rows = [row for row in rows if row.events[-1].kind != "incident"]
        if wanted == EventFilter():
            return rows
        return [row for row in rows if any(map(wanted, row.judged))]

    async def _catch_up(self) -> None:
        """Reads back to the last entry seen. If that is gone, the stream is another: start anew."""
        found: dict[str, Event] = {}
        page, before = await self._stream.earlier(None, 1)
        newest, met = START, False
        while True:
            for entry in page:
                newest = newest if found else entry.id
                if met := entry.id == self.after:
                    break
                found.setdefault(entry.event.id, entry.event)
            if met or not before or len(found) >= MOST_EVENTS:
                break
            await asyncio.sleep(_BREATH)
            page, before = await self._stream.earlier(before)
        if not met:
            self._forget()
            self.whole = not before
        for count, name in enumerate(self._take(reversed(found.values())), 1):
            if own := self._episodes[name]:
                self._rows[name] = _row(list(own.values()))
            else:
                del self._episodes[name]
                self._rows.pop(name, None)
            if not count % PAGE:
                await asyncio.sleep(_BREATH)
        self.after = newest

    def _take(self, events: Iterable[Event]) -> Iterable[str]:
        """Gives the episodes that changed. An event goes where its last status does."""
        changed: dict[str, None] = {}

        def drop(name: str) -> None:
            episode = episode_of(self._events.pop(name))
            del self._episodes[episode][name]
            changed[episode] = None

        for event in events:
            if event.id in self._events:
                drop(event.id)
            self._events[event.id] = event
            self._episodes.setdefault(episode_of(event), {})[event.id] = event
            changed[episode_of(event)] = None
        for name in list(islice(self._events, max(len(self._events) - MOST_EVENTS, 0))):
            drop(name)
            self.whole = False
        return changed


def _row(events: list[Event]) -> Row:
    latest = events[-1]
    if latest.kind in SHOCKS:
        episode, judged = as_judged(events)
        end, sigmas = parse_time(episode.end), episode.size or 0.0
    else:
        end = parse_time(latest.until or latest.time) + parse_duration(latest.interval)
        sigmas, judged = 0.0, events
    stands = judged[0].status != "retracted"
    return Row(
        events=events,
        judged=judged,
        symbol=latest.symbol,
        end=end,
        newest=(min(event.time for event in events), latest.symbol == MARKET),
        size=stands * abs(judged[0].change),
        rarity=stands * ((latest.rarity or 0.0) + 1e-6 * sigmas),  # At the cap, σ decides.
    )


def searching(text: str) -> Callable[[str], bool]:
    """Any part of a name will do, in any case, unless a term is a pattern. Commas part terms."""
    terms = {text.strip().upper(), *with_commas([text.upper()])}
    patterns = [term if {"*", "?"} & {*term} else f"*{term}*" for term in terms]
    return lambda symbol: any(matches(symbol.upper(), each) for each in patterns)
