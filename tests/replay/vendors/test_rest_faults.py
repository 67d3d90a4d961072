"""A REST API that fails, limits or bans. Requests are counted, since no test asserts a time."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from jumpwatch.detector.errors import InputError
from tests.support.tools import free_port
from tests.support.vendors import AlpacaServer, BinanceServer, recent_bars
from tests.support.vendors.following import Recorder, following, happened

PAIRS = [f"COIN{number}USDT" for number in range(60)]


@pytest.fixture
def server():
    with BinanceServer(recent_bars(PAIRS, 40), known=20) as made:
        yield made


def warmed_up(server):
    """A sink that has each symbol's first minute."""
    sink = Recorder()
    sink.last = dict.fromkeys(PAIRS, int(server.times[0]))
    return sink


@pytest.mark.parametrize("fault", [503, 403, 418, 429, (429, {"Retry-After": "1"}), "hang", "cut"])
async def test_live_bars_flow_while_it_fails_and_all_symbols_back_off_together(
    server, fault, caplog
):
    server.fault = lambda request: fault
    async with following(server, "binance", *PAIRS, patience=0.6, first_wait=0.1) as feed:
        await feed.until(lambda: len(server.subscribed) == len(PAIRS))
        await feed.stream(22)
        await feed.has_all(start=20)
    assert len(server.requests) < 20
    assert server.connections == 1
    assert "could not fill the missing bars" in caplog.text


async def test_live_bars_flow_if_it_refuses_connections(server):
    closed = "--rest-url", f"http://127.0.0.1:{free_port()}"
    async with following(server, "binance", *PAIRS, *closed, patience=0.4) as feed:
        await feed.backfilled()
        await feed.stream(22)
        await feed.has_all(start=20)


@pytest.mark.parametrize("status", [418, 429, 403])
async def test_nothing_is_sent_during_a_ban_even_on_a_new_connection(server, status):
    server.fault = lambda request: (status, {"Retry-After": "600"})
    async with following(server, "binance", *PAIRS) as feed:
        await feed.backfilled()
        await feed.stream(22)
        await feed.has_all(start=20)
        await feed.drop()
        await feed.until(lambda: len(server.subscribed) == len(PAIRS))
        await feed.stream(23)
        await feed.has_all(start=20)
    assert len(server.requests) == 1


async def test_a_few_failures_leave_no_hole(server):
    server.fault = lambda request: len(server.requests) in (1, 2, 30, 31, 32) and 503
    async with following(server, "binance", *PAIRS) as feed:
        await feed.has_all()


@pytest.mark.slow
async def test_only_a_first_warm_up_waits_out_a_long_429(server):
    server.fault = lambda request: len(server.requests) == 9 and (429, {"Retry-After": "10"})
    async with following(server, "binance", *PAIRS, patience=9) as feed:
        await feed.has_all()
    server.requests.clear()
    async with following(server, "binance", *PAIRS, patience=9, sink=warmed_up(server)) as feed:
        await feed.backfilled()
    assert len({row[0] for row in feed.sink.rows}) < len(PAIRS)


async def test_what_was_given_up_is_filled_if_it_is_back_before_the_first_live_bar(server):
    server.fault = lambda request: 503
    async with following(server, "binance", *PAIRS, patience=0.4, longest_wait=0.05) as feed:
        await feed.backfilled()
        feed.be_patient()
        server.fault = None
        await asyncio.sleep(0.1)
        await feed.stream(21)
        await feed.has_all()
    assert not any(whole_feed for _, whole_feed in feed.sink.backfills[1:])
    assert {symbol for symbols, _ in feed.sink.backfills[1:] for symbol in symbols} == {*PAIRS}


async def test_a_network_that_dies_in_a_backfill_leaves_no_hole(server):
    """Passing on the live bars that had come would make one."""

    class Dying(Recorder):
        @asynccontextmanager
        async def backfill(self, symbols, whole_feed):
            if server.known < 22:
                await feed.stream(22)
                server.fault, server.mute = lambda request: "hang", True
            yield lambda share: None

    async with following(server, "binance", *PAIRS, sink=Dying(), patience=1, pong=0.5) as feed:
        await feed.until(lambda: any(feed.sink.causes))
        feed.be_patient()
        server.fault, server.mute = None, False
        await feed.has_all()
    assert "the network is down" in feed.sink.causes[1]


async def test_it_pauses_before_binances_weight_is_spent(server):
    server.weight_limit = 100
    async with following(server, "binance", "*") as feed:
        await feed.until(lambda: len(server.requests) >= 36)
        await asyncio.sleep(0.3)
    assert server.too_many == 0


async def test_an_unknown_symbol_is_named_and_the_others_go_on(server, caplog):
    async with following(server, "binance", "NOPE", *PAIRS) as feed:
        await feed.backfilled()
        await feed.stream(21)
        await feed.has_all()
        assert server.subscribed == {*feed.sink.symbols} == {*PAIRS}
    assert "binance does not know NOPE" in caplog.text


async def test_an_unknown_symbol_is_found_within_a_request_for_many(caplog):
    with AlpacaServer(recent_bars(["A", "B", "C"], 20)) as server:
        async with following(server, "alpaca", "A", "B", "9X", "C", "NONE") as feed:
            await feed.backfilled()
    assert sorted(feed.sink.rows) == happened(server)
    assert "alpaca does not know 9X;" in caplog.text
    assert "alpaca has no history of NONE" in caplog.text


async def test_it_stops_if_all_symbols_are_unknown(server):
    async with following(server, "binance", "NOPE", "NEITHER") as feed:
        with pytest.raises(InputError, match="binance does not know NEITHER, NOPE"):
            await feed.task


@pytest.mark.parametrize("symbols", [["COIN1USDT"], ["--top", 5]])
async def test_451_is_explained(server, symbols):
    server.handshake_status, server.fault = 451, lambda request: 451
    async with following(server, "binance", *symbols) as feed:
        with pytest.raises(InputError, match=r"451.*region.*binance\.vision.*binance\.us"):
            await feed.task


async def test_451_is_waited_out_where_the_stream_has_worked(server):
    async with following(server, "binance", *PAIRS) as feed:
        await feed.backfilled()
        server.handshake_status = 451
        await feed.drop(30)
        await feed.until(lambda: "region" in str(feed.sink.causes))
        server.handshake_status = None
        await feed.has_all()


async def test_a_vendor_that_quotes_the_key_is_blanked():
    class Indiscreet(AlpacaServer):
        async def receive(self, client, text):
            await client.send([{"T": "error", "code": 400, "msg": f"invalid syntax: {text}"}])

    with Indiscreet(recent_bars(["A"], 2)) as server:
        async with following(server, "alpaca", "A") as feed:
            with pytest.raises(InputError, match=r'"key":"\*\*\*","secret":"\*\*\*"'):
                await feed.task
