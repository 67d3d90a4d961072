"""Any exchange whose candles ccxt can stream."""

import difflib
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any
from urllib.parse import quote, urlsplit

import ccxt
import ccxt.pro
import numpy as np
from multidict import CIMultiDict

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.vendors.base import LISTING, MILLISECOND, Account, Candles, Vendor, candles
from jumpwatch.replay.vendors.connectors.ccxt_stream import CcxtStream, cause_of
from jumpwatch.replay.vendors.errors import Unanswered, UnknownSymbol
from jumpwatch.replay.vendors.listing import Listed
from jumpwatch.replay.vendors.rest import Manners, Rest
from jumpwatch.replay.vendors.stream import Stream
from jumpwatch.replay.vendors.timing import Timing

_KEPT_CANDLES = 120
"""By ccxt, for each symbol. Its default of 1,000 takes 300 KB a symbol."""
_SMALLEST_PAGE = 100
_PAGES = {
    "binance": "https://www.binance.com/en/trade/{}_{}",
    "bitvavo": "https://account.bitvavo.com/markets/{}-{}",
    "bybit": "https://www.bybit.com/trade/spot/{}/{}",
    "gate": "https://www.gate.com/trade/{}_{}",
    "kraken": "https://pro.kraken.com/app/trade/{}-{}",
    "kucoin": "https://www.kucoin.com/trade/{}-{}",
    "mexc": "https://www.mexc.com/exchange/{}_{}",
    "okx": "https://www.okx.com/trade-spot/{}-{}",
}
"""Of spot pairs. ccxt knows only an exchange's front page."""


