"""Polygon's minute aggregates: stocks, `X:BTC-USD` for crypto, and `C:EUR/USD` for currencies."""

import re
from collections.abc import AsyncIterator
from typing import Any
from urllib.parse import quote, urlsplit

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.decode.fields import lettered_candle
from jumpwatch.replay.vendors.base import Get, Interrupted, Row, Vendor, row

_MARKETS = {
    "stocks": ("AM", "", "XNYS"),
    "crypto": ("XA", "X:", "24/7"),
    "forex": ("CA", "C:", "24/5"),
}
"""Each one's channel, the prefix of its tickers in REST, and its calendar."""
_MILLISECOND = 10**6


class Polygon(Vendor):
    name = "polygon"
    needs = ("key",)
    rest_url = "https://api.polygon.io"

    def choose_market(self) -> None:
        kinds = {"X:": "crypto", "C:": "forex"}
        market = self.one_market({kinds.get(symbol[:2], "stocks") for symbol in self.symbols})
        self._channel, self._prefix, self.calendar = _MARKETS[market]
        self.symbols = [symbol.removeprefix(self._prefix) for symbol in self.symbols]
        if self._prefix and not all(re.search("[-/]", symbol) for symbol in self.symbols):
            raise InputError("write polygon's pairs as it streams them: X:BTC-USD, or C:EUR/USD")
        self.stream_url = f"wss://socket.polygon.io/{market}"

    def answer(self, item: dict[str, Any]) -> tuple[list[Any], bool]:
        status = item.get("status") if item.get("ev") == "status" else None
        if status == "connected":
            return [{"action": "auth", "params": self.account.key}], False
        if status == "auth_success":
            channels = ",".join(f"{self._channel}.{symbol}" for symbol in self.symbols)
            return [{"action": "subscribe", "params": channels}], False
        if status == "auth_failed":
            raise InputError("polygon refuses the key: check JUMPWATCH_API_KEY, and your plan")
        if status == "error":
            raise InputError(f"polygon refuses the subscription: {item.get('message')}")
        if status in ("max_connections", "auth_timeout"):
            raise Interrupted(status.replace("_", " "))
        return [], status == "success"

    async def history(
        self, get: Get, symbol: str, start: int, end: int
    ) -> AsyncIterator[list[Row]]:
        ticker = quote(self._prefix + re.sub("[-/]", "", symbol) if self._prefix else symbol, ":")
        span = f"{start // _MILLISECOND}/{end // _MILLISECOND - 1}"
        url = f"{self.rest_url}/v2/aggs/ticker/{ticker}/range/1/minute/{span}"
        query: dict[str, Any] = {"adjusted": "false", "sort": "asc", "limit": 50_000}
        while True:
            page = await get(url, query, {"Authorization": f"Bearer {self.account.key}"})
            yield [
                row(bar["t"], bar["c"], lettered_candle(bar)) for bar in page.get("results") or []
            ]
            if not page.get("next_url"):
                return
            # The key goes to no host but ours, whatever the reply names.
            following = urlsplit(page["next_url"])
            url, query = f"{self.rest_url}{following.path}?{following.query}", {}
