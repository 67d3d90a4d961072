"""Alpaca's stocks, on the free IEX feed unless --url names another, and its crypto pairs."""

from collections.abc import AsyncIterator
from typing import Any

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.decode.fields import lettered_candle
from jumpwatch.detector.times import SECOND, format_time
from jumpwatch.replay.vendors.base import Get, Interrupted, Row, Vendor, row

_PASSING = {404, 406, 407, 500}
"""Too slow to sign in; the old connection still counts; too slow to read; its own error."""


class Alpaca(Vendor):
    name = "alpaca"
    needs = "key", "secret"
    stream_url = "wss://stream.data.alpaca.markets/v2/iex"
    rest_url = "https://data.alpaca.markets"

    def choose_market(self) -> None:
        if self.one_market({"crypto" if "/" in s else "stocks" for s in self.symbols}) == "crypto":
            self.stream_url = "wss://stream.data.alpaca.markets/v1beta3/crypto/us"
            self.calendar = "24/7"

    def answer(self, item: dict[str, Any]) -> tuple[list[Any], bool]:
        kind, text = item.get("T"), item.get("msg")
        if kind == "error":
            if item.get("code") in _PASSING:
                raise Interrupted(str(text))
            if item.get("code") in (401, 402):
                raise InputError("alpaca refuses the key: check JUMPWATCH_API_KEY and _SECRET")
            raise InputError(f"alpaca refuses the subscription: {text}")
        if (kind, text) == ("success", "connected"):
            return [
                {"action": "auth", "key": self.account.key, "secret": self.account.secret}
            ], False
        if (kind, text) == ("success", "authenticated"):
            return [{"action": "subscribe", "bars": self.symbols}], False
        return [], kind == "subscription"

    async def history(
        self, get: Get, symbol: str, start: int, end: int
    ) -> AsyncIterator[list[Row]]:
        headers = {
            "APCA-API-KEY-ID": str(self.account.key),
            "APCA-API-SECRET-KEY": str(self.account.secret),
        }
        query = {"symbols": symbol, "timeframe": "1Min", "limit": 10_000, "sort": "asc"}
        query |= {"start": format_time(start), "end": format_time(end - SECOND)}
        path = "v1beta3/crypto/us/bars"
        if self.calendar != "24/7":  # History must come from the same tape as the stream.
            tape = "sip" if self.stream_url.rstrip("/").endswith("sip") else "iex"
            path, query = "v2/stocks/bars", query | {"feed": tape}
        while True:
            page = await get(f"{self.rest_url}/{path}", query, headers)
            bars = (page.get("bars") or {}).get(symbol, [])
            yield [row(bar["t"], bar["c"], lettered_candle(bar)) for bar in bars]
            if not page.get("next_page_token"):
                return
            query["page_token"] = page["next_page_token"]
