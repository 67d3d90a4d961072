"""Kraken's public REST API and its second websocket. Symbols are written BTC/USD."""

import json

from jumpwatch.detector.times import format_time
from tests.support.vendors.server import MS, Imitation, as_json

_NAMES = "open", "high", "low", "close", "volume"


def _result(result):
    return as_json({"error": [], "result": result})


def _candle(symbol, at, candle):
    times = {"interval_begin": format_time(at * MS), "timestamp": format_time((at + 60_000) * MS)}
    return {"symbol": symbol, "interval": 1, **dict(zip(_NAMES, candle, strict=True))} | times


class KrakenServer(Imitation):
    path = "/v2"

    def routes(self):
        handlers = {"Assets": self._assets, "AssetPairs": self._pairs, "Ticker": self._tickers}
        return {f"/0/public/{name}": x for name, x in (handlers | {"OHLC": self._ohlc}).items()}

    async def receive(self, client, text):
        asked = json.loads(text)
        reply = {"method": asked["method"], "req_id": asked.get("req_id")}
        if asked["method"] == "ping":
            return await client.send(reply | {"method": "pong"})
        for symbol in asked["params"]["symbol"]:
            result = {"channel": "ohlc", "symbol": symbol, "interval": 1}
            await client.send(reply | {"success": True, "result": result})
            if asked["method"] == "unsubscribe":
                client.symbols.discard(symbol)
                continue
            client.symbols.add(symbol)
            times, prices = (each[-10:].tolist() for each in self.rows(symbol))
            if data := [_candle(symbol, *row) for row in zip(times, prices, strict=True)]:
                await client.send({"channel": "ohlc", "type": "snapshot", "data": data})

    def frame(self, symbol, at, candle, finished):
        return {"channel": "ohlc", "type": "update", "data": [_candle(symbol, at, candle)]}

    async def _assets(self, request):
        names = {name for symbol in self.listed for name in symbol.split("/")}
        return _result({x: {"altname": x, "decimals": 8, "status": "enabled"} for x in names})

    async def _pairs(self, request):
        def pair(symbol):
            base, quote = symbol.split("/")
            names = {"altname": base + quote, "wsname": symbol, "base": base, "quote": quote}
            status = "online" if symbol in self.listed else "cancel_only"
            return names | {"pair_decimals": 4, "lot_decimals": 8, "status": status}

        return _result({s.replace("/", ""): pair(s) for s in self._positions | self.listed})

    async def _tickers(self, request):
        def ticker(price, volume):
            return {"c": [str(price), "1"], "p": [str(price)] * 2, "v": [str(volume)] * 2}

        return _result(
            {symbol.replace("/", ""): ticker(*self.day(symbol)) for symbol in self.listed}
        )

    async def _ohlc(self, request):
        """Only ever the last 720, whatever is asked for."""
        pair = request.query["pair"]
        symbol = next((each for each in self._positions if each.replace("/", "") == pair), None)
        if symbol is None:
            return as_json({"error": ["EQuery:Unknown asset pair"]})
        times, prices = self.rows(symbol, 1000 * int(request.query["since"]))
        rows = [
            [at // 1000, *map(repr, candle[:4]), repr(candle[3]), repr(candle[4]), 9]
            for at, candle in zip(times[-720:].tolist(), prices[-720:].tolist(), strict=True)
        ]
        return _result({pair: rows, "last": rows[-1][0] if rows else 0})
