"""`--compare`: further vendors beside the first, each an imitation of its own."""

import asyncio
import logging
from contextlib import asynccontextmanager

import click
import pytest

from jumpwatch.detector.errors import InputError
from tests.support.tools import module
from tests.support.vendors import (
    EXCHANGES,
    KEY,
    AlpacaServer,
    BinanceServer,
    PolygonServer,
    recent_bars,
)
from tests.support.vendors.following import Recorder, feed_from, following, happened


def at(venue, server, *symbols):
    rows = happened(server, symbols or None)
    return [(f"{symbol.replace('/', '')}@{venue}", *rest) for symbol, *rest in rows]


@pytest.fixture
def binance():
    with BinanceServer(recent_bars(["AUSDT", "BUSDT", "CUSDT"], 30), 10, weight_limit=None) as made:
        made.listed |= {"AUSDT": 3e9, "BUSDT": 2e9, "CUSDT": 1e9}
        yield made


@pytest.fixture
def okx():
    module("ccxt")
    with EXCHANGES["okx"](recent_bars(["A/USDT", "B/USDC", "C/USDT"], 30), known=10) as made:
        yield made


@asynccontextmanager
async def comparing(binance, okx, *symbols, **options):
    further = "--compare", "CCXT:okx", "--compare-url", f"ccxt:okx={okx.url}"
    async with following(
        binance, "binance", *symbols, "--history", "1h", *further, **options
    ) as it:
        yield it


async def test_a_further_venue_follows_the_firsts_list_under_its_names(binance, okx, caplog):
    caplog.set_level(logging.INFO)
    async with comparing(binance, okx, "--top", 2, refresh=0.2) as feed:
        await feed.has(sorted(at("binance", binance, "AUSDT", "BUSDT") + at("okx", okx, "A/USDT")))
        await feed.until(lambda: feed.sink.problems == {"ccxt:okx": None})
        assert feed.link("AUSDT@okx") == "https://www.okx.com/trade-spot/A-USDT"
        assert feed.link("AUSDT@binance") == feed.link("AUSDT")
        assert feed.link("AUSDT").endswith("binance.com/en/trade/A_USDT")
        assert feed.link("AUSDT@kraken") is None

        binance.listed["AUSDT"] = 1
        expected = {"BUSDT@binance", "CUSDT@binance", "CUSDT@okx"}
        await feed.until(lambda: {*feed.sink.symbols} == expected and okx.subscribed == {"C/USDT"})
        await asyncio.to_thread(okx.stream, 12)
        await feed.until(lambda: feed.sink.last.get("CUSDT@okx") == okx.times[11])
    assert caplog.text.count("ccxt:okx does not list BUSDT; not compared") == 1
    assert [whole for _, whole in feed.sink.backfills].count(True) == 1


@pytest.mark.parametrize(
    ("stuck_at", "problem"),
    [("instruments", "connecting"), ("candles", "its history is being fetched")],
)
async def test_the_first_never_waits_and_a_restart_keeps_the_others_series(
    binance, okx, stuck_at, problem
):
    okx.fault, sink = lambda request: stuck_at in request.path and "hang", Recorder()
    sink.symbols = ["AUSDT@binance", "AUSDT@okx", "CUSDT@okx", "AUSDT@kraken"]
    async with comparing(binance, okx, "AUSDT", sink=sink) as feed:
        await feed.until(lambda: any(stuck_at in url.path for url in okx.requests))
        await feed.stream(20)
        await feed.has(at("binance", binance, "AUSDT"))
        assert sink.symbols == ["AUSDT@binance", "AUSDT@okx"]
        assert (sink.problems, sink.causes) == ({"ccxt:okx": problem}, [None])


async def test_a_venue_that_is_down_is_a_problem_and_then_resumes_after_its_own_last(binance, okx):
    async with comparing(binance, okx, "AUSDT") as feed:
        await feed.until(lambda: feed.sink.problems == {"ccxt:okx": None})
        okx.handshake_status = 503
        await asyncio.to_thread(okx.drop, 15)
        await feed.until(lambda: "no stream from" in (feed.sink.problems["ccxt:okx"] or ""))
        await feed.stream(20)
        okx.handshake_status = None
        await feed.has(sorted(at("binance", binance, "AUSDT") + at("okx", okx, "A/USDT")))
        await feed.until(lambda: feed.sink.problems == {"ccxt:okx": None})
        assert feed.sink.causes == [None]


