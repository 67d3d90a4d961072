"""Kraken's public REST API and its second websocket."""

from jumpwatch.detector.times import format_time
from tests.support.vendors.exchanges.base import Exchange
from tests.support.vendors.server import MS


def _candle(symbol, at, *candle):
    times = {"interval_begin": format_time(at * MS), "timestamp": format_time((at + 60_000) * MS)}
    prices = zip(("open", "high", "low", "close", "volume"), map(float, candle), strict=True)
    return {"symbol": symbol, "interval": 1, **dict(prices)} | times


class KrakenServer(Exchange):
    path, samples = "/v2", ("BTC/USD", "ETH/USD")

    def reply(self, path, query):
        match path.removeprefix("/0/public/"):
            case "Assets":
                coins = {coin for market in self.markets() for coin in market[1:3]}
                result = {x: {"altname": x, "decimals": 8, "status": "enabled"} for x in coins}
            case "AssetPairs":
                result = {
                    name: {"altname": name, "wsname": f"{base}/{quote}", "base": base}
                    | {"quote": quote, "pair_decimals": 4, "lot_decimals": 8}
                    | {"status": "online" if trades else "cancel_only"}
                    for name, base, quote, trades in self.markets()
                }
            case "Ticker":
                result = {
                    d.name: {"c": [d.last, "1"], "p": [d.last] * 2, "v": [d.volume] * 2}
                    | {"h": [d.high] * 2, "l": [d.low] * 2}
                    for d in self.days()
                }
            case "OHLC":  # Only ever the last 720, whatever is asked for.
                found = self.candles(query["pair"], 1000 * int(query["since"]))[-720:]
                rows = [[at // 1000, *c[:4], c[3], c[4], 9] for at, *c in found]
                result = {query["pair"]: rows, "last": rows[-1][0] if rows else 0}
            case _:
                return None
        return {"error": [], "result": result}

    def answers(self, client, asked):
        reply = {"method": asked["method"], "req_id": asked.get("req_id")}
        if asked["method"] == "ping":
            yield reply | {"method": "pong"}
            return
        (symbol,), subscribing = asked["params"]["symbol"], asked["method"] == "subscribe"
        if not self.change(client, self.name(symbol), subscribing):
            error = f"Currency pair not supported {symbol}"
            yield reply | {"success": False, "error": error, "symbol": symbol}
            return
        yield reply | {"success": True, "result": {"channel": "ohlc", "symbol": symbol}}
        if subscribing and (last := self.candles(self.name(symbol))[-10:]):
            data = [_candle(symbol, *row) for row in last]
            yield {"channel": "ohlc", "type": "snapshot", "data": data}

    def frame(self, symbol, at, candle, finished):
        return {"channel": "ohlc", "type": "update", "data": [_candle(symbol, at, *candle)]}
