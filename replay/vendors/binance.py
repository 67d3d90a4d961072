"""Binance's spot klines. They need no key."""

from collections.abc import AsyncIterator
from typing import Any

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors.base import Get, Interrupted, Row, Vendor, row

_PAGE, _MOST_STREAMS = 1000, 1024
_MILLISECOND = 10**6


class Binance(Vendor):
    name = "binance"
    stream_url = "wss://stream.binance.com:9443/ws"
    rest_url = "https://api.binance.com"
    calendar = "24/7"

    def choose_market(self) -> None:
        if len(self.symbols) > _MOST_STREAMS:
            raise InputError(f"binance streams at most {_MOST_STREAMS:,} symbols on one connection")

    def greeting(self) -> list[Any]:
        streams = [f"{symbol.lower()}@kline_1m" for symbol in self.symbols]
        return [{"method": "SUBSCRIBE", "params": streams, "id": 1}]

    def answer(self, item: dict[str, Any]) -> tuple[list[Any], bool]:
        if error := item.get("error") or ("code" in item and item):
            raise InputError(f"binance refuses the subscription: {error.get('msg')}")
        if item.get("e") == "serverShutdown":
            raise Interrupted("its server is shutting down")
        return [], item.get("id") == 1

    async def history(
        self, get: Get, symbol: str, start: int, end: int
    ) -> AsyncIterator[list[Row]]:
        query = {
            "symbol": symbol,
            "interval": "1m",
            "endTime": end // _MILLISECOND - 1,
            "limit": _PAGE,
        }
        while start < end:
            first = {"startTime": start // _MILLISECOND}
            klines = await get(f"{self.rest_url}/api/v3/klines", query | first, {})
            rows = [row(each[0], each[4], [*each[1:4], each[5]]) for each in klines]
            if not rows or rows[-1][0] < start:
                return
            yield rows
            start = rows[-1][0] + 60_000 * _MILLISECOND
