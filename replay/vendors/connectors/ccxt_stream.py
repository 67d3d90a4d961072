"""Finished candles from ccxt, which drops the exchanges' flag for them."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ccxt

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import MINUTE, SECOND
from jumpwatch.replay.vendors.base import MILLISECOND
from jumpwatch.replay.vendors.errors import Interrupted, Unanswered
from jumpwatch.replay.vendors.rest import VendorClock
from jumpwatch.replay.vendors.stream import Stream
from jumpwatch.replay.vendors.timing import Timing


def cause_of(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]


@dataclass
class _Watch:
    task: asyncio.Task[None]
    rows: Sequence[Any] = ()
    """What ccxt last returned."""
    updated_at: float = 0.0
    passed: float = 0.0
    """The time of the last candle that was passed on, in milliseconds."""


class CcxtStream(Stream):
    """A candle is finished when a later one comes, or its time has passed on a live connection."""

    def __init__(
        self,
        exchange: Any,
        markets: Callable[[], Awaitable[Mapping[str, Any]]],
        clock: VendorClock,
        timing: Timing,
    ) -> None:
        super().__init__(timing)
        self._exchange, self._markets, self._clock = exchange, markets, clock
        self._watches: dict[str, _Watch] = {}
        self._ticking: asyncio.Task[None] | None = None

        def handle_message(client: Any, message: Any) -> Any:
            self.heard = time.monotonic()  # Heartbeats count too.
            return type(exchange).handle_message(exchange, client, message)

        exchange.handle_message = handle_message

    async def subscribe(self, symbols: Sequence[str]) -> None:
        """ccxt does not pass confirmations on, so this waits only for the connections."""
        try:
            markets = await self._markets()
        except Unanswered as error:
            if error.status == 451 and not self._exchange.markets:
                raise InputError(f"ccxt:{self._exchange.id} answers with {error}") from None
            raise Interrupted(f"it does not list its markets: {error}") from None
        self.check()
        self._ticking = self._ticking or self.spawn(self._tick())
        for symbol in filter(markets.__contains__, symbols):  # The backfill names the others.
            self._watches[symbol] = _Watch(self.spawn(self._watch(symbol)))
        deadline = time.monotonic() + self.timing.answer
        while self._watches and not self._connected():
            if time.monotonic() > deadline:
                raise Interrupted("the connection was never answered")
            await asyncio.sleep(0.01)
            self.check()

    def _connected(self) -> bool:
        clients = self._exchange.clients
        return bool(clients) and all(client.isConnected for client in clients.values())

    async def unsubscribe(self, symbols: Sequence[str]) -> None:
        for symbol in symbols:
            if watch := self._watches.pop(symbol, None):
                watch.task.cancel()
                if self._exchange.has.get("unWatchOHLCV"):
                    self.spawn(self._unwatch(symbol))

    async def _unwatch(self, symbol: str) -> None:
        """If it fails, its candles are only ignored until the next connection."""
        await asyncio.gather(self._exchange.un_watch_ohlcv(symbol, "1m"), return_exceptions=True)

    async def ping(self) -> None:
        """ccxt pings by itself, in each exchange's own way."""

    async def _watch(self, symbol: str) -> None:
        while True:
            try:
                rows = await self._exchange.watch_ohlcv(symbol, "1m")
            except ccxt.BadSymbol:
                return
            except (ccxt.AuthenticationError, ccxt.NotSupported) as error:
                raise InputError(f"ccxt cannot stream {symbol}: {cause_of(error)}") from None
            except Exception as error:  # Its parsers raise anything at a message of another form.
                raise Interrupted(cause_of(error)) from None
            watch = self._watches[symbol]
            watch.rows = rows
            watch.updated_at = self.heard = time.monotonic()
            await self._pass_on(symbol, watch)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(self.timing.tick)
            for client in self._exchange.clients.values():
                if client.lastPong:
                    self.heard = max(
                        self.heard, time.monotonic() - time.time() + client.lastPong / 1000
                    )
            for symbol, watch in list(self._watches.items()):
                await self._pass_on(symbol, watch)

    async def _pass_on(self, symbol: str, watch: _Watch) -> None:
        # Its cache also has the updates that came between two of our calls.
        cache = (self._exchange.ohlcvs.get(symbol) or {}).get("1m") or watch.rows
        new = sorted((row for row in cache if (row[0] or 0) > watch.passed), key=lambda row: row[0])
        if new and not self._has_passed(new[-1][0] * MILLISECOND + MINUTE, watch):
            new.pop()
        if new:
            watch.passed = new[-1][0]
        for at, opens, high, low, close, volume in [row[:6] for row in new]:
            await self.put((symbol, int(at) * MILLISECOND, close, opens, high, low, volume))

    def _has_passed(self, end: int, watch: _Watch) -> bool:
        """Had the connection died before the candle's end, we would have only a part of it."""
        now, age = time.monotonic(), (self._clock.now() - end) / SECOND
        quiet = min(age, now - watch.updated_at) >= self.timing.settle
        return quiet and self.heard >= now - age