async def test_a_venue_without_any_of_the_symbols_is_a_problem(binance, okx):
    async with comparing(binance, okx, "BUSDT") as feed:
        await feed.until(lambda: feed.sink.problems == {"ccxt:okx": "it lists none of the symbols"})


async def test_a_refused_symbol_is_not_missed(binance, okx):
    okx.refused.add("C/USDT")
    async with comparing(binance, okx, "AUSDT", "CUSDT") as feed:
        await feed.until(lambda: feed.sink.statuses)
    assert {(each.symbol, each.trading) for _, each in feed.sink.statuses} == {
        ("CUSDT@okx", "unfollowed")
    }
    assert "its subscription is refused" in feed.sink.lacking["CUSDT@okx"]


async def test_a_further_vendor_has_its_own_key_and_its_refusal_stops_nothing(monkeypatch):
    bars = recent_bars(["A"], 20)
    with AlpacaServer(bars, known=10) as alpaca, PolygonServer(bars, known=10) as polygon:
        arguments = "alpaca", "A", "--compare", "polygon", "--compare-url", f"polygon={polygon.url}"
        monkeypatch.setenv("JUMPWATCH_COMPARE_API_KEY", "polygon=wrong-5e1")
        async with following(alpaca, *arguments) as feed:
            await feed.until(lambda: "refuses the key" in feed.sink.problems.get("polygon", ""))
            await feed.stream(12)
            await feed.has(at("alpaca", alpaca))
        assert "JUMPWATCH_COMPARE_API_KEY" in feed.sink.problems["polygon"]

        monkeypatch.setenv("JUMPWATCH_COMPARE_API_KEY", f"polygon={KEY}")
        async with following(alpaca, *arguments, sink=feed.sink) as feed:
            await feed.has(at("alpaca", alpaca) + at("polygon", polygon))
            await feed.until(lambda: polygon.clients[-1].halts)
            await asyncio.to_thread(polygon.send_status, "A", 17)
            await feed.until(lambda: feed.sink.statuses)
        assert feed.sink.statuses[0][1].symbol == "A@polygon"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("binance A --compare binance", "binance is given twice"),
        ("binance A --compare ccxt:binance", "binance is given twice"),
        ("binance A --compare ccxt:okx,ccxt:okx", "okx is given twice"),
        ("binance A --compare okx", "'okx' is not one of"),
        ("alpaca A --compare binance", "its calendar is 24/7, not XNYS"),
        ("alpaca A --compare polygon", "needs your API key in JUMPWATCH_COMPARE_API_KEY"),
        (
            "alpaca A --compare polygon --compare-api-key polygon=k "
            "--compare-url polygon=wss://delayed.massive.com/stocks",
            "only the bars of polygon come 15 minutes late",
        ),
        ("alpaca A --compare polygon --compare-api-key k-5e1=", r"VENDOR=VALUE.*\(polygon\)$"),
        ("binance A --compare ccxt:okx --compare-url ccxt:okx=x", "--compare-url must be a ws://"),
    ],
)
def test_what_cannot_be_compared_is_refused_with_the_cause(arguments, cause):
    if "ccxt" in arguments:
        module("ccxt")
    with pytest.raises((InputError, click.UsageError), match=cause):
        feed_from(*arguments.split())


def test_a_vendor_with_several_markets_gives_the_firsts():
    american = "--compare-url", "binance=wss://stream.binance.us:9443/ws"
    further = "--compare", "binance,polygon", "--compare-api-key", "polygon=k", *american
    feed = feed_from("binance", "BTCUSD", *further)
    assert feed.venues == ["binance", "binanceus", "polygon"]
    assert feed.further[1].vendor.stream_url.endswith("/crypto")
