"""Which symbols are followed, and how the list changes."""

import subprocess
import sys

import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors.listing import Listed
from jumpwatch.replay.vendors.selection import Selection
from tests.support.vendors import AlpacaServer, BinanceServer, PolygonServer, recent_bars
from tests.support.vendors.following import Recorder, feed_from, following, happened

SERVERS = {"binance": BinanceServer, "alpaca": AlpacaServer, "polygon": PolygonServer}
PAIRS = "AUSDT", "BUSDT", "CUSDT", "DUSDT"


def pair(base, quote, price, turnover, swing=0.04):
    """`swing` is the day's range, or None where the vendor does not give it."""
    ends = () if swing is None else (price * (1 + swing / 2), price * (1 - swing / 2))
    return Listed(base + quote, base, quote, price, turnover, *ends)


LISTING = [
    pair("USDC", "USDT", 1, 9e9),
    pair("U", "USDT", 0.999, 9e9, 0.0005),
    pair("EUR", "USDT", 1.1, 9e9),
    pair("USDT", "IDR", 16_000, 9e12),
    pair("BTC", "USDT", 100_000, 2e9),
    pair("BTC", "USDC", 100_000, 1e9),
    pair("ETH", "BTC", 0.03, 10_000),
    pair("SOL", "USDT", 150, 5e8),
    pair("BTC", "JPY", 15e6, 3e10),
    pair("PEPE", "IDR", 0.1, 8e11),
    pair("XRP", "USDT", 1.0, 1e7),
    pair("DEAD", "USDT", 3.0, 0),
]


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (Selection(top=9), "BTCUSDT ETHBTC SOLUSDT PEPEIDR XRPUSDT"),
        (Selection(top=2), "BTCUSDT ETHBTC"),
        (Selection(("*usdt",), top=2), "BTCUSDT SOLUSDT"),
        (Selection(("*JPY",), top=2), "BTCJPY"),
        (Selection(top=2, exclude=("BTC*",)), "ETHBTC SOLUSDT"),
        (Selection(("USDCUSDT", "GONE"), top=1, exclude=("USD*",)), "USDCUSDT GONE BTCUSDT"),
        (Selection(("???USDT",), exclude=("SOLUSDT",)), "BTCUSDT EURUSDT XRPUSDT"),
        (Selection(("BTC*", "U?SDT")), "BTCJPY BTCUSDC BTCUSDT UUSDT"),
    ],
)
def test_choice(selection, expected):
    assert selection.choose(LISTING, ()) == expected.split()


@pytest.mark.parametrize(
    ("pairs", "is_coin"),
    [
        ([pair("NEW", "USDT", 0.997, 9e9, 0.008)], False),  # A loose peg.
        ([pair("NEW", "USDT", 1.102, 9e9, 0.006)], False),  # To the euro.
        ([pair("NEW", "USDT", 1.21, 9e9, 0.001)], False),  # It earns interest.
        ([pair("NEW", "BTC", 0.999, 9e4, 0.001), pair("NEW", "USDT", 99_900, 1e9)], False),
        ([pair("NEW", "USDT", 1.001, 9e9, None)], False),
        ([pair("NEW", "USDT", 1.1, 9e9, None)], True),
        ([pair("NEW", "USDT", 1.0, 9e9, 0.03)], True),
        ([pair("NEW", "USDT", 70.0, 9e9, 0.004)], True),  # A very quiet Saturday.
        ([pair("NEW", "USDT", 70.0, 9e9), pair("NEW", "EUR", 63.0, 63, 0)], True),
        ([pair("NEWUSD", "USDT", 0.99, 9e9, 0.2)], True),
    ],
)
def test_a_pegged_coin_is_told_by_how_it_trades(pairs, is_coin):
    expected = pairs[0].symbol if is_coin else "BTCUSDT"
    assert Selection(top=1).choose([*LISTING, *pairs], ()) == [expected]


def test_a_coin_keeps_its_pair_until_another_trades_far_more():
    listing = [pair("A", "USDT", 5, 100), pair("A", "USDC", 5, 110)]
    assert Selection(top=5).choose(listing, ["AUSDT"]) == ["AUSDT"]


async def test_binances_top_has_each_coin_once_and_none_that_is_pegged():
    with BinanceServer(recent_bars([*PAIRS, "AUSDC", "UUSDT"], 5)) as server:
        server.listed |= {"UUSDT": 9e9, "AUSDC": 5e6, "AUSDT": 4e6, "CUSDT": 3e6}
        server.pegged["UUSDT"] = 1.0002
        async with following(server, "binance", "--top", 2) as feed:
            await feed.backfilled()
    assert feed.sink.symbols == ["AUSDC", "CUSDT"]


