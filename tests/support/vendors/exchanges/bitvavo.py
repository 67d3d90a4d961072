"""Bitvavo's public API."""

from tests.support.vendors.exchanges.base import Exchange


class BitvavoServer(Exchange):
    path, separator, samples = "/v2", "-", ("BTC/EUR", "ETH/EUR")

    def reply(self, path, query):
        match path.split("/")[2:]:
            case ["assets"]:
                coins = {coin for market in self.markets() for coin in market[1:3]}
                return [{"symbol": x, "decimals": 8, "networks": ["Mainnet"]} for x in coins]
            case ["markets"]:
                return [
                    {"market": name, "base": base, "quote": quote}
                    | {"status": "trading" if trades else "halted"}
                    for name, base, quote, trades in self.markets()
                ]
            case ["ticker", "24h"]:
                keys = "market", "last", "high", "low", "volume", "volumeQuote"
                return [dict(zip(keys, day, strict=True)) for day in self.days()]
            case [name, "candles"]:  # The newest of a window of time, newest first.
                return self.candles(name, query["start"], query["end"])[::-1][: int(query["limit"])]

    def answers(self, client, asked):
        ((name,),) = (channel["markets"] for channel in asked["channels"])
        if self.change(client, name, asked["action"] == "subscribe"):
            candles = {"1m": list(map(self.name, client.symbols))}
            yield {"event": f"{asked['action']}d", "subscriptions": {"candles": candles}}
        else:
            yield {"action": "subscribe", "errorCode": 205, "error": "market parameter is invalid."}

    def frame(self, symbol, at, candle, finished):
        market = {"market": self.name(symbol), "interval": "1m"}
        return {"event": "candle", **market, "candle": [[at, *map(repr, candle)]]}
