"""A `--history` longer than the warm-up, against an imitation of Binance."""

import asyncio
import json
import logging
import time
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.engine.market_returns import PAGE_BARS
from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.service.store.sqlite.journal import Journal
from jumpwatch.detector.service.store.sqlite.progress import SqlitePartition
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.stages.episodes.earlier_days import daily_maxima
from jumpwatch.detector.times import DAY, MINUTE
from jumpwatch.replay.vendors.connectors.binance import Binance
from jumpwatch.replay.vendors.timing import Timing
from jumpwatch.watch import older_history, worker
from tests.jumpwatch.watch.rig import SETTINGS, Rig, fed_rig
from tests.support.markets import markets
from tests.support.tools import module
from tests.support.vendors import EXCHANGES, BinanceServer, recent_bars
from tests.support.vendors.following import feed_from, following
from tests.support.watching import Watching

PAIRS, A_DAY, LIVE = ("AUSDT", "BUSDT"), 1440, 90
DONE = "done with the older history"


def market(days, shocks=()):
    """Each shock is of all pairs: the minutes before the end, and its size."""
    bars = recent_bars(PAIRS, days * A_DAY)
    steps = np.zeros(days * A_DAY)
    for ago, size in shocks:
        steps[-ago] = size
    level = np.exp(steps.cumsum()).repeat(len(PAIRS))
    close = (bars.close * level).round(4)
    opens = np.r_[close[: len(PAIRS)], close[: -len(PAIRS)]]
    high, low = np.maximum(opens, close) * 1.0005, np.minimum(opens, close) / 1.0005
    return replace(bars, close=close, open=opens, high=high.round(4), low=low.round(4))


def serving(days, shocks=()):
    return BinanceServer(market(days, shocks), days * A_DAY - LIVE)


def older_than(days, fault):
    limit = (time.time_ns() - days * DAY) // 10**6
    return lambda request: int(request.query.get("startTime", limit)) < limit and fault


def older_requests(server, days=5.1):
    return list(filter(older_than(days, True), server.requests))


@pytest.mark.slow
async def test_each_venue_gives_its_own_in_its_own_spelling(tmp_path, compiled, caplog):
    module("ccxt")
    caplog.set_level("INFO")
    bars = recent_bars(PAIRS[:1], 8 * A_DAY)
    pairs = replace(bars, symbol=["A/USDT"] * len(bars))
    with BinanceServer(bars) as binance, EXCHANGES["bybit"](pairs) as bybit:
        further = "--compare", "ccxt:bybit", "--compare-url", f"ccxt:bybit={bybit.url}"
        arguments = "binance", PAIRS[0], "--history", "8d", *further
        async with fed_rig(tmp_path, binance, *arguments) as (rig, feed):
            await feed.until(lambda: caplog.text.count(DONE) == 2)
            found = await rig.store.journal.older_history()
    assert found.keys() == {"AUSDT@binance", "AUSDT@bybit"}


def test_live_shocks_do_not_wait_for_it_and_later_ones_rank_as_in_a_scan(tmp_path, compiled, cli):
    module("apprise")
    shocks = (33 * A_DAY, 0.09), (20 * A_DAY, -0.08), (9 * A_DAY, 0.03), (80, 0.04), (30, -0.06)
    arguments = "binance", *PAIRS, "--history", "6mo"
    with serving(40, shocks) as server, Watching(tmp_path, server) as rig:
        server.fault = older_than(25, "hang")
        rig.until_sent(watch := rig.start(*arguments))
        watch.until(lambda: older_requests(server, 25))
        server.stream(server.known + 40)
        rig.until_sent(watch)
        assert {post["swing"]["days"] for post in rig.hook.taken if post["swing"]} <= {5, 6, 7}
        assert rig.person.taken
        assert DONE not in watch.log
        watch.kill()

        server.fault = None
        watch = rig.start(*arguments)
        watch.until(lambda: DONE in watch.log)
        watch.kill()

        server.requests.clear()
        rig.until_sent(watch := rig.start(*arguments))
        before = len(rig.events())
        server.stream(len(server.times))
        rig.until_sent(watch)
        assert not older_requests(server)
        events = rig.events()
        pages = (
            rig.query("SELECT page FROM market_sums"),
            rig.query("SELECT page FROM market_returns"),
        )

    of_sums, of_returns = (len({*each}) * PAGE_BARS * 2 / A_DAY for each in pages)
    assert (round(of_sums), round(of_returns)) == (40, 5)
    assert min(event["time"] for event in events) > str(pd.Timestamp(server.times[-6 * A_DAY]))
    bars = server.bars
    columns = {"symbol": bars.symbol, "time": bars.time, "close": bars.close}
    pd.DataFrame(columns | bars.candle_columns()).to_csv(tmp_path / "bars.csv", index=False)
    settings = "--interval", "2m", "--calendar", "24/7", "--format", "jsonl"
    scanned = map(json.loads, cli("scan", tmp_path / "bars.csv", *settings).stdout.splitlines())

    def ranks(events):
        swings = ((e["id"], e["status"], e.get("swing")) for e in events)
        return {(*key, swing["rank"], swing["days"]) for *key, swing in swings if swing}

    assert set() < ranks(events[before:]) <= ranks(scanned)
    assert {(rank, days >= 40) for *_, rank, days in ranks(events[before:])} == {(3, True)}