@pytest.mark.parametrize("vendor", SERVERS)
async def test_a_ranking_without_turnovers_is_refused(vendor):
    with SERVERS[vendor](recent_bars(PAIRS, 5)) as server:
        server.listed = dict.fromkeys(PAIRS, 0)
        async with following(server, vendor, "--top", 2) as feed:
            with pytest.raises(InputError, match="no turnovers to rank them by; name symbols"):
                await feed.until(lambda: feed.sink.symbols)


async def test_a_list_stays_as_it_is_while_turnovers_are_lacking(caplog):
    with BinanceServer(recent_bars(PAIRS, 5)) as server:
        server.listed["DUSDT"] = 9e9
        async with following(server, "binance", "--top", 1, refresh=0.1) as feed:
            await feed.backfilled()
            server.listed = dict.fromkeys(PAIRS, 0)
            await feed.until(lambda: "stays as it is" in caplog.text)
    assert feed.sink.symbols == ["DUSDT"]


def test_an_exchange_without_dollars_is_ranked_in_its_own_currency():
    listing = [pair("BTC", "KRW", 1e8, 5e9), pair("A", "KRW", 1, 1e9), pair("B", "BTC", 1e-6, 20)]
    assert Selection(top=2).choose(listing, ()) == ["BTCKRW", "BBTC"]


@pytest.mark.parametrize(("rival", "expected"), [(110, "AUSDT"), (130, "BUSDT")])
def test_the_edge_of_the_top_does_not_flap(rival, expected):
    listing = [pair("A", "USDT", 5, 100), pair("B", "USDT", 5, rival)]
    assert Selection(top=1).choose(listing, ["AUSDT"]) == [expected]


@pytest.mark.parametrize("vendor", SERVERS)
async def test_new_listings_join_and_delisted_pairs_leave(vendor):
    with SERVERS[vendor](recent_bars(PAIRS, 60), known=30) as server:
        server.listed = {"AUSDT": 3e6, "BUSDT": 2e6, "CUSDT": 1e6}
        async with following(server, vendor, "--top", 2, refresh=0.1) as feed:
            await feed.has_all(PAIRS[:2])
            server.listed = {"AUSDT": 3e6, "CUSDT": 1e6, "DUSDT": 5e6}
            await feed.backfilled(2)
            await feed.until(
                lambda: server.subscribed == {*feed.sink.symbols} == {"AUSDT", "DUSDT"}
            )
            await feed.stream(40)
            await feed.has(
                sorted(happened(server, ["AUSDT", "DUSDT"]) + happened(server, ["BUSDT"])[:30])
            )
    assert feed.sink.backfills == [(["AUSDT", "BUSDT"], True), (["DUSDT"], False)]
    assert server.connections == 1


async def test_the_others_flow_while_a_new_symbols_history_is_fetched():
    with BinanceServer(recent_bars(PAIRS, 60), known=30) as server:
        del server.listed["DUSDT"]
        async with following(server, "binance", "*USDT", refresh=0.1) as feed:
            await feed.backfilled()
            server.fault = lambda request: "klines" in request.path and 503
            server.listed["DUSDT"] = 1
            await feed.until(lambda: "DUSDT" in server.subscribed)
            await feed.stream(35)
            await feed.has_all(PAIRS[:3])
            server.fault = None
            await feed.has_all()


async def test_a_restart_without_a_listing_goes_on_with_the_symbols_that_it_had():
    sink = Recorder()
    sink.symbols = list(PAIRS[:3])
    with BinanceServer(recent_bars(PAIRS, 20)) as server:
        server.fault = lambda request: "exchangeInfo" in request.path and 503
        arguments = "--top", 4, "--exclude", "x,a*"
        async with following(server, "binance", *arguments, sink=sink, patience=6) as feed:
            await feed.has_all(PAIRS[1:3])
            server.fault = None
            await feed.has_all(PAIRS[1:])


async def test_a_first_start_waits_for_the_listing():
    with BinanceServer(recent_bars(PAIRS, 20)) as server:
        server.fault = lambda request: 503
        async with following(server, "binance", "*", patience=0.3, longest_wait=0.2) as feed:
            await feed.until(lambda: feed.sink.causes)
            feed.be_patient()
            server.fault = None
            await feed.has_all()
    assert "does not list its symbols: status 503" in feed.sink.causes[0]


