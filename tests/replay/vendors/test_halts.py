"""Trading halts, from Alpaca's statuses and Polygon's LULD messages."""

import asyncio

import pytest

from jumpwatch.detector.bars import TradingStatus
from jumpwatch.detector.times import SECOND
from tests.support.vendors import AlpacaServer, PolygonServer, recent_bars
from tests.support.vendors.following import feed_from, following

STOCKS = "A", "B"
SERVERS = {"alpaca": AlpacaServer, "polygon": PolygonServer}


@pytest.mark.parametrize(
    ("vendor", "symbols", "halt", "neither", "resumption", "cause"),
    [
        ("alpaca", STOCKS, ("H", "T1"), ("Q", "T3"), ("T", "T3"), "Halt News Pending"),
        ("alpaca", STOCKS, ("2", "P"), ("F",), ("3",), "News Pending"),
        ("alpaca", ("*", "--exclude", "C"), ("P",), ("Q",), ("T",), "Volatility Trading Pause"),
        ("polygon", STOCKS, (17,), (16,), (18,), "Suspended, halted or paused"),
    ],
)
async def test_a_halt_and_its_end_keep_their_places_among_the_bars(
    vendor, symbols, halt, neither, resumption, cause
):
    with SERVERS[vendor](recent_bars(STOCKS, 20), known=10) as server:

        def happen():
            server.send_status("C", *halt)
            for status in (halt, neither, resumption):
                server.send_status("A", *status)
                server.stream(server.known + 2)

        async with following(server, vendor, *symbols) as feed:
            await feed.backfilled()
            await feed.stream(11)
            await feed.has_all()
            await asyncio.to_thread(happen)
            await feed.has_all()
    assert feed.sink.statuses == [
        (22, TradingStatus("A", server.times[11] + 10 * SECOND, "halted", cause)),
        (30, TradingStatus("A", server.times[15] + 10 * SECOND, "resumed")),
    ]


@pytest.mark.parametrize("vendor", SERVERS)
async def test_a_plan_without_halts_gives_bars_and_is_asked_once(vendor, caplog):
    with SERVERS[vendor](recent_bars(STOCKS, 20), known=10) as server:
        server.has_halts = False
        async with following(server, vendor, *STOCKS) as feed:
            await feed.backfilled()
            await feed.stream(12)
            await feed.has_all()
            assert server.connections == 1
            await feed.drop(15)
            await feed.has_all()
    assert caplog.text.count(f"{vendor} refuses to stream halts") == server.halt_requests == 1


@pytest.mark.parametrize("arguments", ["alpaca BTC/USD", "polygon X:BTC-USD", "binance BTCUSDT"])
def test_only_stocks_have_halts(arguments):
    assert feed_from(*arguments.split()).vendor.halts is None
