"""Hyperliquid's public API. It has its perpetuals, and one spot pair that has no candles."""

import json

from tests.support.vendors.exchanges.base import Exchange

_TOKENS = [{"name": name, "index": n, "szDecimals": 2} for n, name in enumerate(["USDC", "PURR"])]
_SPOT = {"tokens": _TOKENS, "universe": [{"name": "PURR/USDC", "tokens": [1, 0], "index": 0}]}


def _candle(name, at, *candle):
    return dict(zip("ohlcv", map(str, candle), strict=True), t=at, T=at + 59_999, s=name, i="1m")


class HyperliquidServer(Exchange):
    samples, most = ("BTC/USDC:USDC", "ETH/USDC:USDC"), 1000

    def name(self, symbol):
        return symbol.partition("/")[0].replace("KPEPE", "kPEPE")

    def reply(self, path, query):
        match path, query.get("type"):
            case "/info", "metaAndAssetCtxs":
                days = {
                    d.name: {"midPx": d.last, "markPx": d.last, "dayNtlVlm": d.turnover}
                    for d in self.days()
                }
                coins = [
                    {"name": name, "szDecimals": 2, "isDelisted": not trades}
                    for name, _, _, trades in self.markets()
                ]
                return [{"universe": coins}, [days.get(coin["name"], {}) for coin in coins]]
            case "/info", "spotMeta":
                return _SPOT
            case "/info", "spotMetaAndAssetCtxs":
                return [_SPOT, [{"coin": "PURR/USDC", "midPx": "0.2", "dayNtlVlm": "1000"}]]
            case "/info", "perpDexs":
                return [None]
            case "/info", "candleSnapshot":  # Only the last 5,000 are kept.
                name, start, end = map(query["req"].get, ("coin", "startTime", "endTime"))
                kept = self.candles(name)[-5000:]
                return [_candle(name, *row) for row in kept if start <= row[0] <= end]

    def answers(self, client, asked):
        if asked["method"] == "ping":
            yield {"channel": "pong"}
        elif self.change(client, asked["subscription"]["coin"], asked["method"] == "subscribe"):
            yield {"channel": "subscriptionResponse", "data": asked}
        else:
            text = f"Invalid subscription {json.dumps(asked['subscription'])}"
            yield {"channel": "error", "data": text}

    def frame(self, symbol, at, candle, finished):
        return {"channel": "candle", "data": _candle(self.name(symbol), at, *candle)}
