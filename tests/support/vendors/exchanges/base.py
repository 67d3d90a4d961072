"""What the imitations of ccxt's exchanges share. Symbols are written as ccxt has them."""

import json
from typing import NamedTuple

from aiohttp import web

from tests.support.vendors.server import Imitation, as_json


class Day(NamedTuple):
    name: str
    last: str
    high: str
    low: str
    volume: str
    turnover: str


class Exchange(Imitation):
    """Its `url` has no path, so that ccxt must find the exchange's own."""

    samples = "BTC/USDT", "ETH/USDT"
    separator = ""
    """Between base and quote, in its own names."""
    most = 10**9
    """Subscriptions on one connection."""
    pace = 10**9, 1.0
    """So many messages in so many seconds on one connection, or it is closed."""

    def __init__(self, bars, known=None):
        self.refused = set()
        """The symbols that it will not stream, though it may list them."""
        self.refusals = 0
        super().__init__(bars, known)
        self.url = self.url.removesuffix(self.path)

    def reply(self, path, query):
        """The JSON or response for a REST request, or None for an unknown path."""
        raise NotImplementedError

    def answers(self, client, asked):
        """The messages that answer one on a websocket."""
        raise NotImplementedError

    def name(self, symbol):
        return symbol.partition(":")[0].replace("/", self.separator)

    def symbol(self, name):
        return next((s for s in self._positions | self.listed if self.name(s) == name), None)

    def markets(self):
        """Each one's name, base and quote, and whether it trades."""
        return [
            (self.name(symbol), *symbol.partition(":")[0].split("/"), symbol in self.listed)
            for symbol in self._positions | self.listed
        ]

    def days(self):
        def day(symbol, price, volume):
            numbers = price, *self.day_range(symbol), volume, volume * price
            return Day(self.name(symbol), *map(repr, numbers))

        return [day(symbol, *self.day(symbol)) for symbol in self.listed]

    def candles(self, name, start=0, end=2**62):
        """Each one's time in ms, and its OHLCV as text."""
        times, prices = self.rows(self.symbol(name), int(start), int(end))
        return [[at, *map(repr, c)] for at, c in zip(times.tolist(), prices.tolist(), strict=True)]

    def change(self, client, name, subscribing):
        """Whether it is done."""
        symbol = self.symbol(name)
        if not subscribing:
            client.symbols.discard(symbol)
        elif symbol is None or symbol in self.refused or len(client.symbols) >= self.most:
            self.refusals += 1
            return False
        else:
            client.symbols.add(symbol)
        return True

    def routes(self):
        return {}

    def admits(self, client):
        most, seconds = self.pace
        return len(client.sent_at) <= most or client.sent_at[-1] - client.sent_at[~most] > seconds

    async def limit(self, request, handler):
        query = await request.json() if await request.read() else request.query
        reply = self.reply(request.path, query)
        if reply is None:
            return web.Response(status=404)
        return reply if isinstance(reply, web.Response) else as_json(reply)

    async def receive(self, client, text):
        if text == "ping":
            return await client.socket.send_str("pong")
        for message in self.answers(client, json.loads(text)):
            await client.send(message)
