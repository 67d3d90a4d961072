"""The JSON routes and the event stream. They read Redis, so each worker shows the whole market."""

import asyncio
import math
import re
from contextlib import suppress
from typing import Any, get_args

import msgspec
from aiohttp import web
from redis.asyncio import Redis
from redis.exceptions import RedisError

from detector.engine.core import Engine
from detector.events import Kind
from detector.service import stream
from detector.service.history import read_history
from detector.service.partition import Shared
from detector.service.reports import read_reports
from detector.service.stream import EventFilter
from detector.statistics.lee_mykland import critical_value
from detector.times import SECOND, format_time

MAX_STREAMS = 50
_MOST_SEARCHED = 20_000
_BREATH = 0.02
"""Seconds between one reader's pages, so that a reader far behind leaves the core to detection."""


def json_response(value: Any, status: int = 200) -> web.Response:
    """NaN becomes null."""
    body = msgspec.json.encode(value)
    return web.Response(body=body, status=status, content_type="application/json")


def problem(kind: type[web.HTTPException], message: str) -> web.HTTPException:
    return kind(
        text=msgspec.json.encode({"error": message}).decode(), content_type="application/json"
    )


class Api:
    def __init__(self, redis: Redis, shared: Shared, engine: Engine) -> None:
        self._redis, self._config, self._health = redis, shared.config, shared.health
        self._prefix, self._streams = shared.config.prefix, 0
        config = engine.config
        self._settings = {
            "topic": shared.config.topic,
            "interval": config.interval,
            "interval_seconds": config.grid.interval // SECOND,
            "calendar": config.grid.calendar.name,
            "method": config.method,
            "threshold": config.threshold,
            "critical_value": critical_value(config.grid.bars_per_day, config.alpha),
        }

    def routes(self) -> list[web.RouteDef]:
        handlers = self.status, self.events, self.stream, self.bars, self.rejected
        return [web.get(f"/api/{handler.__name__}", handler) for handler in handlers]

    async def status(self, request: web.Request) -> web.Response:
        demo = await self._redis.get(f"{self._prefix}:demo")
        return json_response(
            {
                "settings": self._settings,
                "waiting_for": self._health.obstacles,
                "workers": await read_reports(self._redis, self._prefix),
                "demo": demo and msgspec.json.decode(demo),
            }
        )

    async def events(self, request: web.Request) -> web.Response:
        wanted, before = _filter(request), _entry_id(request.query.get("before"))
        limit = int(_number(request, "limit", 200, 1, 1000))
        newest = await stream.newest_entry(self._redis, self._prefix)
        found: list[stream.Entry] = []
        for _ in range(_MOST_SEARCHED // stream.PAGE):
            page, before = await stream.earlier_events(self._redis, self._prefix, before)
            found += (entry for entry in page if wanted(entry[1]))
            if len(found) > limit:
                found, before = found[:limit], found[limit - 1][0]
            if len(found) == limit or not before:
                break
            await asyncio.sleep(_BREATH / 4)
        events = [event for _, event in found]
        return json_response({"events": events, "before": before, "after": newest})

    async def stream(self, request: web.Request) -> web.StreamResponse:
        """Each reader keeps its own place in Redis, so a slow one holds up nobody."""
        wanted = _filter(request)
        after = _entry_id(request.headers.get("Last-Event-ID") or request.query.get("after"))
        if self._streams >= MAX_STREAMS:
            raise problem(
                web.HTTPTooManyRequests, f"this worker serves {MAX_STREAMS} streams at most"
            )
        self._streams += 1
        try:
            after = after or await stream.newest_entry(self._redis, self._prefix)
            response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
            await response.prepare(request)
            with suppress(RedisError, OSError, TimeoutError):  # The reader will reconnect.
                await response.write(f"retry: 1000\nid: {after}\n\n".encode())
                while True:
                    text, after = await self._next_messages(after, wanted)
                    await asyncio.wait_for(response.write(text), 60)
                    await asyncio.sleep(_BREATH)
            return response
        finally:
            self._streams -= 1

    async def _next_messages(self, after: str, wanted: EventFilter) -> tuple[bytes, str]:
        parts = []
        if await stream.is_trimmed(self._redis, self._prefix, after):
            parts.append(b"event: trimmed\ndata: {}\n\n")
            after = "0-0"
        page, after = await stream.next_events(self._redis, self._prefix, after)
        for entry, event in page:
            if wanted(event):
                parts.append(b"id: %b\ndata: %b\n\n" % (entry.encode(), event.to_json()))
        # A bare id keeps the line alive, and the reader's place when its filter passes nothing.
        return b"".join([*parts, f"id: {after}\n\n".encode()]), after

    async def bars(self, request: web.Request) -> web.Response:
        symbol = request.query.get("symbol")
        if not symbol:
            raise problem(web.HTTPBadRequest, "give a symbol, as in ?symbol=SPY")
        bars = await read_history(self._redis, self._config, symbol)
        if not len(bars):
            raise problem(web.HTTPNotFound, "no recent bars of this symbol are stored")
        # Through text, so that a float32 does not grow digits that mean nothing.
        columns = {n: list(map(float, bars[n].astype(str))) for n in (bars.dtype.names or ())[1:]}
        times = list(map(format_time, bars["time"].tolist()))
        return json_response({"symbol": symbol, "time": times, **columns})

    async def rejected(self, request: web.Request) -> web.Response:
        limit = int(_number(request, "limit", 20, 1, 200))
        entries: Any = await self._redis.xrevrange(f"{self._prefix}:rejected", count=limit)
        found = [
            {"reason": f[b"reason"].decode(), **msgspec.json.decode(f[b"message"])}
            for _, f in entries
        ]
        return json_response({"rejected": found})


def _filter(request: web.Request) -> EventFilter:
    kind = request.query.get("kind") or None
    if kind not in (None, *get_args(Kind)):
        raise problem(web.HTTPBadRequest, f"kind must be one of {', '.join(get_args(Kind))}")
    least = _number(request, "min_return", 0, 0, 1000)
    return EventFilter(request.query.get("symbol") or None, kind, least)


def _number(request: web.Request, name: str, default: float, low: float, high: float) -> float:
    try:
        value = float(request.query.get(name) or default)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise problem(web.HTTPBadRequest, f"{name} must be a number from {low} to {high}")
    return value


def _entry_id(text: str | None) -> str | None:
    if text and not re.fullmatch(r"[0-9]{1,18}(-[0-9]{1,18})?", text):
        raise problem(web.HTTPBadRequest, "a place in the stream looks like 1726682400000-0")
    return (text if "-" in text else f"{text}-0") if text else None
