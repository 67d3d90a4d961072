"""GET /api/market on both stores, against plain pandas."""

import asyncio

import numpy as np
import pandas as pd
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

import jumpwatch
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.market_returns import page_parts
from jumpwatch.detector.market import reader
from jumpwatch.detector.market.overview import overviews
from jumpwatch.detector.market.series import Markets
from jumpwatch.detector.times import HOUR, parse_time
from jumpwatch.detector.web.market import MarketApi
from tests.support.markets import engine, noise, times
from tests.support.stores import market_feed

MINUTES = {"interval": "1m", "calendar": "24/7"}


def closes_of(bars, symbols=12, **settings):
    """By the time of each close."""
    returns = np.column_stack([noise(bars, seed) for seed in range(symbols)])
    opens = pd.to_datetime(times(bars, **MINUTES | settings), utc=True)
    names = [f"S{number:02}" for number in range(symbols)]
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), opens + pd.Timedelta("1min"), names)


def bars_of(closes):
    cells = closes.stack().dropna()
    opens = cells.index.get_level_values(0) - pd.Timedelta("1min")
    return Bars(list(cells.index.get_level_values(1)), opens.as_unit("ns").asi8, cells.to_numpy())


def check(found, closes, start, end):
    assert [pd.Timestamp(found[name]) for name in ("start", "end")] == [start, end]
    assert [found["time"][0], found["time"][-1]] == [found["start"], found["end"]]
    known = closes.ffill().bfill()
    logs = np.log(known.loc[pd.to_datetime(found["time"])] / known.loc[start])
    for name, share in {"low": 0.25, "median": 0.5, "high": 0.75}.items():
        assert found[name] == pytest.approx(list(np.expm1(logs.quantile(share, axis=1))), abs=1e-6)
    last = np.expm1(logs.iloc[-1])
    assert found["change"] == found["median"][-1]
    assert [found[n] for n in ("up", "down", "of")] == [sum(last > 0), sum(last < 0), len(last)]
    listed = {each["symbol"]: each["change"] for each in found["symbols"]}
    assert listed == pytest.approx(last[list(listed)].to_dict(), abs=1e-6)
    assert list(listed) == sorted(listed, key=lambda name: -abs(listed[name]))


@pytest.fixture
async def client(store, monkeypatch):
    monkeypatch.setattr(reader, "_REST", 0)
    app = web.Application()
    app.add_routes(MarketApi(store).routes())
    async with TestClient(TestServer(app)) as made:
        yield made


@pytest.fixture
def get(client):
    async def only_market(query=""):
        (found,) = (await (await client.get(f"/api/market?{query}")).json())["markets"]
        return found

    return only_market


async def test_each_span_of_thin_symbols_that_come_and_go(store, get):
    closes, push = closes_of(1700), await market_feed(store, **MINUTES)
    closes.iloc[1:-12] = closes.iloc[1:-12].mask(np.random.default_rng(0).random((1687, 12)) < 0.3)
    closes.iloc[:1000, 0] = closes.iloc[-150:, 1] = np.nan
    for start in range(0, 1700, 100):
        await push(bars_of(closes[start : start + 100]))
    end, day = closes.index[-1], await get("span=1d")
    check(day, closes, end - pd.Timedelta("24h"), end)
    assert (day["name"], day["interval"], day["watch_list"]) == ("1m 24/7", "1m", False)
    assert 120 < len(day["time"]) <= 241
    assert {each["symbol"] for each in day["symbols"]} == set(closes) - {"S01"}
    assert (await get("span=1d&limit=3"))["symbols"] == day["symbols"][:3]
    check(await get("span=1y"), closes, closes.index[0], end)
    check(await get("span=1s"), closes.drop(columns="S01"), closes.index[-2], end)
    assert len((await get())["time"]) == 61
    assert await reader.known_symbols(store) >= set(closes) - {"S01"}


async def test_a_span_reaches_back_over_the_night_to_the_last_close(store, get):
    closes = closes_of(400, symbols=3, calendar="XNYS")
    await (await market_feed(store, interval="1m", calendar="XNYS"))(bars_of(closes))
    check(found := await get(), closes, closes.index[389], closes.index[-1])
    assert found["watch_list"]


async def test_the_line_waits_for_a_whole_bar_but_not_for_symbols_that_are_gone(store, get):
    closes, push = closes_of(110), await market_feed(store, **MINUTES)
    await push(bars_of(closes[:100]))
    before = await get()
    await push(bars_of(closes.iloc[100:101, :7]))
    assert await get() == before
    await push(bars_of(closes.iloc[100:101, 7:]))
    check(await get(), closes, closes.index[40], closes.index[100])
    closes.iloc[101:, 4:] = np.nan
    await push(bars_of(closes[101:107]))
    check(await get(), closes, closes.index[46], closes.index[106])


async def test_readers_share_an_answer_and_only_a_page_that_grew_is_read_again(store, get):
    closes, push, read = closes_of(300), await market_feed(store, **MINUTES), []
    stored = store.markets.returns
    store.markets.returns = lambda market, pages: read.extend(pages) or stored(market, pages)
    await push(bars_of(closes[:-1]))
    await asyncio.gather(*(get(f"span={span}") for span in ["1d", "1h"] * 5))
    assert len(read) == len(set(read)) >= 5
    await push(bars_of(closes[-1:]))
    check(await get("span=1d"), closes, closes.index[0], closes.index[-1])
    assert read[len(set(read)) :] == [max(read)]


async def test_it_starts_later_where_the_store_has_let_returns_go(store, get):
    closes, stored = closes_of(300), store.markets.returns
    await (await market_feed(store, **MINUTES))(bars_of(closes))
    oldest = min((await store.markets.latest_sums(2))["1m 24/7"])
    store.markets.returns = lambda name, pages: stored(name, [p for p in pages if p >= oldest])
    start = pd.Timestamp((oldest * 64 + 1) * 60, unit="s", tz="UTC")
    check(await get("span=1d"), closes, start, closes.index[-1])


async def test_an_empty_store_and_bad_parameters(store, client):
    assert await (await client.get("/api/market")).json() == {"markets": []}
    assert await reader.known_symbols(store) == set()
    for query in ["span=soon", "span=0m", "span=-1h", "limit=1001", "limit=many"]:
        reply = await client.get(f"/api/market?{query}")
        assert reply.status == 400
        assert (await reply.json())["error"].startswith(query.partition("=")[0])


def test_up_to_a_given_end_it_has_the_figures_of_a_message():
    closes = closes_of(3000, symbols=14)
    closes.iloc[2900:] *= np.r_[np.linspace(0.95, 0.97, 12), 1.01, 1.02]
    by_open = closes.shift(-1, freq="min").rename_axis("time")
    fact = jumpwatch.messages(by_open, **MINUTES).facts.iloc[-1][0]
    detector = engine(**MINUTES)
    parts = {p.page: p for p in page_parts(detector.push(bars_of(closes)), detector.config)}
    sums = {"1m 24/7": b"".join(part.sums for part in parts.values())}
    markets = Markets(sums, lambda name, page: parts[page].returns)
    start, end = parse_time(fact["start"]), parse_time(fact["end"])
    (found,) = overviews(markets, end - start, end)
    names = "start", "end", "change", "up", "down", "of"
    assert [getattr(found, name) for name in names] == [fact[name] for name in names]
    assert overviews(markets, HOUR, closes.index[0].value - 1) == []
