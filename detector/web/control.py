"""The routes for mutes, stars and the log of messages. `server.py` says who may change them."""

import time
from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

import msgspec
from aiohttp import web

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.control.message_log import read_lines
from jumpwatch.detector.service.control.state import (
    USUAL_MUTE,
    Control,
    NotMuted,
    Unreadable,
    change_control,
    mute_length,
    read_control,
)
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.times import SECOND
from jumpwatch.detector.web.replies import json_response, number, problem

_MOST_EPISODES = 200
Body = TypeVar("Body")


class _NewMute(msgspec.Struct, forbid_unknown_fields=True):
    symbol: str
    length: str | None = msgspec.field(name="for", default=None)
    until: datetime | None = None

    def nanoseconds(self) -> int:
        if not self.until:
            return mute_length(self.length or USUAL_MUTE)
        if self.length or not self.until.tzinfo:
            raise InputError("give either `for`, or `until` with its offset from UTC")
        return (int(self.until.timestamp()) - int(time.time())) * SECOND


class _Symbol(msgspec.Struct):
    symbol: str


class _Symbols(msgspec.Struct, forbid_unknown_fields=True):
    symbols: list[str]


class ControlApi:
    def __init__(self, store: Store, refusal: Callable[[web.Request], str | None]) -> None:
        """`refusal` says why the sender of a request could change nothing."""
        self._store, self._refusal = store, refusal

    def routes(self) -> list[web.RouteDef]:
        changing = self.mutes, self.stars
        reading = self.control, self.messages, *changing
        return [
            *(web.get(f"/api/{each.__name__}", each) for each in reading),
            *(to(f"/api/{e.__name__}", e) for e in changing for to in (web.post, web.delete)),
        ]

    async def control(self, request: web.Request) -> web.Response:
        control = await self._control()
        people = [{"target": n, **msgspec.structs.asdict(p)} for n, p in control.people.items()]
        found = {"mutes": control.muting(), "stars": control.stars, "people": people}
        return json_response(found | {"refusal": self._refusal(request)})

    async def mutes(self, request: web.Request) -> web.Response:
        if request.method == "POST":
            new = await _body(request, _NewMute)
            control = await self._control(lambda c: c.mute(new.symbol, new.nanoseconds()))
        elif request.method == "DELETE":
            pattern = await _symbol(request)
            control = await self._control(lambda c: c.unmute(pattern))
        else:
            control = await self._control()
        return json_response({"mutes": control.muting()})

    async def stars(self, request: web.Request) -> web.Response:
        if request.method == "POST":
            new = await _body(request, _Symbols)
            control = await self._control(lambda c: c.star(new.symbols))
        elif request.method == "DELETE":
            symbol = await _symbol(request)
            control = await self._control(lambda c: c.unstar([symbol]))
        else:
            control = await self._control()
        return json_response({"stars": control.stars})

    async def messages(self, request: web.Request) -> web.Response:
        limit = int(number(request, "limit", 200, 1, 1000))
        episodes = set(request.query.getall("episode", ()))
        if len(episodes) > _MOST_EPISODES:
            raise problem(web.HTTPBadRequest, f"ask for at most {_MOST_EPISODES} episodes")
        newest = next((at for at, _ in await self._store.messages.page(None, 0, 1)), 0)
        lines = await read_lines(
            self._store,
            limit + 1,
            held=bool(number(request, "held", 1, 0, 1)),
            told=bool(number(request, "told", 0, 0, 1)),
            wanted=lambda line: not episodes or not episodes.isdisjoint(line.episodes),
            before=int(number(request, "before", 0, 0, 10**15)) or newest + 1,
            after=int(number(request, "after", 0, 0, 10**15)),
        )
        before = lines[limit - 1].number if len(lines) > limit else None
        return json_response({"messages": lines[:limit], "before": before, "after": newest})

    async def _control(self, change: Callable[[Control], None] | None = None) -> Control:
        try:
            store = self._store
            return await (change_control(store, change) if change else read_control(store))
        except Unreadable as error:
            raise problem(web.HTTPInternalServerError, str(error)) from None
        except NotMuted as error:
            raise problem(web.HTTPNotFound, str(error)) from None
        except InputError as error:
            raise problem(web.HTTPBadRequest, str(error)) from None


async def _body(request: web.Request, kind: type[Body]) -> Body:
    """No form can send JSON as such, and another site's script must ask first, in vain."""
    if request.content_type != "application/json":
        raise problem(web.HTTPUnsupportedMediaType, "send JSON, as Content-Type: application/json")
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise problem(web.HTTPBadRequest, f"the body is not as expected: {error}") from None


async def _symbol(request: web.Request) -> str:
    if "symbol" in request.query or not request.body_exists:
        return request.query.get("symbol", "")
    return (await _body(request, _Symbol)).symbol
