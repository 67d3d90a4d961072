"""Feeds behind a proxy. The vendor has a name that only the proxy can reach."""

import os
import ssl

import pytest
import trustme
from aiohttp import web
from yarl import URL

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors.network import new_session, proxy_for
from tests.support.proxy import HIDDEN, proxying
from tests.support.tools import free_port
from tests.support.vendors import AlpacaServer, BinanceServer, PolygonServer, recent_bars
from tests.support.vendors.following import following

SERVERS = {"binance": BinanceServer, "alpaca": AlpacaServer, "polygon": PolygonServer}


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("vendor", SERVERS)
async def test_the_listing_the_history_and_the_stream_go_through_it(vendor, monkeypatch):
    with SERVERS[vendor](recent_bars(["AUSDT"], 20), known=15) as server:
        server.url = server.url.replace(LOOPBACK, HIDDEN)
        async with proxying("me:s3cret") as proxy:
            monkeypatch.setenv("HTTP_PROXY", proxy.url.replace("//", "//me:s3cret@"))
            async with following(server, vendor, "--top", 1) as feed:
                await feed.has_all()
                await feed.stream(20)
                await feed.has_all()
    assert feed.sink.live


async def test_https_proxy_carries_secure_requests_and_websockets(monkeypatch):
    async def answer(request):
        if "Upgrade" not in request.headers:
            return web.Response(text="rest")
        await (socket := web.WebSocketResponse()).prepare(request)
        await socket.send_str("stream")
        return socket

    authority, port, app = trustme.CA(), free_port(), web.Application()
    theirs, ours = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    authority.issue_cert(HIDDEN).configure_cert(theirs)
    authority.configure_trust(ours)
    app.router.add_get("/", answer)
    await (runner := web.AppRunner(app)).setup()
    await web.TCPSite(runner, LOOPBACK, port, ssl_context=theirs).start()
    async with proxying("me:s3cret") as proxy, new_session() as session:
        monkeypatch.setenv("HTTPS_PROXY", proxy.url.replace("//", "//me:s3cret@"))
        async with session.ws_connect(f"wss://{HIDDEN}:{port}/", ssl=ours) as socket:
            assert await socket.receive_str() == "stream"
        async with session.get(f"https://{HIDDEN}:{port}/", ssl=ours) as reply:
            assert await reply.text() == "rest"
    await runner.cleanup()
    assert set(proxy.asked) == {("CONNECT", f"{HIDDEN}:{port}")}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"https_proxy": "p:3128"}, "http://p:3128"),
        ({"ALL_PROXY": "http://p:1"}, "http://p:1"),
        ({"ALL_PROXY": "socks5://p:1", "HTTPS_PROXY": "http://q:2"}, "http://q:2"),
        ({"WSS_PROXY": "http://p:1", "HTTPS_PROXY": "http://q:2"}, "http://p:1"),
        ({"HTTP_PROXY": "http://p:1"}, None),
        ({"HTTPS_PROXY": "http://p:1", "NO_PROXY": "localhost, .invalid"}, None),
    ],
)
def test_which_variable_counts(monkeypatch, given, expected):
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    assert proxy_for(URL(f"wss://{HIDDEN}/ws")) == (expected and URL(expected))


@pytest.mark.parametrize("symbols", [["AUSDT"], ["--top", 1]])
@pytest.mark.parametrize("proxy", ["socks5://me:s3cret@p:1", "http://me:s3cret@p:port"])
async def test_a_proxy_that_cannot_be_used_ends_it_with_the_cause(monkeypatch, proxy, symbols):
    monkeypatch.setenv("HTTP_PROXY", proxy)
    with BinanceServer(recent_bars(["AUSDT"], 5)) as server:
        async with following(server, "binance", *symbols) as feed:
            with pytest.raises(InputError, match=r"^HTTP_PROXY must be an HTTP proxy, as in \S+$"):
                await feed.until(lambda: feed.sink.causes)


async def test_a_proxy_that_is_down_is_named(monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", f"http://me:s3cret@{LOOPBACK}:{free_port()}")
    with BinanceServer(recent_bars(["AUSDT"], 5)) as server:
        async with following(server, "binance", "AUSDT") as feed:
            await feed.until(lambda: feed.sink.causes)
    assert f"cannot connect to the proxy {LOOPBACK}" in feed.sink.causes[0]
    assert "s3cret" not in feed.sink.causes[0]
