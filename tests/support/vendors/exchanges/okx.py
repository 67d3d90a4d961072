"""OKX's public API, version 5. It has spot markets only."""

from tests.support.vendors.exchanges.base import Exchange


def _row(at, *candle, finished=True):
    return [str(at), *map(str, candle), "0", "0", str(int(finished))]


class OkxServer(Exchange):
    path, separator, pace = "/ws/v5/business", "-", (480, 3600)

    def reply(self, path, query):
        match path.removeprefix("/api/v5/"), query.get("instType"):
            case "public/instruments", "SPOT":
                data = [
                    {"instId": name, "instType": "SPOT", "baseCcy": base, "quoteCcy": quote}
                    | {"state": "live" if trades else "suspend"}
                    for name, base, quote, trades in self.markets()
                ]
            case "market/tickers", "SPOT":
                keys = "instId", "last", "high24h", "low24h", "vol24h", "volCcy24h"
                data = [dict(zip(keys, d, strict=True), instType="SPOT") for d in self.days()]
            case "public/instruments" | "market/tickers", _:
                data = []
            case "market/candles" | "market/history-candles", _:  # The newest between two times.
                span = int(query["before"]) + 1, int(query["after"]) - 1
                found = self.candles(query["instId"], *span)[::-1]
                data = [_row(*row) for row in found[: min(int(query["limit"]), 300)]]
            case _:
                return None
        return {"code": "0", "msg": "", "data": data}

    def answers(self, client, asked):
        for arg in asked["args"]:
            if self.change(client, arg["instId"], asked["op"] == "subscribe"):
                yield {"event": asked["op"], "arg": arg}
            else:
                text = f"Wrong URL or channel:candle1m,instId:{arg['instId']} doesn't exist."
                yield {"event": "error", "code": "60018", "msg": text}

    def frame(self, symbol, at, candle, finished):
        arg = {"channel": "candle1m", "instId": self.name(symbol)}
        return {"arg": arg, "data": [_row(at, *candle, finished=finished)]}
