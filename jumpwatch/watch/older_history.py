"""Ranks moves among the days before the warm-up too, which are fetched while live bars flow.

A symbol's whole days go through a scratch engine, whose daily maxima then replace the live ones.
The days of the warm-up are among them, so there is no seam, and doing it twice changes nothing.
"""

import asyncio
import logging
import math
import time
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.market_returns import page_parts
from jumpwatch.detector.engine.outcome import Outcome
from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.store.sqlite.journal import AT_ONCE
from jumpwatch.detector.service.store.sqlite.store import SqliteStore
from jumpwatch.detector.stages.episodes import Episodes
from jumpwatch.detector.stages.episodes.earlier_days import (
    daily_maxima,
    past_days,
    replace_first_days,
)
from jumpwatch.detector.stages.episodes.path import Symbol
from jumpwatch.detector.stages.episodes.ranks import DAYS
from jumpwatch.detector.times import format_time
from jumpwatch.replay.vendors.archive import Archive
from jumpwatch.replay.vendors.backfill import in_order
from jumpwatch.replay.vendors.base import MILLISECOND
from jumpwatch.replay.vendors.errors import Unanswered

_LOOK_EVERY, _SAVE_EVERY, _RETRY_AFTER = 2.0, 120.0, 3600.0
_PAUSE = 0.002
"""Seconds after each batch of the scratch engine, in which live bars have the event loop."""


class Live(Protocol):
    symbols: frozenset[str]

    @property
    def markets(self) -> Markets: ...

    async def amend(self, change: Callable[[], None]) -> bool: ...


class _Found(NamedTuple):
    replaces: int
    maxima: Array
    start: int | None
    """The time from which the vendor gave all that it has, if it did."""


class OlderHistory:
    def __init__(self, live: Live, store: SqliteStore, new_markets: Callable[[], Markets]) -> None:
        self._live, self._store, self._new_markets = live, store, new_markets
        self._unsaved: dict[str, _Found] = {}
        self._next_try: dict[str, float] = {}

    async def _take(self, outcome: Outcome, config: EngineConfig) -> None:
        """A scratch engine's returns lengthen the market's past. Its events go nowhere."""
        await self._store.markets.add_earlier(list(page_parts(outcome, config)))
        await asyncio.sleep(_PAUSE)

    async def run(self, archive: Archive) -> None:
        """For as long as a connection lasts. No failure here may end the live bars."""
        while True:
            try:
                await self._round(archive)
            except Exception:
                log(logging.ERROR, "the older history failed", traceback=traceback.format_exc())
                await asyncio.sleep(_RETRY_AFTER)
            await asyncio.sleep(_LOOK_EVERY)

    async def _round(self, archive: Archive) -> None:
        own = {name: symbol for name in self._live.symbols if (symbol := archive.symbol_of(name))}
        tries = self._next_try = {name: self._next_try.get(name, 0) for name in sorted(own)}
        began = saved = time.monotonic()
        due = [s for s in tries if tries[s] <= began and _find(self._live.markets, s)]
        done = await self._store.journal.older_history() if due else {}
        wanted = [s for s in due if self._span(s, archive.start, *done.get(s, ()))]
        tries |= dict.fromkeys({*due} - {*wanted}, math.inf)
        if wanted:
            what = "fetching the older history in the background, to rank moves among more days"
            log(logging.INFO, what, symbols=len(wanted), since=format_time(archive.start)[:10])
        for name in wanted:
            if name in self._live.symbols and (span := self._span(name, archive.start)):
                tries[name] = await self._fetch(archive, name, own[name], *span)
            if time.monotonic() > saved + _SAVE_EVERY:
                await self._save()
                saved = time.monotonic()
        await self._save()
        if days := self._days_seen(wanted).values():
            what = f"done with the older history: moves are ranked among up to {max(days)} days"
            log(logging.INFO, what, fewest=min(days), seconds=round(time.monotonic() - began))

    def _span(
        self, name: str, start: int, done_from: float = math.inf, had: int = 0
    ) -> tuple[int, int, int] | None:
        """The start and end of the whole days to fetch, and how many days it has in that time.

        None if it lacks none, or still has the days that it `had` from an earlier fetch.
        """
        if not (found := _find(self._live.markets, name)):
            return None
        symbol, segments = found[0], found[1].grid.segments
        dates, firsts = np.unique(segments["day"], return_index=True)
        opens, today = segments["open"][firsts], int(np.searchsorted(dates, symbol.path["date"]))
        start, own = max(start, int(opens[max(today + 1 - DAYS, 0)])), past_days(symbol)
        first_date = segments["day"][np.searchsorted(segments["close"], start, "right")]
        if own >= today - np.searchsorted(dates, first_date) or (done_from <= start and own >= had):
            return None
        return start, int(opens[today]), own

    async def _fetch(self, archive: Archive, name: str, symbol: str, *span: int) -> float:
        """Gives the time of its next try."""
        start, end, own = span
        rows, failure = await archive.fetch(symbol, start, end)
        scratch = self._new_markets()
        engine = list(scratch.engines.values())[scratch.router[name]]
        for at in range(0, len(rows), AT_ONCE):
            for bars in in_order({name: rows[at : at + AT_ONCE]}):
                await self._take(engine.push(bars), engine.config)
        await self._take(engine.finish(), engine.config)
        found = _find(scratch, name)
        maxima = daily_maxima(found[0]) if found else np.zeros((0, 0))
        self._unsaved[name] = _Found(own, maxima, None if failure else start)
        if failure:
            reached = format_time(int(rows[0, 0]) * MILLISECOND if len(rows) else end)[:10]
            what = f"{archive.vendor.name} gave no older history"
            log(logging.WARNING, what, symbol=name, before=reached, cause=str(failure) or "unknown")
        passing = isinstance(failure, Unanswered) and failure.may_pass
        return time.monotonic() + _RETRY_AFTER if passing else math.inf

    async def _save(self) -> None:
        """A lost connection must not come between the change and its checkpoint."""
        batch, self._unsaved = self._unsaved, {}
        if batch:
            await asyncio.shield(self._merge_and_record(batch))

    async def _merge_and_record(self, batch: dict[str, _Found]) -> None:
        def merge() -> None:
            for name, each in batch.items():
                if found := _find(self._live.markets, name):
                    replace_first_days(found[0], each.replaces, each.maxima)

        if not await self._live.amend(merge):
            self._next_try |= dict.fromkeys(batch, time.monotonic() + _RETRY_AFTER)
            return
        seen = self._days_seen(batch)
        done = {s: (start, seen[s] - 1) for s in seen if (start := batch[s].start)}
        with suppress(ServerError):  # It only spares the next start some requests.
            await self._store.journal.add_older_history(done)

    def _days_seen(self, names: Collection[str]) -> dict[str, int]:
        found = {name: _find(self._live.markets, name) for name in names}
        return {name: min(past_days(each[0]) + 1, DAYS) for name, each in found.items() if each}


def _find(markets: Markets, name: str) -> tuple[Symbol, EngineConfig] | None:
    """Views of its state, if it has had a bar. They hold until the next batch."""
    engine = list(markets.engines.values())[markets.router[name]]
    if (row := engine.symbols.rows.get(name)) is None:
        return None
    symbol = Symbol(*(engine.symbols.state[Episodes.state.name][f][row] for f in Symbol._fields))
    return (symbol, engine.config) if symbol.path["count"] else None
