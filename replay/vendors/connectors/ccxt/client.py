"""ccxt's object for an exchange: its addresses, its session, and its errors as ours."""

import difflib
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import urlsplit

import aiohttp
import ccxt
import ccxt.pro
from multidict import CIMultiDict

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors.base import Account
from jumpwatch.replay.vendors.errors import Interrupted, Unanswered, UnknownSymbol
from jumpwatch.replay.vendors.network import describe
from jumpwatch.replay.vendors.rest import Rest

_CACHES = {"OHLCVLimit": 120, "tradesLimit": 100_000}
"""For each symbol. The default of 1,000 candles takes 300 KB. Trades are taken as they come."""


def new_exchange(name: str, account: Account) -> Any:
    """It uses no network."""
    if name not in ccxt.exchanges:
        close = difflib.get_close_matches(name.lower(), ccxt.pro.exchanges, 1)
        hint = "".join(f"; did you mean ccxt:{each}?" for each in close)
        raise InputError(f"ccxt has no exchange {name!r}{hint}")
    settings = {"apiKey": account.key, "secret": account.secret}
    settings = {setting: value for setting, value in settings.items() if value}
    kind = getattr(ccxt.pro, name, None)
    made = kind and kind(settings | {"options": _CACHES, "session": None, "timeout_on_exit": 0})
    if not (made and (streams_minutes(made) or made.has.get("watchTrades"))):
        raise InputError(f"ccxt can stream neither one-minute candles nor trades from {name}")
    hosts = {"ws": account.url, "http": account.rest_url or _rest_beside(made, account)}
    made.urls["api"] = _redirected(made.urls["api"], hosts)
    return made


def streams_minutes(exchange: Any) -> bool:
    """As far as ccxt says beforehand."""
    return bool(exchange.has.get("watchOHLCV")) and "1m" in (exchange.timeframes or ())


@asynccontextmanager
async def opened(exchange: Any, rest: Rest) -> AsyncIterator[None]:
    """Its requests and websockets use the feed's session, which knows of proxies."""

    def on_rest_response(status: int, reason: str, url: str, method: str, *parts: Any) -> Any:
        """ccxt's errors have neither the status nor the wait that the exchange asks for."""
        headers = CIMultiDict[str](parts[0])
        rest.clock.observe(headers)
        if status in (403, 407, 418, 429, 451) or status >= 500:
            raise rest.manners.refusal(status, headers)
        return type(exchange).on_rest_response(exchange, status, reason, url, method, *parts)

    exchange.on_rest_response, exchange.session = on_rest_response, rest.session
    try:
        exchange.open()
        yield
    finally:
        try:
            await exchange.close()
        finally:
            exchange.session = None  # Even if that was cancelled, or ccxt would warn of a leak.


async def call(rest: Rest, subject: str, request: Callable[[], Awaitable[Any]]) -> Any:
    async def translated() -> Any:
        try:
            return await request()
        except (Unanswered, InputError):
            raise
        except ccxt.BadSymbol:
            raise UnknownSymbol from None
        except ccxt.AuthenticationError as error:
            cause = f"{rest.manners.vendor} wants a valid API key: {cause_of(error)}"
            raise InputError(cause) from None
        except (ccxt.RateLimitExceeded, ccxt.DDoSProtection):
            raise rest.manners.refusal(429, {}) from None
        except Exception as error:  # Its parsers raise anything at a reply of another form.
            lost = isinstance(error, ccxt.NetworkError) or _network_fault(error)
            raise Unanswered(cause_of(error), None if lost else 200) from None

    return await rest.call(subject, translated)


def interruption(error: Exception, rest: Rest) -> Interrupted:
    """With the status and the wait, if a handshake is refused or a request that it needs."""
    if isinstance(fault := _network_fault(error), aiohttp.WSServerHandshakeError):
        error = rest.manners.refusal(fault.status, fault.headers or {})
    if isinstance(error, Unanswered):
        return Interrupted(str(error), error.wait)
    return Interrupted(cause_of(error))


def cause_of(error: Exception) -> str:
    fault = _network_fault(error)
    return describe(fault) if fault else " ".join(f"{type(error).__name__}: {error}".split())[:200]


def _network_fault(error: Exception) -> BaseException | None:
    """aiohttp's error inside ccxt's. Its text may hold a proxy's password."""
    inner = (each for each in (error.__cause__, *error.args))
    return next((e for e in inner if isinstance(e, aiohttp.ClientError | TimeoutError)), None)


def _rest_beside(exchange: Any, account: Account) -> str | None:
    """A key for a server of the user's own must never reach the exchange."""
    domain = ".".join(str(urlsplit(account.url or "").hostname).split(".")[-2:])
    own = exchange.implode_hostname(str(exchange.urls["api"]))
    return None if re.search(rf"[./]{re.escape(domain)}\b", own) else account.beside_url()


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
