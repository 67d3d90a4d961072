"""Connections, refusals and the end of a candle, through real ccxt."""

import asyncio
import time
from contextlib import asynccontextmanager

import pytest

from tests.support.proxy import HIDDEN, proxying
from tests.support.vendors import EXCHANGES, BitvavoServer, recent_bars
from tests.support.vendors.exchanges.following import flowing
from tests.support.vendors.following import following, happened


def coins(name, count):
    return [EXCHANGES[name].samples[0].replace("BTC", f"C{n}X") for n in range(count)]


@asynccontextmanager
async def followed(name, count, *arguments, minutes=30, **waits):
    """All of so many coins, of which 20 minutes have happened."""
    with EXCHANGES[name](recent_bars(coins(name, count), minutes), known=20) as server:
        arguments = f"ccxt:{name}", "*", "--history", "1h", *arguments
        async with following(server, *arguments, **waits) as feed:
            yield server, feed


@pytest.mark.parametrize(
    ("name", "count", "connections"),
    [("mexc", 65, 3), ("kucoin", 110, 2), ("binanceusdm", 210, 2)],
)
async def test_many_symbols_take_several_connections(name, count, connections):
    async with followed(name, count) as (server, feed):
        await feed.until(lambda: feed.sink.backfills and len(server.subscribed) == count)
        await feed.stream(22)
        await feed.has_all()
    assert (server.connections, server.refusals) == (connections, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bitget", "coinbase"])
async def test_subscriptions_keep_to_the_exchanges_pace(name, paced):
    async with followed(name, 14) as (server, feed):
        await feed.until(lambda: feed.sink.backfills and len(server.subscribed) == 14)
        await feed.stream(22)
        await feed.has_all()


async def test_a_limit_that_is_not_known_is_found(streams):
    with EXCHANGES["kucoin"](recent_bars(symbols := coins("kucoin", 9), 100), known=20) as server:
        server.most = 4
        async with following(server, "ccxt:kucoin", *symbols, "--history", "3h") as feed:
            await feed.backfilled()
            await flowing(feed, symbols)
    assert (streams.refusals, len(streams.made)) == ([], 1)


@pytest.mark.parametrize("name", ["bitvavo", "coinbase"])
async def test_refusals_that_name_no_symbol_are_traced(name, streams):
    with EXCHANGES[name](recent_bars(symbols := coins(name, 12), 100), known=20) as server:
        server.refused = {symbols[3], symbols[5], symbols[10]}
        async with following(server, f"ccxt:{name}", *symbols, "--history", "3h") as feed:
            await feed.until(lambda: len(dict(streams.refusals)) == 3)
            await flowing(feed, set(symbols) - server.refused)
    assert (dict(streams.refusals).keys(), len(streams.made)) == (server.refused, 1)


async def test_a_refused_pair_is_dropped_by_the_next_listing_and_may_come_back():
    with EXCHANGES["okx"](recent_bars(symbols := coins("okx", 2), 30), known=20) as server:
        server.refused, listed = {symbols[1]}, server.listed
        async with following(server, "ccxt:okx", "*", "--history", "1h", refresh=0.2) as feed:
            await feed.until(lambda: server.refusals)
            server.listed = {symbols[0]: 1e6}
            await feed.until(lambda: feed.sink.symbols == symbols[:1])
            server.refused, server.listed = set(), listed
            await feed.until(lambda: len(server.subscribed) == 2)
            await feed.stream(22)
            await feed.has_all()


async def test_a_refused_symbol_is_asked_for_again():
    with EXCHANGES["okx"](recent_bars(symbols := coins("okx", 2), 100), known=20) as server:
        server.refused = {symbols[1]}
        async with following(server, "ccxt:okx", *symbols, "--history", "3h") as feed:
            await feed.until(lambda: server.refusals and feed.sink.backfills)
            await feed.stream(25)
            server.refused = set()
            await feed.until(lambda: len(server.subscribed) == 2)
            await flowing(feed, symbols)


@pytest.mark.parametrize("name", ["kraken", "coinbase"])
async def test_an_unfinished_candle_is_replaced(name):
    async with followed(name, 2, settle=8) as (server, feed):
        await feed.until(lambda: feed.sink.backfills and len(server.subscribed) == 2)
        await feed.stream(25, unfinished=True)
        finished = happened(server)
        await asyncio.to_thread(server.stream_unfinished)
        await feed.has(finished)


async def test_trades_make_no_candle_of_a_minute_that_began_before_the_subscription():
    with EXCHANGES["coinbase"](recent_bars(["BTC/USD"], 30), known=20) as server:
        # Its snapshot has two trades of a minute, whose others follow.
        server.candles = lambda *_: [[int(server.times[19]) // 10**6, *"11111"]]
        async with following(server, "ccxt:coinbase", "BTC/USD", "--history", 0) as feed:
            await feed.until(lambda: server.subscribed and server.heartbeats)
            server.known = 19
            await feed.stream(23)
            await feed.has_all(start=20)


async def test_the_stream_comes_back_during_a_ban():
    async with followed("kraken", 3) as (server, feed):
        await feed.backfilled()
        server.fault = lambda request: (429, {"retry-after": "600"})
        server.requests.clear()
        await feed.drop(25)
        await feed.until(lambda: len(feed.sink.backfills) > 1 and len(server.subscribed) == 3)
        await feed.stream(27)
        await feed.until(lambda: set(feed.sink.last.values()) == {server.times[26]})
    assert len(server.requests) == 1


async def test_a_refused_handshake_is_told_with_its_status():
    with BitvavoServer(recent_bars(["BTC/EUR"], 30)) as server:
        server.handshake_status = 451
        async with following(server, "ccxt:bitvavo", "BTC/EUR") as feed:
            await feed.until(lambda: any(feed.sink.causes))
    assert feed.sink.causes[0].endswith("status 451: it does not serve this region")


async def test_a_proxy_that_refuses_is_named_without_its_password(monkeypatch):
    with BitvavoServer(recent_bars(["BTC/EUR"], 30)) as server:
        rest_url, server.url = server.url.replace("ws", "http"), f"wss://{HIDDEN}"
        async with proxying("me:right") as proxy:
            monkeypatch.setenv("https_proxy", proxy.url.replace("//", "//me:wrong@"))
            async with following(server, "ccxt:bitvavo", "BTC/EUR", "--rest-url", rest_url) as feed:
                await feed.until(lambda: any(feed.sink.causes))
    assert proxy.asked[0] == ("CONNECT", f"{HIDDEN}:443")
    assert feed.sink.causes[0].endswith(": the proxy answers with status 407")


@pytest.mark.slow
async def test_a_candle_waits_for_its_end_and_for_a_sign_of_life_after_it():
    with BitvavoServer(recent_bars(["BTC/EUR"]), known=300) as server:
        # By the exchange's clock, the minute under way has nine to ten seconds to go.
        end = time.time() + 10
        server.under_way, server.skew = True, server.times[301] / 1e9 - end
        async with following(server, "ccxt:bitvavo", "BTC/EUR") as feed:
            await feed.until(lambda: feed.sink.backfills and server.subscribed)
            await asyncio.to_thread(server.stream_unfinished)
            await asyncio.sleep(end + 1.5 - time.time())
            assert sorted(feed.sink.rows) == happened(server)
            await feed.stream(301)
            await feed.has_all()


@pytest.mark.parametrize("name", ["okx", "coinbase"])
async def test_stamps_a_year_ahead_neither_end_candles_early_nor_shut_them_out(name):
    async with followed(name, 1, settle=0.3) as (server, feed):
        await feed.until(lambda: feed.sink.backfills and server.subscribed)
        for minutes in (0, 1):
            await asyncio.to_thread(server.send_wrong, *server.subscribed, 365 * 1440 + minutes)
        await flowing(feed, server.subscribed)
    assert max(row[1] for row in feed.sink.rows) <= server.times[-1]
