"""Bitget's public API, version 2. It has spot markets only."""

from tests.support.vendors.exchanges.base import Exchange


def _row(*candle):
    return [*map(str, candle), "0", "0"]


class BitgetServer(Exchange):
    path, most, pace = "/v2/ws/public", 1000, (10, 1.0)

    def reply(self, path, query):
        match path.removeprefix("/api/"):
            case "v2/spot/public/symbols":
                data = [
                    {"symbol": name, "baseCoin": base, "quoteCoin": quote}
                    | {"status": "online" if trades else "offline"}
                    for name, base, quote, trades in self.markets()
                ]
            case "v2/spot/market/tickers":
                keys = "symbol", "lastPr", "high24h", "low24h", "baseVolume", "quoteVolume"
                data = [dict(zip(keys, day, strict=True)) for day in self.days()]
            case "v2/spot/market/candles" | "v2/spot/market/history-candles":
                found = self.candles(query["symbol"], query["startTime"], int(query["endTime"]) - 1)
                data = [_row(*row) for row in found[-int(query["limit"]) :]]
            case "v2/spot/public/coins" | "v2/margin/currencies" | "v2/mix/market/contracts":
                data = []
            case "v3/market/instruments":
                data = []
            case _:
                return None
        return {"code": "00000", "msg": "success", "data": data}

    def answers(self, client, asked):
        for arg in asked["args"]:
            name, subscribing = arg["instId"], asked["op"] == "subscribe"
            if not self.change(client, name, subscribing):
                text = f"instType:SPOT,channel:candle1m,instId:{name} doesn't exist"
                yield {"event": "error", "arg": arg, "code": 30001, "msg": text}
                continue
            yield {"event": asked["op"], "arg": arg}
            if subscribing and (last := self.candles(name)[-500:]):
                yield {"action": "snapshot", "arg": arg, "data": [_row(*row) for row in last]}

    def frame(self, symbol, at, candle, finished):
        arg = {"instType": "SPOT", "channel": "candle1m", "instId": self.name(symbol)}
        return {"action": "update", "arg": arg, "data": [_row(at, *candle)]}
