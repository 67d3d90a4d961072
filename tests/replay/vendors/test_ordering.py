"""Every bar reaches the sink once and in order, whatever happens to the connection or the sink."""

import asyncio
import time
import tracemalloc

import numpy as np
import pytest

from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.replay.vendors import backfill, stream, websocket
from jumpwatch.replay.vendors.connectors.binance import Binance
from tests.support.vendors import AlpacaServer, BinanceServer, PolygonServer, recent_bars
from tests.support.vendors.following import Recorder, following, happened

SERVERS = {"binance": BinanceServer, "alpaca": AlpacaServer, "polygon": PolygonServer}
PAIRS = "AUSDT", "BUSDT", "CUSDT"


@pytest.fixture
def server():
    with BinanceServer(recent_bars(PAIRS), known=300) as made:
        yield made


def many(count):
    return [f"COIN{number}USDT" for number in range(count)]


@pytest.mark.parametrize("vendor", SERVERS)
async def test_history_live_bars_a_drop_and_a_restart(vendor):
    with SERVERS[vendor](recent_bars(PAIRS), known=300) as server:
        server.page = 128
        async with following(server, vendor, *PAIRS) as feed:
            await feed.has_all()
            await feed.stream(320, unfinished=True)
            await feed.has_all()
            await feed.drop(370)
            await feed.has_all()
        server.known = 390
        async with following(server, vendor, *PAIRS, sink=feed.sink) as feed:
            await feed.backfilled(3)
            await feed.has_all()
    assert sorted(feed.sink.live) == [
        row for row in happened(server, start=300) if row[1] < server.times[320]
    ]
    assert [cause is None for cause in feed.sink.causes] == [True, False, True, True]
    assert feed.sink.shares == pytest.approx([1] * len(feed.sink.shares))


async def test_a_backfill_goes_in_order_of_time_and_resumes_after_a_kill(monkeypatch):
    monkeypatch.setattr(backfill, "_BARS_A_SLICE", 1)
    symbols, sink = many(30), Recorder()

    async def die(bars):
        if len(sink.sizes) == 2:
            raise ServerError("killed")

    with BinanceServer(recent_bars(symbols, 2500)) as server:
        sink.before_send = die
        async with following(server, "binance", *symbols, "--history", "2d", sink=sink) as feed:
            with pytest.raises(ServerError, match="killed"):
                await feed.task
        assert sink.rows
        assert not sink.backfills
        sink.before_send = None
        async with following(server, "binance", *symbols, "--history", "1h", sink=sink) as feed:
            await feed.has_all()
    assert np.all(np.diff([row[1] for row in sink.rows]) >= 0)
    assert 10_000 < max(sink.sizes) <= 20_000


@pytest.mark.slow
async def test_a_backfill_holds_one_slice_and_slicing_costs_no_requests(monkeypatch):
    monkeypatch.setattr(backfill, "_BARS_A_SLICE", 1)
    monkeypatch.setattr(backfill, "AT_ONCE", 1000)

    class Counter(Recorder):
        count = 0

        async def send(self, bars, live):
            self.count += len(bars)

    with BinanceServer(recent_bars(many(20), 7190), weight_limit=None) as server:
        tracemalloc.start()
        try:
            async with following(server, "binance", "*", sink=Counter()) as feed:
                await feed.backfilled()
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert feed.sink.count == len(server.bars)
    assert peak < 48 * len(server.bars) / 2  # Half of what the bars take as columns.
    assert len(server.requests) <= 1 + 20 * 9


async def test_polygon_needs_one_request_a_symbol_and_alpaca_one_for_all():
    for vendor, requests in (("polygon", 3), ("alpaca", 1)):
        with SERVERS[vendor](recent_bars(PAIRS, 3000), known=2999) as server:
            async with following(server, vendor, *PAIRS) as feed:
                await feed.backfilled()
                await feed.stream(3000)
                await feed.has_all()
        assert len(server.requests) == requests


async def test_minutes_that_the_rest_api_lacked_come_before_the_first_live_bar(server):
    server.lag = 2
    async with following(server, "binance", *PAIRS) as feed:
        await feed.backfilled()
        server.lag = 0
        await feed.stream(303)
        await feed.has_all()


