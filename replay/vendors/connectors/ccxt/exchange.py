"""An exchange of ccxt's as a vendor: its symbols, its listing and its links."""

import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from urllib.parse import quote

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors.base import LISTING, Account, Candles, Vendor
from jumpwatch.replay.vendors.connectors.ccxt.client import call, new_exchange, opened
from jumpwatch.replay.vendors.connectors.ccxt.history import History
from jumpwatch.replay.vendors.connectors.ccxt.quirks import QUIRKS, Market, Quirks
from jumpwatch.replay.vendors.connectors.ccxt.stream import CcxtStream
from jumpwatch.replay.vendors.errors import UnknownSymbol
from jumpwatch.replay.vendors.listing import Listed
from jumpwatch.replay.vendors.rest import Manners, Rest
from jumpwatch.replay.vendors.stream import Stream
from jumpwatch.replay.vendors.timing import Timing

_PAIR = re.compile(r"(?P<base>[^/:]+)/(?P<quote>[^/:]+)(?P<settled>:(?P=quote))?")
"""A spot pair, or the perpetual that is settled in its quote."""


class CcxtExchange(Vendor):
    concurrency = 1  # Requests that wait in ccxt's own throttle could not be held back in a ban.

    def __init__(self, exchange: str, account: Account) -> None:
        self.name, self.account = f"ccxt:{exchange}", account
        self.manners = Manners(self.name)
        if exchange in QUIRKS:  # Their data is public, and with a key ccxt asks about the account.
            account = replace(account, key=None, secret=None)
        self._new_exchange = partial(new_exchange, exchange, account)
        self._exchange, self._quirks = self._new_exchange(), QUIRKS.get(exchange, Quirks())
        self._history = History(self._exchange, self._quirks)

    def spell(self, symbol: str) -> str:
        """Where there is no spot, BTC/USDT can only mean the perpetual."""
        pair = _PAIR.fullmatch(symbol := symbol.upper())
        if pair and not pair["settled"] and self._exchange.has.get("spot") is False:
            return f"{symbol}:{pair['quote']}"
        return symbol

    def link(self, symbol: str) -> str | None:
        pair = _PAIR.fullmatch(symbol)
        if pair and (page := self._quirks.links.get("swap" if pair["settled"] else "spot")):
            own = (self._exchange.markets or {}).get(symbol, {}).get("baseName")  # kPEPE, UBTC.
            escaped = partial(quote, safe=":", errors="replace")
            return page.format(base=escaped(own or pair["base"]), quote=escaped(pair["quote"]))
        front = self._exchange.urls.get("www")
        return front if isinstance(front, str) else None

    @asynccontextmanager
    async def opened(self, rest: Rest) -> AsyncIterator[None]:
        async with opened(self._exchange, rest):
            yield

    def stream(self, rest: Rest, timing: Timing) -> Stream:
        markets = partial(self._markets, rest)
        return CcxtStream(self._exchange, self._new_exchange, markets, self._quirks, rest, timing)

    async def _markets(self, rest: Rest, reload: bool = False) -> dict[str, Market]:
        """They outlast a connection, so that the stream comes back even if the REST API is down."""
        if reload or not self._exchange.markets:
            slow = rest if self._exchange.markets else rest.unhurried()
            await call(slow, LISTING, lambda: self._exchange.load_markets(True))
        return {s: m for s, m in self._exchange.markets.items() if not self._quirks.is_alias(m)}

    async def listing(self, rest: Rest, ranked: bool) -> list[Listed]:
        if ranked and not self._exchange.has.get("fetchTickers"):
            raise InputError(f"{self.name} does not give turnovers: name symbols, without --top")
        markets = await self._markets(rest, reload=True)
        trading = [market for market in markets.values() if market.get("active") is not False]
        for kind in (self._quirks.main_markets, "swap"):
            if main := [market for market in trading if market.get(kind)]:
                trading, self._exchange.options["defaultType"] = main, kind  # For the tickers.
                break
        tickers = await call(rest, LISTING, self._exchange.fetch_tickers) if ranked else {}
        listing = []
        for market in trading:
            day, names = tickers.get(market["symbol"], {}), ("last", "high", "low", "baseVolume")
            price, high, low, volume = (day.get(name) or 0.0 for name in names)
            turnover = day.get("quoteVolume") or volume * price
            pair = market["symbol"], market["base"], market["quote"]
            listing.append(Listed(*pair, price, turnover, high, low))
        return listing

    async def history(
        self, rest: Rest, symbols: Sequence[str], start: int, end: int
    ) -> dict[str, Candles]:
        (symbol,) = symbols
        market = (self._exchange.markets or {}).get(symbol)
        if market is None or self._quirks.is_alias(market):
            raise UnknownSymbol
        return {symbol: await self._history.fetch(rest, symbol, start, end)}
