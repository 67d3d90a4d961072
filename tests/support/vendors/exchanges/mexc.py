"""MEXC's spot API, version 3, whose candles come as protocol buffers."""

from contextlib import suppress
from importlib import import_module

from tests.support.vendors.exchanges.base import Exchange


class MexcServer(Exchange):
    most = 30

    def reply(self, path, query):
        match path.removeprefix("/api/"):
            case "v3/exchangeInfo":
                symbols = [
                    {"symbol": name, "baseAsset": base, "quoteAsset": quote}
                    | {"status": "1" if trades else "2", "isSpotTradingAllowed": True}
                    for name, base, quote, trades in self.markets()
                ]
                return {"symbols": symbols}
            case "v3/ticker/24hr":
                keys = "symbol", "lastPrice", "highPrice", "lowPrice", "volume", "quoteVolume"
                return [dict(zip(keys, day, strict=True)) for day in self.days()]
            case "v3/klines":
                found = self.candles(query["symbol"], query["startTime"], query["endTime"])
                page = found[: min(int(query["limit"]), 500)]
                return [[*row, row[0] + 60_000, "0"] for row in page]
            case "v1/contract/detail":
                return {"success": True, "code": 0, "data": []}

    def answers(self, client, asked):
        text = "PONG"
        for channel in asked.get("params", ()):
            done = self.change(client, channel.split("@")[2], asked["method"] == "SUBSCRIPTION")
            text = channel if done else f"Not Subscribed successfully! [{channel}]. Blocked!"
        yield {"id": 0, "code": 0, "msg": text}

    def frame(self, symbol, at, candle, finished):
        names = "openingPrice", "highestPrice", "lowestPrice", "closingPrice", "volume"
        kline = dict(zip(names, map(repr, candle), strict=True), interval="Min1")
        schema = import_module("ccxt.protobuf.mexc.PushDataV3ApiWrapper_pb2")
        return schema.PushDataV3ApiWrapper(
            channel=f"spot@public.kline.v3.api.pb@{self.name(symbol)}@Min1",
            symbol=self.name(symbol),
            publicSpotKline=kline | {"windowStart": at // 1000, "windowEnd": at // 1000 + 60},
        ).SerializeToString()

    async def _converse(self, client):
        as_text = client.send

        async def send(message):
            with suppress(ConnectionError):
                await (client.socket.send_bytes if isinstance(message, bytes) else as_text)(message)

        client.send = send
        await super()._converse(client)
