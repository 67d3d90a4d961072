"""Keys and plans at Alpaca and Polygon: what they refuse, and their delayed feeds."""

import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors.rest import quoted
from tests.support.vendors import AlpacaServer, PolygonServer, recent_bars
from tests.support.vendors.following import feed_from, following

STOCKS = "A", "B"


async def refusal(server, *arguments):
    async with following(server, *arguments) as feed:
        with pytest.raises(InputError) as raised:
            await feed.until(lambda: any(feed.sink.causes) or feed.sink.backfills)
    return str(raised.value)


async def test_a_wrong_alpaca_key_ends_it_at_the_first_request_for_the_listing():
    with AlpacaServer(recent_bars(STOCKS, 5)) as server:
        text = await refusal(server, "alpaca", "--top", 2, "--api-key", "wrong-5e1")
    assert '403 ("forbidden."): it refuses the key' in text
    assert "JUMPWATCH_API_KEY" in text
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("plan", "parts"),
    [
        ("free", ["Your plan doesn't include websocket access", "the free one has no stream"]),
        ("delayed", ["You don't have access real-time data", "wss://delayed.massive.com/stocks"]),
    ],
)
async def test_polygons_own_reason_is_shown_with_the_remedy(plan, parts):
    with PolygonServer(recent_bars(STOCKS, 5), plan=plan) as server:
        text = await refusal(server, "polygon", *STOCKS)
    assert [part for part in parts if part not in text] == []


async def test_a_refused_history_is_told_in_the_vendors_words():
    with AlpacaServer(recent_bars(STOCKS, 5), tape="sip") as server:
        async with following(server, "alpaca", *STOCKS) as feed:
            await feed.backfilled()
    assert "does not permit querying recent SIP data" in feed.sink.lacking["A"]


@pytest.mark.parametrize("symbols", [STOCKS, ("--top", 2)])
async def test_alpacas_delayed_tape_gets_its_history_and_loses_nothing_in_a_drop(symbols):
    with AlpacaServer(recent_bars(STOCKS, 100, ago=16), known=60, tape="delayed_sip") as server:
        async with following(server, "alpaca", *symbols) as feed:
            await feed.has_all()
            await feed.stream(70)
            await feed.has_all()
            await feed.drop(100)
            await feed.has_all()
    assert feed.sink.lacking == {}


@pytest.mark.parametrize(
    ("vendor", "url", "minutes"),
    [
        ("polygon", "wss://delayed.massive.com/stocks", 15),
        ("polygon", "wss://socket.massive.com/stocks", 0),
        ("alpaca", "wss://stream.data.alpaca.markets/v2/delayed_sip", 15),
        ("alpaca", "wss://stream.data.alpaca.markets/v2/sip", 0),
    ],
)
def test_the_address_says_whether_a_feed_is_delayed(vendor, url, minutes):
    assert feed_from(vendor, "X", "--url", url).vendor.delay == minutes * 60 * 10**9


def test_a_vendors_words_are_one_short_line_that_splits_no_key():
    assert quoted("no\n\x1b[2Jaccess") == ' ("no [2Jaccess")'
    assert quoted(None) == ""
    assert quoted("word " * 58 + "key-7f3a-91bc-0000").endswith('word [...]")')
