"""The route for what each market did over a span, and which of its symbols moved most."""

from aiohttp import web
from msgspec.structs import replace

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.market.overview import MOST_SYMBOLS
from jumpwatch.detector.market.reader import OverviewReader
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.times import SPANS, parse_duration
from jumpwatch.detector.web.replies import json_response, number, problem


class MarketApi:
    def __init__(self, store: Store) -> None:
        self._reader = OverviewReader(store)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/market", self.market)]

    async def market(self, request: web.Request) -> web.Response:
        limit = int(number(request, "limit", 200, 0, MOST_SYMBOLS))
        try:
            span = parse_duration(request.query.get("span") or "1h", SPANS)
        except InputError as error:
            raise problem(web.HTTPBadRequest, f"span: {error}") from None
        found = [replace(e, symbols=e.symbols[:limit]) for e in await self._reader.read(span)]
        return json_response({"markets": found})
