"""Pages of an exchange's candles, from as far back as it will give them."""

import asyncio
import logging
import time
from typing import Any

import ccxt
import numpy as np

from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.times import DAY, MINUTE
from jumpwatch.replay.vendors.base import MILLISECOND, Candles, candles
from jumpwatch.replay.vendors.connectors.ccxt.client import call
from jumpwatch.replay.vendors.connectors.ccxt.quirks import Quirks
from jumpwatch.replay.vendors.rest import Rest

_SMALLEST_PAGE = 100
_MARGIN = 10 * MINUTE
"""The oldest date that an exchange accepts is found this closely, and moves on meanwhile."""


class History:
    def __init__(self, exchange: Any, quirks: Quirks) -> None:
        self._exchange, self._quirks = exchange, quirks
        self._reach: int | None = None
        """The age of the oldest candles that it gives, once it has refused older ones."""
        self._next_page_at = 0.0

    async def fetch(self, rest: Rest, symbol: str, start: int, end: int) -> Candles:
        pages, first = [candles([])], True
        while start < end and self._exchange.has.get("fetchOHLCV"):
            page, first = await self._page(rest, symbol, start, may_refuse=first), False
            if page is None:
                start = await self._oldest_accepted(rest, symbol, start)
                continue
            pages.append(page)
            last = int(page[:, 0].max(initial=0)) * MILLISECOND
            # Some answer for a window of time, so an empty page need not be the last.
            start = last + MINUTE if last >= start else start + (self._size(symbol) - 2) * MINUTE
        return np.concatenate(pages)

    async def _oldest_accepted(self, rest: Rest, symbol: str, refused: int) -> int:
        """By bisection. The date was not the cause if all are refused, or it is no longer."""
        now = rest.clock.now() // MINUTE * MINUTE
        if self._reach is not None and now - self._reach > refused:
            return now - self._reach
        low, high = refused, now
        while high - low > _MARGIN:
            middle = (low + high) // 2 // MINUTE * MINUTE
            if await self._page(rest, symbol, middle, may_refuse=True) is None:
                low = middle
            else:
                high = middle
        if high == now or await self._page(rest, symbol, refused, may_refuse=True) is not None:
            return refused
        self._reach = now - high - _MARGIN
        days = round(self._reach / DAY, 1)
        log(logging.WARNING, f"{rest.manners.vendor} refuses history older than {days} days")
        return now - self._reach

    async def _page(self, rest: Rest, symbol: str, start: int, may_refuse: bool) -> Candles | None:
        """None if it `may_refuse`, and does."""

        async def request() -> Candles | None:
            # Exchanges differ on whether a window has its ends, so pages overlap.
            since = (start - MINUTE) // MILLISECOND
            try:
                rows = await self._exchange.fetch_ohlcv(symbol, "1m", since, self._size(symbol))
            except ccxt.BadRequest as error:
                if may_refuse and not isinstance(error, ccxt.BadSymbol):
                    return None
                raise
            self._next_page_at = time.monotonic() + self._quirks.page_gap(len(rows))
            return candles(row[:6] for row in rows if row[0])

        await asyncio.sleep(self._next_page_at - time.monotonic())
        page: Candles | None = await call(rest, symbol, request)
        return page

    def _size(self, symbol: str) -> int:
        market, features = self._exchange.markets.get(symbol, {}), self._exchange.features or {}
        own = features.get(market.get("type")) or {}
        own = own.get(market.get("subType")) or own
        stated = self._quirks.page or (own.get("fetchOHLCV") or {}).get("limit")
        return max(int(stated or _SMALLEST_PAGE), 3)
