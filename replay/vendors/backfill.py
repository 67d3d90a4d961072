"""Fetches what symbols have missed, and sends it in order of time, marked as backfill."""

import asyncio
import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.tasks import cancel
from jumpwatch.detector.times import MINUTE, SECOND
from jumpwatch.replay.vendors.base import MILLISECOND, Candles, Vendor, between
from jumpwatch.replay.vendors.errors import Unanswered, UnknownSymbol
from jumpwatch.replay.vendors.ledger import AT_ONCE, Ledger
from jumpwatch.replay.vendors.rest import Rest
from jumpwatch.replay.vendors.sink import Advance

_BARS_A_SLICE = 500_000
"""24 MB. A slice of time is fetched for all symbols before any of it is sent."""
_PAGE = 1000
"""Minutes. A slice is whole pages, and at least one, so that slicing costs no requests."""


class Backfill:
    """Since bars are sent in order, the sink's last times say where to resume after any cut."""

    def __init__(self, vendor: Vendor, rest: Rest, ledger: Ledger, settle: float) -> None:
        self._vendor, self._rest, self._ledger, self._settle = vendor, rest, ledger, settle
        self.unknown: list[str] = []
        self.failed: dict[str, Unanswered] = {}
        """Those that were given up. They get no later slice, so a new try could still fill them."""
        self.sent = 0
        self._ends: dict[str, int] = {}

    async def run(self, ends: Mapping[str, int], advance: Advance = lambda share: None) -> None:
        """Send each symbol's missing bars before its end."""
        starts, now = self._ledger.next, self._rest.clock.now() // MINUTE * MINUTE
        self._ends = {s: min(end, now) for s, end in ends.items() if s in starts}
        self._ends = {symbol: end for symbol, end in self._ends.items() if starts[symbol] < end}
        if not self._ends:
            advance(1.0)
            return
        first, last = min(map(starts.__getitem__, self._ends)), max(self._ends.values())
        span = max(_BARS_A_SLICE // len(self._ends) // _PAGE, 1) * _PAGE * MINUTE
        for start in range(first, last, span):
            end = min(start + span, last)
            await self._slice(start, end, (end - start) / (last - first), advance)

    async def _slice(self, start: int, end: int, share: float, advance: Advance) -> None:
        """Half of its share is the fetching, and half the sending."""
        await asyncio.sleep(max(self._settle - (self._rest.clock.now() - end) / SECOND, 0))
        starts, size = self._ledger.next, self._vendor.symbols_a_request
        due = [s for s, own in self._ends.items() if max(starts.get(s, end), start) < min(own, end)]
        batches = [due[at : at + size] for at in range(0, len(due), size)]
        found: dict[str, Candles] = {}
        waiting = iter(batches)

        async def work() -> None:
            for batch in waiting:
                found.update(await self._fetch(batch, start, end))
                advance(share / 2 / len(batches))

        workers = [asyncio.create_task(work()) for _ in range(self._vendor.concurrency)]
        try:
            await asyncio.gather(*workers)
        finally:
            await cancel(workers)
        found = {symbol: found[symbol] for symbol in due if len(found.get(symbol, ()))}
        total = sum(map(len, found.values()))
        for bars in in_order(found):
            await self._ledger.send_history(bars)
            await asyncio.sleep(0)  # The stream is read, even if the sink never waits.
            self.sent += len(bars)
            advance(share / 2 * len(bars) / total)
        if not total:
            advance(share / 2 if batches else share)

    async def _fetch(self, symbols: Sequence[str], start: int, end: int) -> dict[str, Candles]:
        starts = {symbol: max(self._ledger.next.get(symbol, end), start) for symbol in symbols}
        end, clock = min(end, max(map(self._ends.__getitem__, symbols))), self._rest.clock
        asked = clock.now() - clock.skew
        try:
            found = await self._vendor.history(self._rest, symbols, min(starts.values()), end)
        except UnknownSymbol:
            if len(symbols) > 1:
                half = len(symbols) // 2
                known = await self._fetch(symbols[:half], start, end)
                return known | await self._fetch(symbols[half:], start, end)
            self.unknown += symbols
        except Unanswered as error:
            self.failed |= dict.fromkeys(symbols, error.with_traceback(None))
        else:
            # The reply may have shown that our clock is ahead, and its last candle unfinished.
            finished = (asked + clock.skew - int(self._settle / 2 * SECOND)) // MINUTE * MINUTE
            return {
                symbol: between(
                    found[symbol], starts[symbol], min(end, finished, self._ends[symbol])
                )
                for symbol in symbols
                if symbol in found
            }
        for symbol in symbols:
            del self._ends[symbol]
        return {}

    def report(self) -> None:
        if self.sent:
            log(logging.INFO, "filled from the REST API", bars=self.sent)
        if self.failed:
            symbols, cause = some_of(list(self.failed)), str([*self.failed.values()][-1])
            log(logging.ERROR, "could not fill the missing bars", symbols=symbols, cause=cause)


def some_of(symbols: Sequence[str], most: int = 20, joint: str = ", ") -> str:
    more = f" and {len(symbols) - most:,} more" if len(symbols) > most else ""
    return joint.join(symbols[:most]) + more


def in_order(found: Mapping[str, Candles]) -> Iterator[Bars]:
    """Merges a few minutes at a time, so that the slice is never copied whole."""
    if not found:
        return
    names, tables = np.array(list(found), object), list(found.values())
    first, last = min(rows[0, 0] for rows in tables), max(rows[-1, 0] for rows in tables)
    step = max(AT_ONCE // len(tables), 1) * (MINUTE // MILLISECOND)
    edges = np.arange(first, last + step + 1, step)
    cuts = np.array([np.searchsorted(rows[:, 0], edges) for rows in tables]).T
    for lows, highs in zip(cuts[:-1], cuts[1:], strict=True):  # noqa: RUF007
        parts = zip(tables, lows.tolist(), highs.tolist(), strict=True)
        rows = np.concatenate([table[low:high] for table, low, high in parts])
        if len(rows):
            order = np.argsort(rows[:, 0], kind="stable")
            time, opens, high, low, close, volume = np.ascontiguousarray(rows[order].T)
            symbols = names.repeat(highs - lows)[order].tolist()
            times, backfill = time.astype(np.int64) * MILLISECOND, np.ones(len(rows), bool)
            yield Bars(symbols, times, close, opens, high, low, volume, backfill)
