"""Reads the markets' overviews and their symbols from a store, at little cost to detection."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from jumpwatch.detector.engine.market_returns import ABSENT, PAGE_BARS, as_one_part, read_returns
from jumpwatch.detector.market.overview import MOST_BARS, Overview, overviews, reach
from jumpwatch.detector.market.series import Markets
from jumpwatch.detector.service.store.base import FEWEST_PAGES, RETURNS_BYTES, Store

_MOST_SPANS = 8
_REST = 10
"""An answer stands for so many times the processor time that it took, even if bars keep coming."""

Sums = dict[str, dict[int, bytes]]
Result = TypeVar("Result")


class _Answer(NamedTuple):
    sums: Sums
    stands_until: float
    overviews: list[Overview]


class _Page(NamedTuple):
    sums: bytes
    returns: bytes


class OverviewReader:
    """All who ask share one answer for each span. A page is read again only if it has grown."""

    def __init__(self, store: Store) -> None:
        self._stored, self._turn = store.markets, asyncio.Lock()
        self._answers: dict[int, _Answer] = {}
        self._pages: dict[str, dict[int, _Page]] = {}
        self._spent = 0.0

    async def read(self, span: int) -> list[Overview]:
        async with self._turn:
            answer = self._answers.pop(span, None)
            if not answer or time.monotonic() >= answer.stands_until:
                sums = await self._stored.latest_sums(MOST_BARS // PAGE_BARS + 1)
                if not answer or sums != answer.sums:
                    answer = await self._answer(sums, span)
            self._answers = dict([*self._answers.items(), (span, answer)][-_MOST_SPANS:])
            return answer.overviews

    async def _answer(self, sums: Sums, span: int) -> _Answer:
        self._spent = 0.0
        pages: dict[str, dict[int, bytes]] = {}
        joined = {name: b"".join(own.values()) for name, own in sums.items()}
        markets = Markets(joined, lambda name, page: pages[name].get(page))
        for market in markets.all:
            wanted = market.pages_for(*reach(market, span))
            pages[market.name] = await self._returns(market.name, wanted, sums[market.name])
        found = await self._in_thread(lambda: overviews(markets, span))
        return _Answer(sums, time.monotonic() + _REST * self._spent, found)

    async def _returns(
        self, market: str, wanted: list[int], sums: dict[int, bytes]
    ) -> dict[int, bytes]:
        """One page at a time, since each may have megabytes. It keeps about what a store does."""
        before = self._pages.get(market, {})
        kept = self._pages[market] = {n: p for n, p in before.items() if p.sums == sums.get(n)}
        for page in (each for each in reversed(wanted) if each not in kept):
            if not (stored := await self._stored.returns(market, [page])):
                break
            kept[page] = _Page(sums[page], await self._in_thread(as_one_part, stored[page]))
        found = {page: each.returns for page, each in kept.items()}
        while len(kept) > FEWEST_PAGES and sum(len(found[page]) for page in kept) > RETURNS_BYTES:
            del kept[min(kept)]
        return found

    async def _in_thread(self, work: Callable[..., Result], *arguments: object) -> Result:
        def timed() -> Result:
            began, result = time.thread_time(), work(*arguments)
            self._spent += time.thread_time() - began
            return result

        return await asyncio.to_thread(timed)


async def known_symbols(store: Store) -> set[str]:
    """Those that have not left their market. Symbols in differences belong to none."""
    found: set[str] = set()

    def add(page: bytes) -> None:
        for names, _ in read_returns(page):
            found.update(names)

    for market, pages in (await store.markets.latest_sums(ABSENT // PAGE_BARS + 1)).items():
        for page in (await store.markets.returns(market, list(pages))).values():
            await asyncio.to_thread(add, page)
    return found
