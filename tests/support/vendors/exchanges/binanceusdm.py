"""Binance's public API for futures in dollars. It has perpetuals only."""

from tests.support.vendors.exchanges.base import Exchange


class BinanceUsdmServer(Exchange):
    path, samples = "/market/ws/0", ("BTC/USDT:USDT", "ETH/USDT:USDT")
    most, pace = 200, (10, 1.0)

    def reply(self, path, query):
        match path.removeprefix("/fapi/v1/"):
            case "exchangeInfo":
                symbols = [
                    {"symbol": name, "baseAsset": base, "quoteAsset": quote, "marginAsset": quote}
                    | {"contractType": "PERPETUAL", "status": "TRADING" if trades else "SETTLING"}
                    for name, base, quote, trades in self.markets()
                ]
                return {"symbols": symbols}
            case "ticker/24hr":
                keys = "symbol", "lastPrice", "highPrice", "lowPrice", "volume", "quoteVolume"
                return [dict(zip(keys, day, strict=True)) for day in self.days()]
            case "klines":
                page = self.candles(query["symbol"], query["startTime"])[: int(query["limit"])]
                return [[*row, row[0] + 59_999, "0", 9, "0", "0", "0"] for row in page]

    def answers(self, client, asked):
        (stream,) = asked["params"]
        if self.change(client, stream.split("@")[0].upper(), asked["method"] == "SUBSCRIBE"):
            yield {"result": None, "id": asked["id"]}
        else:
            yield {"error": {"code": 2, "msg": "Invalid request"}, "id": asked["id"]}

    def frame(self, symbol, at, candle, finished):
        name, prices = self.name(symbol), zip("ohlcv", map(repr, candle), strict=True)
        kline = dict(prices, t=at, T=at + 59_999, s=name, i="1m", x=finished)
        return {"e": "kline", "E": at + 60_000, "s": name, "k": kline}
