"""KuCoin's public API, which names its websocket in a REST reply. It has spot markets only."""

from tests.support.vendors.exchanges.base import Exchange


def _row(at, opens, high, low, close, volume):
    return list(map(str, (at // 1000, opens, close, high, low, volume, 0)))


class KucoinServer(Exchange):
    path, separator, most, pace = "/endpoint", "-", 100, (100, 10.0)

    def reply(self, path, query):
        match path.split("/", 3)[-1]:
            case "bullet-public":
                server = {"endpoint": self.url + self.path, "pingInterval": 18_000}
                data = {"token": "public", "instanceServers": [server]}
            case "symbols":
                data = [
                    {"symbol": name, "baseCurrency": base, "quoteCurrency": quote}
                    | {"enableTrading": trades}
                    for name, base, quote, trades in self.markets()
                ]
            case "market/allTickers":
                keys = "symbol", "last", "high", "low", "vol", "volValue"
                data = {"ticker": [dict(zip(keys, day, strict=True)) for day in self.days()]}
            case "market/candles":
                span = 1000 * int(query["startAt"]), 1000 * int(query["endAt"]) - 1
                data = [_row(*row) for row in self.candles(query["symbol"], *span)[::-1][:1500]]
            case "currencies" | "contracts/active":
                data = []
            case _:
                return None
        return {"code": "200000", "data": data}

    def greeting(self):
        return {"id": "public", "type": "welcome"}

    def answers(self, client, asked):
        name = asked.get("topic", "").partition(":")[2].removesuffix("_1min")
        reply = {"id": asked["id"], "type": "error"}
        if asked["type"] == "ping":
            yield reply | {"type": "pong"}
        elif self.change(client, name, asked["type"] == "subscribe"):
            yield reply | {"type": "ack"}
        elif len(client.symbols) >= self.most:
            text = f"exceed max subscription count limitation of {self.most} per session"
            yield reply | {"code": 509, "data": text}
        else:
            yield reply | {"code": 404, "data": f"topic {asked['topic']} is not found"}

    def frame(self, symbol, at, candle, finished):
        name, kind = self.name(symbol), {"type": "message", "subject": "trade.candles.update"}
        data = {"symbol": name, "candles": _row(at, *candle)}
        return kind | {"topic": f"/market/candles:{name}_1min", "data": data}
