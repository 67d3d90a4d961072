"""Names of exchanges and symbols, addresses and links."""

import re

import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors import connectors
from tests.support.tools import module
from tests.support.vendors import EXCHANGES, KEY, recent_bars
from tests.support.vendors.following import feed_from, following


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("okx", "btcusdt", "BTC/USDT"),
        ("gate", "ETH_USDT", "ETH/USDT"),
        ("kraken", "eth", "ETH/USD"),
        ("coinbase", "BTC/USDC", "BTC/USD"),
        ("hyperliquid", "eth/usdc", "ETH/USDC:USDC"),
        ("binanceusdm", "BTCUSDT", "BTC/USDT:USDT"),
    ],
)
async def test_a_wrong_spelling_is_told_the_right_one(name, typed, meant):
    with EXCHANGES[name](recent_bars(EXCHANGES[name].samples, 30)) as server:
        async with following(server, f"ccxt:{name}", typed, "--history", 0) as feed:
            with pytest.raises(InputError, match=re.escape(f"(did you mean {meant}?)")):
                await feed.until(lambda: False)


def test_a_pair_means_its_perpetual_where_there_is_no_spot():
    typed = "btc/usdt", "ETH/USDC:USDC", "*/usdt"
    spelled = feed_from("ccxt:binanceusdm", *typed).selection.symbols
    assert spelled == ("BTC/USDT:USDT", "ETH/USDC:USDC", "*/USDT:USDT")


async def test_a_key_is_not_sent_to_an_exchange_whose_data_is_public():
    headers = []
    with EXCHANGES["bybit"](recent_bars(["BTC/USDT"], 30)) as server:
        server.fault = lambda request: headers.extend(request.headers.values())
        async with following(server, "ccxt:bybit", "BTC/USDT") as feed:
            await feed.has_all()
    assert headers
    assert KEY not in headers


async def test_a_named_symbol_that_does_not_trade_is_told(caplog):
    with EXCHANGES["binanceusdm"](recent_bars(["BTC/USDT:USDT"], 30)) as server:
        server.listed = {}
        async with following(server, "ccxt:binanceusdm", "BTC/USDT") as feed:
            await feed.backfilled()
    assert "lists BTC/USDT:USDT as not trading" in caplog.text


async def test_hyperliquid_keeps_its_small_letter():
    with EXCHANGES["hyperliquid"](recent_bars(["KPEPE/USDC:USDC"], 30), known=20) as server:
        async with following(server, "ccxt:hyperliquid", "kPEPE/USDC:USDC") as feed:
            await feed.until(lambda: feed.sink.backfills and server.subscribed)
            await feed.stream(22)
            await feed.has_all()


@pytest.mark.parametrize(
    ("name", "symbol", "link"),
    [
        ("kraken", "BTC/U D", "https://pro.kraken.com/app/trade/BTC-U%20D"),
        ("kraken", "anything", "https://www.kraken.com"),
        ("bybit", "BTC/USDT:USDT", "https://www.bybit.com"),
        ("bitget", "BTC/USDT", "https://www.bitget.com/spot/BTCUSDT"),
        ("coinbase", "BTC/USD", "https://www.coinbase.com/advanced-trade/spot/BTC-USD"),
        ("hyperliquid", "BTC/USDC:USDC", "https://app.hyperliquid.xyz/trade/BTC"),
        ("binanceusdm", "BTC/USDT:USDT", "https://www.binance.com/en/futures/BTCUSDT"),
    ],
)
def test_links(name, symbol, link):
    assert feed_from(f"ccxt:{name}", "BTC/USD").vendor.link(symbol) == link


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


@pytest.mark.parametrize(
    ("name", "cause"),
    [("krakn", "did you mean ccxt:kraken"), ("zaif", "neither one-minute candles nor trades")],
)
def test_an_exchange_that_cannot_be_followed(name, cause):
    with pytest.raises(InputError, match=cause):
        feed_from(f"ccxt:{name}", "BTC/USD")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(connectors, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="`ccxt` extra"):
        feed_from("ccxt:kraken", "BTC/USD")