class CcxtExchange(Vendor):
    concurrency = 1  # Requests that wait in ccxt's own throttle could not be held back in a ban.

    def __init__(self, exchange: str, account: Account) -> None:
        self.name, self.account = f"ccxt:{exchange}", account
        self.manners = Manners(self.name)
        if exchange not in ccxt.exchanges:
            close = difflib.get_close_matches(exchange, ccxt.pro.exchanges, 1)
            hint = "".join(f"; did you mean ccxt:{each}?" for each in close)
            raise InputError(f"ccxt has no exchange {exchange!r}{hint}")
        settings = {"apiKey": account.key, "secret": account.secret}
        settings = {name: value for name, value in settings.items() if value}
        kind = getattr(ccxt.pro, exchange, None)
        made = kind and kind(settings | {"options": {"OHLCVLimit": _KEPT_CANDLES}})
        if not (made and made.has.get("watchOHLCV") and "1m" in (made.timeframes or ())):
            raise InputError(f"ccxt cannot stream one-minute candles from {exchange}")
        self._exchange = made
        hosts = {"ws": account.url, "http": account.rest_url or self._rest_beside(account)}
        made.urls["api"] = _redirected(made.urls["api"], hosts)

    def _rest_beside(self, account: Account) -> str | None:
        """A key for a server of the user's own must never reach the exchange."""
        domain = ".".join(str(urlsplit(account.url or "").hostname).split(".")[-2:])
        own = self._exchange.implode_hostname(str(self._exchange.urls["api"]))
        return None if re.search(rf"[./]{re.escape(domain)}\b", own) else account.beside_url()

    def link(self, symbol: str) -> str | None:
        pair = re.fullmatch(r"([^/:]+)/([^/:]+)", symbol)
        if pair and (page := _PAGES.get(self._exchange.id)):
            return page.format(*(quote(side, safe="", errors="replace") for side in pair.groups()))
        front = self._exchange.urls.get("www")
        return front if isinstance(front, str) else None

    @asynccontextmanager
    async def opened(self, rest: Rest) -> AsyncIterator[None]:
        exchange = self._exchange

        def on_rest_response(status: int, reason: str, url: str, method: str, *parts: Any) -> Any:
            """ccxt's errors have neither the status nor the wait that the exchange asks for."""
            headers = CIMultiDict[str](parts[0])
            rest.clock.observe(headers)
            if status in (403, 418, 429, 451) or status >= 500:
                raise self.manners.refusal(status, headers)
            return type(exchange).on_rest_response(exchange, status, reason, url, method, *parts)

        exchange.on_rest_response = on_rest_response
        exchange.open()
        try:
            yield
        finally:
            await exchange.close()
            exchange.ohlcvs.clear()

    def stream(self, rest: Rest, timing: Timing) -> Stream:
        return CcxtStream(self._exchange, lambda: self._markets(rest), rest.clock, timing)

    async def _markets(self, rest: Rest, reload: bool = False) -> dict[str, Any]:
        """They outlast a connection, so that the stream comes back even if the REST API is down."""
        if reload or not self._exchange.markets:
            slow = rest if self._exchange.markets else rest.unhurried()
            await self._call(slow, LISTING, lambda: self._exchange.load_markets(True))
        return dict(self._exchange.markets)

    async def _call(self, rest: Rest, subject: str, request: Callable[[], Awaitable[Any]]) -> Any:
        async def translated() -> Any:
            try:
                return await request()
            except Unanswered:
                raise
            except ccxt.BadSymbol:
                raise UnknownSymbol from None
            except ccxt.AuthenticationError as error:
                raise InputError(f"{self.name} wants a valid API key: {cause_of(error)}") from None
            except (ccxt.RateLimitExceeded, ccxt.DDoSProtection):
                raise self.manners.refusal(429, {}) from None
            except ccxt.NetworkError as error:
                raise Unanswered(type(error).__name__) from None
            except Exception as error:  # Its parsers raise anything at a reply of another form.
                raise Unanswered(cause_of(error), 200) from None

        return await rest.call(subject, translated)

    async def listing(self, rest: Rest, ranked: bool) -> list[Listed]:
        if ranked and not self._exchange.has.get("fetchTickers"):
            raise InputError(f"{self.name} does not give turnovers: name symbols, without --top")
        markets = await self._markets(rest, reload=True)
        tickers = await self._call(rest, LISTING, self._exchange.fetch_tickers) if ranked else {}
        trading = [market for market in markets.values() if market.get("active") is not False]
        listing = []
        # A coin's futures would repeat its jumps, so they count only where there is no spot.
        for market in [market for market in trading if market.get("spot")] or trading:
            day = tickers.get(market["symbol"], {})
            price = day.get("last") or 0.0
            turnover = day.get("quoteVolume") or (day.get("baseVolume") or 0.0) * price
            listing.append(
                Listed(market["symbol"], market["base"], market["quote"], price, turnover)
            )
        return listing

    async def history(
        self, rest: Rest, symbols: Sequence[str], start: int, end: int
    ) -> dict[str, Candles]:
        (symbol,), pages = symbols, [candles([])]
        if symbol not in (self._exchange.markets or ()):
            raise UnknownSymbol
        limit = self._page(symbol)
        while start < end and self._exchange.has.get("fetchOHLCV"):
            # Exchanges differ on whether a window has its ends, so pages overlap.
            since = (start - MINUTE) // MILLISECOND
            fetch = partial(self._exchange.fetch_ohlcv, symbol, "1m", since, limit)
            rows = await self._call(rest, symbol, fetch)
            pages.append(candles(row[:6] for row in rows if row[0]))
            last = int(pages[-1][:, 0].max(initial=0)) * MILLISECOND
            # Some answer for a window of time, so an empty page need not be the last.
            start = last + MINUTE if last >= start else start + (limit - 2) * MINUTE
        return {symbol: np.concatenate(pages)}

    def _page(self, symbol: str) -> int:
        market, features = self._exchange.markets[symbol], self._exchange.features or {}
        own = features.get(market.get("type")) or {}
        own = own.get(market.get("subType")) or own
        return max(int((own.get("fetchOHLCV") or {}).get("limit") or _SMALLEST_PAGE), 3)


def _redirected(urls: Any, hosts: dict[str, str | None]) -> Any:
    """Each of an exchange's URLs, on the host that is given for its scheme.

    A given URL without a path keeps the exchange's paths, of which it may have several.
    """
    if isinstance(urls, dict):
        return {name: _redirected(each, hosts) for name, each in urls.items()}
    if isinstance(urls, list):
        return [_redirected(each, hosts) for each in urls]
    found = isinstance(urls, str) and re.fullmatch(r"(ws|http)s?://[^/]+(.*)", urls)
    if not found or not (given := (hosts[found[1]] or "").rstrip("/")):
        return urls
    return given if found[1] == "ws" and urlsplit(given).path else given + found[2]
