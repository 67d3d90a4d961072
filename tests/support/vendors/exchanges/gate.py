"""Gate's public API, version 4. It has spot markets only."""

import time

from tests.support.vendors.exchanges.base import Exchange
from tests.support.vendors.server import as_json


def _invalid(text):
    return as_json({"label": "INVALID_PARAM_VALUE", "message": text}, status=400)


class GateServer(Exchange):
    path, separator = "/ws/v4/", "_"

    def reply(self, path, query):
        match path.split("/")[3:]:
            case ["spot", "currency_pairs"]:
                return [
                    {"id": name, "base": base, "quote": quote, "fee": "0.2"}
                    | {"trade_status": "tradable" if trades else "untradable"}
                    for name, base, quote, trades in self.markets()
                ]
            case ["spot", "tickers"]:
                keys = "currency_pair", "last", "high_24h", "low_24h", "base_volume", "quote_volume"
                return [dict(zip(keys, day, strict=True)) for day in self.days()]
            case ["spot", "candlesticks"]:
                return self._history(query["currency_pair"], int(query["from"]), int(query["to"]))
            case ["spot", "currencies"] | ["margin" | "futures" | "delivery" | "options", *_]:
                return []

    def _history(self, name, start, end):
        if start < time.time() - 60 * 10_000:
            return _invalid("Candlestick too long ago. Maximum 10000 points ago are allowed")
        if end - start >= 60 * 1000:
            return _invalid("Candlestick range too broad. Maximum 1000 data points are allowed")
        return [
            [str(at // 1000), "0", close, high, low, opens, volume, "true"]
            for at, opens, high, low, close, volume in self.candles(name, 1000 * start, 1000 * end)
        ]

    def answers(self, client, asked):
        name = asked["payload"][-1]
        if self.change(client, name, asked["event"] == "subscribe"):
            yield asked | {"result": {"status": "success"}}
        else:
            error = {"code": 2, "message": f"unknown currency pair: {name}"}
            yield asked | {"error": error, "result": {"status": "fail"}}

    def frame(self, symbol, at, candle, finished):
        result = dict(zip("ohlca", map(repr, candle), strict=True), v=repr(candle[3] * candle[4]))
        result |= {"t": str(at // 1000), "n": f"1m_{self.name(symbol)}", "w": finished}
        return {"channel": "spot.candlesticks", "event": "update", "result": result}
