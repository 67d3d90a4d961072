"""The worker's HTTP server."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from detector.errors import InputError
from detector.service.partition import Shared


def make_app(shared: Shared) -> web.Application:
    async def index(request: web.Request) -> web.Response:
        return web.json_response({"routes": ["/metrics", "/healthz", "/readyz"]})

    async def metrics(request: web.Request) -> web.Response:
        body = generate_latest(shared.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def healthz(request: web.Request) -> web.Response:
        return web.json_response({"alive": True})

    async def readyz(request: web.Request) -> web.Response:
        obstacles = shared.health.obstacles
        answer = {"ready": not obstacles, "waiting_for": obstacles}
        return web.json_response(answer, status=503 if obstacles else 200)

    app = web.Application()
    routes = {"/": index, "/metrics": metrics, "/healthz": healthz, "/readyz": readyz}
    app.add_routes([web.get(path, handler) for path, handler in routes.items()])
    return app


@asynccontextmanager
async def serving(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Gives the port, which the system chooses if `port` is 0."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5, handler_cancellation=True)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            raise InputError(f"cannot serve on {host}:{port}: {cause}; see --port") from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