@pytest.mark.slow
async def test_one_symbols_gap_does_not_hold_up_the_others(server):
    server.fault = lambda request: request.query["symbol"] == "AUSDT" and 503
    async with following(server, "binance", *PAIRS, patience=6, longest_wait=0.1) as feed:
        await feed.backfilled()
        await feed.has_all(PAIRS[1:])
        server.fault = lambda request: "hang"
        server.requests.clear()
        await feed.stream(301)
        await feed.until(lambda: len(feed.sink.live) == 3)
    assert [row[0] for row in feed.sink.live] == ["BUSDT", "CUSDT", "AUSDT"]
    assert {url.query["symbol"] for url in server.requests} <= {"AUSDT"}


async def test_a_clock_that_is_ahead_does_not_finish_a_candle():
    with BinanceServer(recent_bars(PAIRS, 100, ago=5), known=99) as server:
        # By the vendor's clock, its hundredth minute is half over.
        server.under_way, server.skew = True, server.times[99] / 1e9 + 30 - time.time()
        async with following(server, "binance", *PAIRS) as feed:
            await feed.backfilled()
            await feed.has_all()


async def test_no_history_means_no_request_and_live_bars_pass_whatever_their_stamps(server):
    async with following(server, "binance", *PAIRS, "--history", 0) as feed:
        await feed.backfilled()
        await feed.stream(305)
        await feed.has_all(start=300)
        assert (server.requests, feed.sink.shares) == ([], [1])
        await feed.drop(320)
        await feed.has_all(start=300)


async def test_a_blocked_sink_drops_the_connection_and_loses_nothing(server, monkeypatch):
    monkeypatch.setattr(stream, "MOST_WAITING", 30)
    room = asyncio.Event()
    async with following(server, "binance", *PAIRS) as feed:
        await feed.backfilled()
        feed.wait_only(answer=0.5)
        feed.sink.before_send = lambda bars: room.wait()
        await feed.stream(400)
        await feed.until(lambda: not server.clients)
        feed.be_patient()
        room.set()
        await feed.has_all()
    assert len(feed.sink.live) <= 30


async def test_it_reconnects_after_a_sleep(server, monkeypatch):
    async with following(server, "binance", *PAIRS) as feed:
        await feed.backfilled()
        server.known, real = 350, time.time
        monkeypatch.setattr(time, "time", lambda: real() + 45)
        await feed.has_all()
    assert "slept" in feed.sink.causes[1]


@pytest.mark.parametrize("kind", [ConnectionResetError, TimeoutError, OSError, InputError])
@pytest.mark.parametrize("live", [False, True])
async def test_a_sinks_error_is_not_taken_for_a_lost_connection(server, kind, live):
    error = kind("the sink's own")

    async def fail(bars):
        raise error

    async with following(server, "binance", *PAIRS) as feed:
        if live:
            await feed.backfilled()
        feed.sink.before_send = fail
        await feed.stream(301)
        with pytest.raises(kind) as raised:
            await feed.task
    assert raised.value is error


@pytest.mark.slow
async def test_many_symbols_are_subscribed_within_binances_limits():
    symbols = many(1100)
    with BinanceServer(recent_bars(symbols, 3), known=2) as server:
        async with following(server, "binance", *symbols, "--history", "1h") as feed:
            await feed.backfilled()
            asked = len(server.requests)
            await feed.stream(3, unfinished=True)
            await feed.has_all()
    assert (server.connections, len(server.requests)) == (2, asked)


async def test_a_subscription_that_is_never_answered_is_noticed(server):
    server.mute = True
    async with following(server, "binance", *PAIRS, answer=0.5) as feed:
        await feed.until(lambda: feed.sink.causes)
        feed.be_patient()
        server.mute = False
        await feed.has_all()
    assert "a subscription was never answered" in feed.sink.causes[0]


async def test_a_connection_that_only_answers_pings_is_replaced(server, monkeypatch):
    monkeypatch.setattr(Binance, "longest_silence", 0.2)
    monkeypatch.setattr(websocket, "_PING_EVERY", 0.5)
    async with following(server, "binance", *PAIRS) as feed:
        await feed.until(lambda: any(feed.sink.causes))
    assert "sends nothing" in feed.sink.causes[1]