@pytest.fixture
def started(tmp_path, monkeypatch, caplog):
    """The worker under a feed, in this process. Leaving it stores nothing more, as a kill does."""
    monkeypatch.setattr(older_history, "_LOOK_EVERY", 0.02)
    monkeypatch.setattr(worker, "QUIET", 0)
    monkeypatch.setattr(Binance, "spare_gap", property(lambda _: 0, lambda *_: None))
    caplog.set_level(logging.INFO, "jumpwatch")

    @asynccontextmanager
    async def start(server, history, *symbols, rebuild_state=False, settings=None, **waits):
        caplog.clear()
        async with sqlite_store(tmp_path, writer=True) as store:
            rig = Rig(store, rebuild_state, settings or {})
            await rig.worker.restore()
            await rig.worker.replay()
            rig.worker.causes = []
            arguments = "binance", *(symbols or PAIRS[:1]), "--history", history
            async with following(server, *arguments, sink=rig.worker, **waits) as feed:
                feed.done = lambda count=1: feed.until(lambda: caplog.text.count(DONE) >= count)
                feed.rig = rig
                yield feed

    return start


def days_of(engines, name="AUSDT"):
    return daily_maxima(older_history._find(engines, name)[0])


def has_all_days(feed, name="AUSDT", **settings):
    whole, server = markets(**SETTINGS | settings), feed.server
    known = server.bars[: server.known * len(PAIRS)]
    next(iter(whole.engines.values())).push(known)
    return np.array_equal(days_of(feed.sink.markets, name), days_of(whole, name))


@pytest.mark.parametrize("step", ["save_checkpoint", "add_older_history"])
async def test_a_kill_at_either_write_counts_no_day_twice(started, monkeypatch, step):
    reached = asyncio.Event()

    async def die(*_):
        reached.set()
        raise asyncio.CancelledError

    with serving(12) as server:
        async with started(server, "30d") as feed:
            with monkeypatch.context() as patch:
                patch.setattr(SqlitePartition if "save" in step else Journal, step, die)
                await reached.wait()
        async with started(server, "30d") as feed:
            await feed.done()
            assert has_all_days(feed)


async def test_a_longer_history_extends_a_folder_and_so_does_a_rebuild(started):
    with serving(20) as server:
        async with started(server, "5d") as feed:
            await feed.until(feed.sink.caught_up.is_set)
        assert not older_requests(server)
        async with started(server, "10d") as feed:
            await feed.done()
            assert days_of(feed.sink.markets).shape[1] in (10, 11)
        async with started(server, "1mo") as feed:
            await feed.done()
            assert has_all_days(feed)
        other = {"interval": "5m"}
        async with started(server, "1mo", rebuild_state=True, settings=other) as feed:
            await feed.done()
            assert has_all_days(feed, **other)


async def test_a_symbol_that_joins_gets_it_too(started):
    with serving(12) as server:
        del server.listed["BUSDT"]
        async with started(server, "30d", "*USDT", refresh=0.1) as feed:
            await feed.done()
            server.listed["BUSDT"] = 1e6
            await feed.done(2)
            await feed.until(lambda: feed.sink._last_times["BUSDT"] == server.times[-LIVE - 1])
            assert has_all_days(feed, "BUSDT")


async def test_a_lost_connection_only_interrupts_it(started):
    with serving(12) as server:
        server.fault = older_than(6, "hang")
        async with started(server, "30d") as feed:
            await feed.until(lambda: older_requests(server, 6))
            server.fault = None
            await feed.drop(server.known + 10)
            await feed.done()
            assert has_all_days(feed)


@pytest.mark.parametrize("fault", [400, 401, 403, 500, "cut"])
async def test_a_vendor_that_refuses_old_dates_gives_what_it_has(started, caplog, fault):
    with serving(30) as server:
        server.fault = older_than(20, fault)
        async with started(server, "1y", patience=Timing.patience) as feed:
            await feed.done()
            assert "gave no older history" in caplog.text
            assert days_of(feed.sink.markets).shape[1] == 15
            await feed.drop(server.known + 10)
            await feed.until(lambda: feed.sink._last_times["AUSDT"] == server.times[-LIVE + 9])
            assert "waiting for binance" not in caplog.text


async def test_without_a_checkpoint_the_days_stay_as_they_were(started, monkeypatch):
    async def fail(*_):
        raise ServerError("the disk is full")

    with serving(12) as server:
        async with started(server, "30d") as feed:
            monkeypatch.setattr(SqlitePartition, "save_checkpoint", fail)
            await feed.done()
            assert days_of(feed.sink.markets).shape[1] <= 6
            assert await feed.rig.store.journal.older_history() == {}


async def test_it_asks_for_no_more_days_than_ranks_keep(started, monkeypatch):
    monkeypatch.setattr(older_history, "DAYS", 10)
    with serving(20) as server:
        async with started(server, "2y") as feed:
            await feed.done()
        earliest = min(int(url.query["startTime"]) for url in older_requests(server))
        assert earliest * 10**6 == (server.times[server.known - 1] // DAY - 9) * DAY


async def test_long_bars_get_a_longer_warm_up(started):
    with serving(20) as server:
        async with started(server, "20d", settings={"interval": "1h"}) as feed:
            assert feed.sink.warm_up(20 * DAY) == 15 * DAY


@pytest.mark.parametrize("text", ["180d", "6mo", "6 months", "6MO", "180 days"])
def test_the_spellings_of_half_a_year(text):
    assert feed_from("binance", "X", "--history", text).history == 180 * DAY


def test_a_few_minutes_may_have_been_meant_as_months(caplog):
    assert feed_from("binance", "X", "--history", "6m").history == 6 * MINUTE
    assert "6mo" in caplog.text
