"""Real ccxt, against imitations of two of its exchanges."""

import asyncio
import re
import time

import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors import connectors
from tests.support.tools import module
from tests.support.vendors import BitvavoServer, KrakenServer, recent_bars
from tests.support.vendors.following import feed_from, following, happened

PAIRS = "BTC/EUR", "ETH/EUR", "SOL/EUR"
SERVERS = {"ccxt:kraken": KrakenServer, "ccxt:bitvavo": BitvavoServer}


@pytest.fixture(autouse=True)
def unthrottled(monkeypatch):
    """ccxt would wait a second between requests to Kraken."""

    async def at_once(*_):
        pass

    module("ccxt")
    monkeypatch.setattr(module("ccxt.async_support.base.throttler").Throttler, "__call__", at_once)


@pytest.fixture(params=SERVERS)
def vendor(request):
    return request.param


@pytest.fixture
def server(vendor):
    with SERVERS[vendor](recent_bars(PAIRS), known=300) as made:
        yield made


async def test_history_live_bars_and_a_drop(vendor, server, caplog):
    async with following(server, vendor, "btc/eur", "ETH/EUR", "NO/PE") as feed:
        await feed.has_all(PAIRS[:2])
        await feed.until(lambda: len(server.subscribed) == 2)
        await feed.stream(320, unfinished=True)
        await feed.has_all(PAIRS[:2])
        assert len(feed.sink.live) == 40
        await feed.drop(370)
        await feed.has_all(PAIRS[:2])
    assert f"{vendor} does not know NO/PE" in caplog.text
    assert not [record for record in caplog.records if record.name != "jumpwatch"]


@pytest.mark.slow
async def test_a_candle_waits_for_its_end_and_for_a_sign_of_life_after_it(vendor, server):
    # By the exchange's clock, the minute under way has two to three seconds to go.
    end = time.time() + 3
    server.under_way, server.skew = True, server.times[301] / 1e9 - end
    async with following(server, vendor, "BTC/EUR") as feed:
        await feed.until(lambda: feed.sink.backfills and server.subscribed)
        await asyncio.to_thread(server.stream_unfinished)
        await asyncio.sleep(end + 1.5 - time.time())
        assert sorted(feed.sink.rows) == happened(server, ["BTC/EUR"])
        await feed.stream(301)
        await feed.has_all(["BTC/EUR"])


async def test_the_top_changes(vendor, server):
    server.listed = {"BTC/EUR": 3e6, "ETH/EUR": 2e6, "SOL/EUR": 1e6, "USDC/EUR": 9e9}
    async with following(server, vendor, "--top", 2, refresh=0.2) as feed:
        await feed.has_all(PAIRS[:2])
        server.listed = {"BTC/EUR": 3e6, "SOL/EUR": 1e6}
        await feed.has_all()
        await feed.until(lambda: server.subscribed >= {"SOL/EUR"})
        await feed.stream(302)
        await feed.until(lambda: len(feed.sink.live) == 4)
    assert {row[0] for row in feed.sink.live} == {*feed.sink.symbols} == {"BTC/EUR", "SOL/EUR"}


async def test_the_stream_comes_back_during_a_ban(vendor, server):
    async with following(server, vendor, *PAIRS) as feed:
        await feed.backfilled()
        server.fault = lambda request: (429, {"retry-after": "600"})
        server.requests.clear()
        await feed.drop(350)
        await feed.until(lambda: len(feed.sink.backfills) > 1 and len(server.subscribed) == 3)
        await feed.stream(352)
        await feed.until(lambda: set(feed.sink.last.values()) == {server.times[351]})
    assert len(server.requests) == 1


async def test_history_is_paged_over_a_long_silence():
    bars = recent_bars(["BTC/EUR"], 4000)
    with BitvavoServer(bars[(bars.time >= bars.time[3500]).nonzero()[0]]) as thin:
        async with following(thin, "ccxt:bitvavo", "BTC/EUR") as feed:
            await feed.has_all()
    with BitvavoServer(bars) as busy:
        async with following(busy, "ccxt:bitvavo", "BTC/EUR") as feed:
            await feed.has_all()


@pytest.mark.slow
def test_url_redirects_every_address_of_every_exchange():
    streamed = 0
    for name in module("ccxt.pro").exchanges:
        try:
            vendor = feed_from(f"ccxt:{name}", "A/B", "--url", "ws://127.0.0.1:1").vendor
        except InputError:
            continue
        streamed += 1
        hosts = re.findall(r"://([^/'\"]+)", str(vendor._exchange.urls["api"]))
        assert set(hosts) == {"127.0.0.1:1"}, name
    assert streamed > 40


def test_links():
    vendor = feed_from("ccxt:kraken", "BTC/USD").vendor
    assert vendor.link("BTC/U D") == "https://pro.kraken.com/app/trade/BTC-U%20D"
    assert vendor.link("anything") == "https://www.kraken.com"


@pytest.mark.parametrize(
    ("name", "cause"),
    [("krakn", "did you mean ccxt:kraken"), ("bitstamp", "cannot stream one-minute candles")],
)
def test_an_exchange_that_cannot_be_followed(name, cause):
    with pytest.raises(InputError, match=cause):
        feed_from(f"ccxt:{name}", "BTC/USD")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(connectors, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="`ccxt` extra"):
        feed_from("ccxt:kraken", "BTC/USD")