async def test_named_symbols_need_no_listing():
    with BinanceServer(recent_bars(PAIRS, 20)) as server:
        async with following(server, "binance", "ausdt,busdt") as feed:
            await feed.has_all(PAIRS[:2])
    assert {url.path for url in server.requests} == {"/api/v3/klines"}


async def test_a_pattern_that_fits_nothing_is_an_error():
    with BinanceServer(recent_bars(PAIRS, 2)) as server:
        async with following(server, "binance", "*EUR") as feed:
            with pytest.raises(InputError, match=r"nothing that trades at binance fits \*EUR"):
                await feed.task


@pytest.mark.parametrize("vendor", ["alpaca", "polygon"])
@pytest.mark.parametrize("listing", [True, False])
async def test_everything_gets_history_even_what_only_the_stream_shows(vendor, listing):
    with SERVERS[vendor](recent_bars(PAIRS, 60), known=30) as server:
        del server.listed["CUSDT"]
        if not listing:
            server.fault = lambda r: ("assets" in r.path or "grouped" in r.path) and 404
        async with following(server, vendor, "*", "--exclude", "D*") as feed:
            await feed.backfilled()
            await feed.stream(35)
            await feed.has_all(PAIRS[:3])
            assert server.subscribed == {"*"}


async def test_polygon_keeps_a_preferred_shares_small_letter():
    with PolygonServer(recent_bars(["BACpL", "SPY", "QQQ"], 20), known=19) as server:
        async with following(server, "polygon", "BACpL", "spy", "Qqq") as feed:
            await feed.backfilled()
            await feed.stream(20)
            await feed.has_all()


@pytest.mark.parametrize(
    ("vendor", "url", "rest_url"),
    [
        ("binance", "wss://data-stream.binance.vision/ws", "https://data-api.binance.vision"),
        ("binance", "wss://stream.testnet.binance.vision/ws", "https://testnet.binance.vision"),
        ("binance", "wss://stream.binance.us:9443/ws", "https://api.binance.us"),
        ("binance", "wss://stream.binance.com:443/ws", "https://api.binance.com"),
        ("polygon", "wss://delayed.massive.com/stocks", "https://api.massive.com"),
        ("polygon", "wss://notpolygon.io:444/stocks", "https://notpolygon.io:444"),
        ("alpaca", "wss://stream.data.alpaca.markets/v2/sip", "https://data.alpaca.markets"),
    ],
)
def test_the_rest_host_goes_with_the_websocket(vendor, url, rest_url):
    assert feed_from(vendor, "X", "--url", url).vendor.rest_url == rest_url


def test_binance_is_asked_at_its_hosts_for_public_data():
    vendor = feed_from("binance", "X").vendor
    assert vendor.stream_url == "wss://data-stream.binance.vision/ws"
    assert vendor.rest_url == "https://data-api.binance.vision"


@pytest.mark.parametrize(
    ("arguments", "symbol", "link"),
    [
        ("binance X", "DOTUSDT", "https://www.binance.com/en/trade/DOT_USDT"),
        ("binance X", "a/b?\ud800 ", "https://www.binance.com/en/trade/a%2Fb%3F%3F%20"),
        ("alpaca BTC/USD", "BTC/USD", "https://app.alpaca.markets/trade/BTC%2FUSD"),
        ("polygon x:btc-usd", "BTC-USD", "https://polygon.io/quote/X:BTCUSD"),
    ],
)
def test_links(arguments, symbol, link):
    assert feed_from(*arguments.split()).vendor.link(symbol) == link


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("binance", "name some symbols"),
        ("binanse X", "not one of binance, alpaca, polygon or ccxt:EXCHANGE"),
        ("binance X --refresh often", "not a duration"),
        ("binance X --rest-url localhost:1", "--rest-url must be"),
        ("binance X --url ws://[1", "--url must be"),
        ("polygon SPY X:BTC-USD --api-key k", "start a feed for each"),
    ],
)
def test_bad_arguments(cli, arguments, cause):
    nowhere = "--url", "ws://127.0.0.1:1", "--kafka", "127.0.0.1:1"
    assert cause in cli("feed", *nowhere, *arguments.split(), status=2).stderr


@pytest.mark.slow
def test_binance_needs_no_heavy_module():
    code = "import sys, jumpwatch.cli.feed; print({'ccxt', 'pandas'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
