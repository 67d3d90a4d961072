"""One server on loopback that speaks as Binance, Alpaca and Polygon document it."""

import asyncio
import threading
import time

from aiohttp import WSMsgType, web

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.service.decode.decoder import parse_stamp
from jumpwatch.detector.times import MINUTE, format_time
from tests.support.markets import candles, noise, prices
from tests.support.tools import free_port

KEY, SECRET = "key-7f3a", "secret-91bc"
_PAGE, _MS = 100, 10**6


class VendorServer:
    """It has `count` minutes up to now, of which the first `known` have happened."""

    def __init__(self, symbol, count=400, jump_at=360):
        self.symbol, self.known, self.pongs, self.limited = symbol, 300, 0, 0
        self.times = [(time.time_ns() // MINUTE - count + n) * MINUTE for n in range(count)]
        self.closes = prices([*noise(jump_at), 0.05, *noise(count - jump_at - 1)]).tolist()
        self.bars = candles(self.closes, self.times, symbol)
        self._port, self._socket, self._frame = free_port(), None, None
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._call(self._start())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._call(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)

    def url(self, vendor):
        return f"ws://{LOOPBACK}:{self._port}/{vendor}"

    def stream(self, until):
        while self.known < until:
            self.known += 1
            bar = self.times[self.known - 1], self.closes[self.known - 1]
            for frame in self._frame(*bar):
                self._call(self._socket.send_json(frame))

    def drop(self, until):
        """The bars up to `until` happen while the client is away."""
        self.known = until
        self._call(self._socket.close())

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    async def _start(self):
        app = web.Application(middlewares=[self._rate_limit])
        routes = {
            "/binance": self._binance,
            "/alpaca": self._alpaca,
            "/polygon": self._polygon,
            "/api/v3/klines": self._klines,
            "/v2/stocks/bars": self._bars,
            "/v2/aggs/ticker/{symbol}/range/1/minute/{start}/{end}": self._aggregates,
        }
        app.add_routes(web.get(*route) for route in routes.items())
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, LOOPBACK, self._port).start()

    @web.middleware
    async def _rate_limit(self, request, handler):
        if "Upgrade" not in request.headers and not self.limited:
            self.limited += 1
            return web.Response(status=429, headers={"Retry-After": "1"})
        return await handler(request)

    async def _open(self, request, greeting=None):
        socket = web.WebSocketResponse(autoping=False)
        await socket.prepare(request)
        if greeting:
            await socket.send_json([greeting])
        return socket

    async def _serve(self, socket, confirmation, frame):
        self._socket, self._frame = socket, frame
        await socket.send_json(confirmation)
        await socket.ping(b"7")
        async for message in socket:
            self.pongs += message.type == WSMsgType.PONG and message.data == b"7"
        return socket

    async def _binance(self, request):
        def frames(at, close):
            kline = {"t": at // _MS, "T": at // _MS + 59_999, "i": "1m"}
            for price, final in ((1, False), (close, True)):
                more = {"c": repr(price), "x": final} | self._candle(at, repr)
                yield {"e": "kline", "E": 1, "s": self.symbol, "k": kline | more}

        socket = await self._open(request)
        asked = await socket.receive_json()
        assert (asked["method"], asked["params"]) == (
            "SUBSCRIBE",
            [f"{self.symbol.lower()}@kline_1m"],
        )
        return await self._serve(socket, {"result": None, "id": asked["id"]}, frames)

    async def _alpaca(self, request):
        def frames(at, close):
            yield [
                {"T": "b", "S": self.symbol, "c": close, "t": format_time(at)} | self._candle(at)
            ]

        socket = await self._open(request, {"T": "success", "msg": "connected"})
        if await socket.receive_json() != {"action": "auth", "key": KEY, "secret": SECRET}:
            await socket.send_json([{"T": "error", "code": 402, "msg": "auth failed"}])
            return socket
        await socket.send_json([{"T": "success", "msg": "authenticated"}])
        assert await socket.receive_json() == {"action": "subscribe", "bars": [self.symbol]}
        return await self._serve(socket, [{"T": "subscription", "bars": [self.symbol]}], frames)

    async def _polygon(self, request):
        def frames(at, close):
            yield [{"ev": "AM", "sym": self.symbol, "c": close, "s": at // _MS} | self._candle(at)]

        socket = await self._open(request, {"ev": "status", "status": "connected"})
        right = await socket.receive_json() == {"action": "auth", "params": KEY}
        status = "auth_success" if right else "auth_failed"
        await socket.send_json([{"ev": "status", "status": status}])
        if not right:
            return socket
        assert await socket.receive_json() == {"action": "subscribe", "params": f"AM.{self.symbol}"}
        return await self._serve(socket, [{"ev": "status", "status": "success"}], frames)

    def _candle(self, at, written=float):
        columns, index = self.bars.candle_columns(), self.times.index(at)
        return {name[0]: written(float(values[index])) for name, values in columns.items()}

    def _page(self, start, end, skip=0):
        """The bars, and how many to skip for the next page if there is one."""
        rows = zip(self.times[: self.known], self.closes, strict=False)
        rows = [row for row in rows if parse_stamp(start) <= row[0] <= parse_stamp(end)]
        after = int(skip) + _PAGE
        return rows[int(skip) : after], after if after < len(rows) else None

    async def _klines(self, request):
        if request.query["symbol"] != self.symbol:
            return web.json_response({"code": -1121, "msg": "Invalid symbol."}, status=400)
        rows, _ = self._page(request.query["startTime"], request.query["endTime"])
        klines = ((at, self._candle(at, repr) | {"c": repr(close)}) for at, close in rows)
        return web.json_response([[at // _MS, *map(bar.get, "ohlcv")] for at, bar in klines])

    async def _bars(self, request):
        assert request.headers["APCA-API-SECRET-KEY"] == SECRET
        query = request.query
        rows, after = self._page(query["start"], query["end"], query.get("page_token", 0))
        bars = {
            self.symbol: [
                {"t": format_time(at), "c": close} | self._candle(at) for at, close in rows
            ]
        }
        return web.json_response({"bars": bars, "next_page_token": after and str(after)})

    async def _aggregates(self, request):
        assert request.headers["Authorization"] == f"Bearer {KEY}"
        span = request.match_info
        rows, after = self._page(span["start"], span["end"], request.query.get("cursor", 0))
        more = {"next_url": str(request.url.with_query(cursor=after))} if after else {}
        results = [{"t": at // _MS, "c": close} | self._candle(at) for at, close in rows]
        return web.json_response({"results": results} | more)
