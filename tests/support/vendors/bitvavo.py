"""Bitvavo's public API. Symbols are written BTC/EUR, as ccxt has them."""

import json

from tests.support.vendors.server import Imitation, as_json


class BitvavoServer(Imitation):
    path = "/v2"

    def routes(self):
        return {
            "/v2/assets": self._assets,
            "/v2/markets": self._markets,
            "/v2/ticker/24h": self._tickers,
            "/v2/{market}/candles": self._candles,
        }

    async def receive(self, client, text):
        asked = json.loads(text)
        change = set.union if asked["action"] == "subscribe" else set.difference
        markets = (market for channel in asked["channels"] for market in channel["markets"])
        client.symbols = change(client.symbols, (each.replace("-", "/") for each in markets))
        candles = {"1m": [symbol.replace("/", "-") for symbol in client.symbols]}
        await client.send({"event": f"{asked['action']}d", "subscriptions": {"candles": candles}})

    def frame(self, symbol, at, candle, finished):
        market = {"market": symbol.replace("/", "-"), "interval": "1m"}
        return {"event": "candle", **market, "candle": [[at, *map(repr, candle)]]}

    async def _assets(self, request):
        names = {name for symbol in self.listed for name in symbol.split("/")}
        return as_json([{"symbol": name, "decimals": 8, "networks": ["Mainnet"]} for name in names])

    async def _markets(self, request):
        def market(symbol):
            base, quote = symbol.split("/")
            status = "trading" if symbol in self.listed else "halted"
            return {"market": f"{base}-{quote}", "base": base, "quote": quote, "status": status}

        return as_json(list(map(market, self._positions | self.listed)))

    async def _tickers(self, request):
        return as_json(
            [
                {
                    "market": s.replace("/", "-"),
                    "last": str(self.day(s)[0]),
                    "volumeQuote": str(day),
                }
                for s, day in self.listed.items()
            ]
        )

    async def _candles(self, request):
        """The newest of a window of time, newest first."""
        query, symbol = request.query, request.match_info["market"].replace("-", "/")
        times, prices = self.rows(symbol, int(query["start"]), int(query["end"]))
        rows = [[at, *map(repr, c)] for at, c in zip(times.tolist(), prices.tolist(), strict=True)]
        return as_json(rows[::-1][: int(query["limit"])])
