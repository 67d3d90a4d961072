"""Bybit's public API, version 5. Its other categories than spot are empty."""

from tests.support.vendors.exchanges.base import Exchange


class BybitServer(Exchange):
    path = "/v5/public/spot"

    def reply(self, path, query):
        match path.removeprefix("/v5/market/"), query.get("category"):
            case "instruments-info", "spot":
                rows = [
                    {"symbol": name, "baseCoin": base, "quoteCoin": quote}
                    | {"status": "Trading" if trades else "Closed"}
                    for name, base, quote, trades in self.markets()
                ]
            case "tickers", "spot":
                keys = "symbol lastPrice highPrice24h lowPrice24h volume24h turnover24h"
                rows = [dict(zip(keys.split(), day, strict=True)) for day in self.days()]
            case "instruments-info" | "tickers", _:
                rows = []
            case "kline", "spot":
                found = self.candles(query["symbol"], query["start"])
                page = found[: min(int(query["limit"]), 1000)]
                rows = [[*map(str, row), "0"] for row in page[::-1]]
            case _:
                return None
        result = {"category": query["category"], "list": rows}
        return {"retCode": 0, "retMsg": "OK", "result": result}

    def answers(self, client, asked):
        reply = {"success": True, "ret_msg": "pong", "req_id": asked["req_id"], "op": asked["op"]}
        for topic in asked.get("args", ()):
            done = self.change(client, topic.split(".")[-1], asked["op"] == "subscribe")
            text = asked["op"] if done else f"Invalid symbol :[{topic}]"
            reply |= {"success": done, "ret_msg": text}
        yield reply

    def frame(self, symbol, at, candle, finished):
        prices = zip(("open", "high", "low", "close", "volume"), map(repr, candle), strict=True)
        data = dict(prices, start=at, end=at + 59_999, interval="1", confirm=finished)
        return {"topic": f"kline.1.{self.name(symbol)}", "type": "snapshot", "data": [data]}
