"""From a vendor to Kafka: subscribe, fill what was missed, and then pass on each bar, in order."""

import asyncio
import logging
import random
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import aiohttp
import numpy as np

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.detector.service.decode.decoder import Decoder, parse_json
from jumpwatch.detector.service.decode.fields import items_of
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.kafka.producer import BarProducer, bar_producer
from jumpwatch.replay.kafka.resume import last_times
from jumpwatch.replay.vendors.alpaca import Alpaca
from jumpwatch.replay.vendors.base import Interrupted, Row, Vendor
from jumpwatch.replay.vendors.binance import Binance
from jumpwatch.replay.vendors.polygon import Polygon
from jumpwatch.replay.vendors.rest import Rest, Unanswered

VENDORS: dict[str, type[Vendor]] = {each.name: each for each in (Binance, Alpaca, Polygon)}

_PATIENCE, _PING_EVERY = 20.0, 20.0
_FIRST_WAIT, _LONGEST_WAIT, _STEADY_AFTER = 0.5, 60.0, 60.0
_AT_ONCE = 20_000
Bar = tuple[Any, ...]
"""A symbol, and then a `Row`."""


async def follow(
    vendor: Vendor, history: int, kafka: KafkaAccess, topic: str, partitions: int
) -> None:
    """For ever, unless the vendor refuses us or Kafka fails. `history` is in nanoseconds."""
    async with bar_producer(kafka, topic, partitions) as producer:
        sent = await last_times(kafka, topic, producer.partitions, vendor.symbols)
        try:
            await _Follower(vendor, producer, history, sent).run()
        except InputError as error:  # It may quote the vendor, who may quote the key.
            text = str(error)
            for secret in filter(None, (vendor.account.key, vendor.account.secret)):
                text = text.replace(secret, "***")
            raise InputError(text) from None


class _Follower:
    def __init__(
        self, vendor: Vendor, producer: BarProducer, history: int, sent: dict[str, int]
    ) -> None:
        """`sent` has the time of each symbol's last bar in the topic, where it is known."""
        self._vendor, self._producer, self._sent = vendor, producer, sent
        self._start = (time.time_ns() - history) // MINUTE * MINUTE
        self._decode = Decoder()

    async def run(self) -> None:
        timeout, wait = aiohttp.ClientTimeout(total=3 * _PATIENCE), _FIRST_WAIT
        async with aiohttp.ClientSession(timeout=timeout) as session:
            while True:
                began = time.monotonic()
                try:
                    await self._connection(session)
                except (
                    Interrupted,
                    aiohttp.ClientError,
                    TimeoutError,
                    ConnectionResetError,
                ) as error:
                    cause = str(error) if isinstance(error, Interrupted) else type(error).__name__
                    wait = _FIRST_WAIT if time.monotonic() - began > _STEADY_AFTER else wait
                    log(logging.WARNING, f"lost {self._vendor.name}; reconnecting", cause=cause)
                await asyncio.sleep(wait * random.uniform(0.75, 1))
                wait = min(2 * wait, _LONGEST_WAIT)

    async def _connection(self, session: aiohttp.ClientSession) -> None:
        """The socket is read all along, so that pings are answered while history is fetched."""
        live = asyncio.Queue[list[Bar] | BaseException]()
        async with session.ws_connect(self._vendor.stream_url, heartbeat=_PING_EVERY) as socket:
            reading = asyncio.create_task(self._read(socket, live))
            try:
                async with asyncio.timeout(_PATIENCE):
                    early = await _next(live)
                log(
                    logging.INFO,
                    f"subscribed to {self._vendor.name}",
                    symbols=len(self._vendor.symbols),
                )
                rest, end = Rest(session, self._vendor.name), time.time_ns() // MINUTE * MINUTE
                await self._fill(rest, dict.fromkeys(self._vendor.symbols, end))
                unchecked = set(self._vendor.symbols)
                while True:
                    bars, early = early or await _next(live), []
                    # The REST API may not have had the last minutes before the subscription yet.
                    first = {s: t for s, t, *_ in reversed(bars) if s in unchecked}
                    unchecked -= first.keys()
                    await self._fill(rest, first)
                    await self._send(bars)
            finally:
                reading.cancel()

    async def _read(
        self,
        socket: "aiohttp.ClientWebSocketResponse[Any]",
        live: asyncio.Queue[list[Bar] | BaseException],
    ) -> None:
        """An empty list says that the subscription stands. It ends with the cause of its end."""
        try:
            for message in self._vendor.greeting():
                await socket.send_json(message)
            async for frame in socket:
                if frame.type not in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
                    break
                data = frame.data.encode() if isinstance(frame.data, str) else frame.data
                for item in items_of(parse_json(data), None):
                    answers, subscribed = (
                        self._vendor.answer(item) if isinstance(item, dict) else ([], False)
                    )
                    for answer in answers:
                        await socket.send_json(answer)
                    found = self._decode.item(item)
                    if found or subscribed:
                        live.put_nowait([found] if found else [])
            raise Interrupted("it closed the connection")
        except Exception as error:
            live.put_nowait(error)

    async def _fill(self, rest: Rest, ends: dict[str, int]) -> None:
        """Send each symbol's missing bars before its end. They go in order of time, as if live."""
        bars: list[Bar] = []
        for symbol, end in ends.items():
            start = max(self._sent.get(symbol, 0) + MINUTE, self._start)
            if start >= end:
                continue
            rows: list[Row] = []
            try:
                async for page in self._vendor.history(rest.get, symbol, start, end):
                    rows += page
            except (Unanswered, LookupError, TypeError, AttributeError) as error:
                cause = str(error) if isinstance(error, Unanswered) else "a reply of another form"
                log(logging.ERROR, "could not fill the missing bars", symbol=symbol, cause=cause)
            bars += ((symbol, *each) for each in rows if start <= each[0] < end)
        if bars:
            await self._send(sorted(bars, key=lambda bar: bar[1]))
            log(logging.INFO, "filled from the REST API", bars=len(bars))

    async def _send(self, bars: Iterable[Bar]) -> None:
        new, soon = [], time.time_ns() + 10 * MINUTE
        for bar in bars:
            if bar[1] > self._sent.get(bar[0], 0):
                new.append(bar)
                if bar[1] < soon:  # One stamp far ahead must not shut out the bars before it.
                    self._sent[bar[0]] = bar[1]
        for start in range(0, len(new), _AT_ONCE):
            symbols, times, *numbers = zip(*new[start : start + _AT_ONCE], strict=True)
            await self._producer.send(Bars(symbols, np.array(times), *np.array(numbers, float)))
        await self._producer.keep_up()


async def _next(live: asyncio.Queue[list[Bar] | BaseException]) -> list[Bar]:
    """All the bars that have come. The connection's end is raised once they have been taken."""
    found = await live.get()
    if isinstance(found, BaseException):
        raise found
    with suppress(asyncio.QueueEmpty):
        while not isinstance(more := live.get_nowait(), BaseException):
            found += more
        live.put_nowait(more)
    return found
