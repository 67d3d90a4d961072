"""Spreads symbols over as many connections as the exchange needs, and finds those it refuses."""

import asyncio
import logging
import re
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import ccxt

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.replay.vendors.backfill import some_of
from jumpwatch.replay.vendors.connectors.ccxt.client import cause_of
from jumpwatch.replay.vendors.connectors.ccxt.connection import Connection
from jumpwatch.replay.vendors.connectors.ccxt.quirks import Market, Quirks
from jumpwatch.replay.vendors.errors import Interrupted, SubscriptionRefused, Unanswered
from jumpwatch.replay.vendors.rest import Rest
from jumpwatch.replay.vendors.stream import Stream
from jumpwatch.replay.vendors.timing import Timing


class CcxtStream(Stream):
    def __init__(
        self,
        exchange: Any,
        new_exchange: Callable[[], Any],
        markets: Callable[[], Awaitable[Mapping[str, Market]]],
        quirks: Quirks,
        rest: Rest,
        timing: Timing,
    ) -> None:
        """`exchange` holds the markets. Each connection has a new one, and borrows them."""
        super().__init__(timing)
        self._exchange, self._new_exchange, self._markets = exchange, new_exchange, markets
        self._quirks, self._rest, self._name = quirks, rest, rest.manners.vendor
        self._connections: list[Connection] = []
        self._queue, self._next_turn_at = asyncio.Lock(), 0.0

    async def subscribe(self, symbols: Sequence[str]) -> None:
        """ccxt does not pass confirmations on, so this waits only for a connection."""
        try:
            markets = await self._markets()
        except Unanswered as error:
            if error.status == 451 and not self._exchange.markets:
                raise InputError(f"{self._name} answers with {error}") from None
            raise Interrupted(f"it does not list its markets: {error}") from None
        self.check()
        unknown = {s: s + _hint(s, markets) for s in symbols if s not in markets}
        if unknown and len(unknown) == len(symbols) and not self._connections:
            names = some_of(list(unknown.values()))
            raise SubscriptionRefused(f"{self._name} does not know {names}")
        for symbol in symbols:
            if symbol in unknown:
                self.refuse(symbol, f"{self._name} does not know {unknown[symbol]}")
            elif not any(symbol in each.watches for each in self._connections):
                self._watch(symbol, self._with_room_for(symbol))
        if halted := [s for s in symbols if markets.get(s, {}).get("active") is False]:
            log(logging.WARNING, f"{self._name} lists {some_of(halted)} as not trading")
        deadline = time.monotonic() + self.timing.answer
        while (used := self._in_use()) and not any(each.sockets for each in used):
            if time.monotonic() > deadline:
                raise Interrupted("the connection was never answered")
            await asyncio.sleep(0.01)
            self.check()

    async def unsubscribe(self, symbols: Sequence[str]) -> None:
        for connection in self._connections:
            for symbol in connection.watches.keys() & symbols:
                connection.unwatch(symbol, self._turn)

    async def ping(self) -> None:
        """ccxt pings by itself, in each exchange's own way."""

    def _in_use(self) -> list[Connection]:
        return [each for each in self._connections if each.watches]

    def _with_room_for(self, symbol: str) -> Connection:
        """Those that have left still count, since some exchanges limit the requests."""
        most = self._quirks.symbols_a_connection
        fitting = (c for c in self._in_use() if symbol not in c.had and len(c.had) < most)
        return next(fitting, None) or self._connect()

    def _connect(self) -> Connection:
        keep_open = self._quirks.keep_open
        new = Connection(self._new_exchange(), self._rest, self, self._on_error, keep_open)
        self._connections = [*self._in_use(), new]
        return new

    def _watch(self, symbol: str, connection: Connection) -> None:
        connection.exchange.set_markets_from_exchange(self._exchange)
        connection.watch(symbol, self._turn)

    async def _turn(self) -> None:
        """One pace for all connections, since some exchanges count by address."""
        async with self._queue:
            await asyncio.sleep(self._next_turn_at - time.monotonic())
            self._next_turn_at = time.monotonic() + self._gap()

    def _gap(self) -> float:
        cost = self._exchange.options.get("ws", {}).get("cost", 1)
        return max(self._quirks.subscription_gap, float(cost * self._exchange.rateLimit / 1000))

    def _on_error(self, connection: Connection, error: Exception, message: str) -> None:
        """An error is about the symbol that it names, or the only one that the connection has had.

        Otherwise those that have sent nothing yet move, in halves, to new connections.
        """
        cause, candles = cause_of(error), connection.candles
        silent = [symbol for symbol in candles if candles[symbol].updated_at is None]
        culprit = _named(message, connection.had, connection.exchange.markets)
        if culprit is None and len(connection.had) == len(silent) == 1:
            culprit = silent[0]
        if isinstance(error, ccxt.AuthenticationError) and not culprit:
            wrong_key = self._exchange.apiKey and len(silent) == len(candles)
            self.fail(InputError(f"{self._name}: {cause}") if wrong_key else Interrupted(cause))
        elif isinstance(error, ccxt.NetworkError):
            self.fail(Interrupted(cause))
        elif culprit:
            if culprit in connection.watches:
                connection.drop(culprit)
                self.refuse(culprit, cause)
        elif silent:
            for half in filter(None, (silent[::2], silent[1::2])):
                new = self._connect()
                for symbol in half:
                    connection.drop(symbol)
                    self._watch(symbol, new)
        elif len(connection.watches) == len(connection.had):  # Else it is of one that has left.
            self.fail(Interrupted(cause))


def _named(message: str, symbols: Iterable[str], markets: Mapping[str, Market]) -> str | None:
    """The one that the message names, in ccxt's spelling or the exchange's."""

    def is_named(market: Market) -> bool:
        names = market["symbol"], market["id"], market["swap"] and market.get("baseName")
        words = "|".join(re.escape(name) for name in names if name and not str(name).isdigit())
        return bool(re.search(rf"(?<![^\W_])({words})(?![^\W_])", message))

    found = [symbol for symbol in symbols if symbol in markets and is_named(markets[symbol])]
    return found[0] if len(found) == 1 else None


def _hint(typed: str, markets: Mapping[str, Market]) -> str:
    """The market that it may mean: one that is the same but for punctuation, or else nearly."""

    def letters(name: str) -> str:
        return re.sub(r"[\W_]", "", name.partition(":")[0]).upper()

    # Of a pair's markets, the one with the shortest name stays: spot, or else the perpetual.
    spellings = {letters(symbol): symbol for symbol in sorted(markets, key=len, reverse=True)}
    base = re.split(r"[\W_]", typed)[0]
    same_coin = [name for name, symbol in spellings.items() if markets[symbol]["base"] == base]
    close = get_close_matches(letters(typed), same_coin or spellings, 1, 0 if same_coin else 0.8)
    return "".join(f" (did you mean {spellings[name]}?)" for name in close)
