"""Faults of imitated vendors, and changes of the symbols, from the stream to the incidents."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np
import pytest

from jumpwatch.detector.service.store.sqlite.progress import SqlitePartition
from jumpwatch.detector.times import SECOND, parse_time
from jumpwatch.watch import symbols, worker
from tests.jumpwatch.watch.rig import fed_rig
from tests.support.tools import module
from tests.support.vendors import EXCHANGES, AlpacaServer, BinanceServer, recent_bars
from tests.support.vendors.server import MS
from tests.support.watching import Watching

A, B, C = PAIRS = "AUSDT", "BUSDT", "CUSDT"
KNOWN, MINUTES = 1500, 1800


def market():
    return recent_bars(PAIRS, MINUTES)


def during(bars, symbol, start, end):
    minutes = np.arange(len(bars)) // len(PAIRS)
    return (np.array(bars.symbol) == symbol) & (start <= minutes) & (minutes < end)


def without(symbol, start, end):
    bars = market()
    return bars[np.flatnonzero(~during(bars, symbol, start, end))]


class Session:
    def __init__(self, rig, feed):
        self.rig, self.feed = rig, feed

    async def stream(self, until):
        """The first minute alone, so that no symbol's bars are held while the others race on."""
        sink, server = self.rig.worker, self.feed.server

        def judged():
            level = (sink._last_times.get(s) == server.rows(s)[0][-1] * MS for s in sink.symbols)
            return all(level) and not sink.lag

        for minute in (server.known + 1, until):
            await self.feed.stream(minute)
            await self.feed.until(judged)

    async def incidents(self):
        return [event for event in await self.rig.events() if event.kind == "incident"]


@pytest.fixture
def watching(tmp_path, monkeypatch, compiled):
    monkeypatch.setattr(worker, "QUIET", 0)

    @asynccontextmanager
    async def start(server, *arguments):
        async with fed_rig(tmp_path, server, *arguments) as parts:
            yield Session(*parts)

    return start


async def test_a_halt_outlasts_a_kill_and_ends_with_the_resumption_of_trading(watching):
    with AlpacaServer(without(B, 1501, 1560), KNOWN) as server:
        async with watching(server, "alpaca", *PAIRS) as watch:
            await asyncio.to_thread(server.send_status, B, "H", "T1")
            await watch.stream(1530)
        async with watching(server, "alpaca", *PAIRS) as watch:
            await watch.stream(1550)
            await asyncio.to_thread(server.send_status, B, "Q", "T3")
            await watch.stream(1559)
            await asyncio.to_thread(server.send_status, B, "T", "T3")
            await watch.stream(1560)
            await watch.stream(1570)
            opened, ended = await watch.incidents()
    assert (opened.symbol, opened.reason, opened.cause) == (B, "halted", "Halt News Pending")
    assert (ended.id, ended.status) == (opened.id, "confirmed")
    span = [parse_time(each) - 10 * SECOND for each in (ended.since, ended.until)]
    assert span == server.times[[1500, 1559]].tolist()


async def test_a_dead_symbol_is_silent_until_a_start_without_it_even_if_that_is_killed(
    watching, monkeypatch
):
    async def die(*_):
        raise SystemError

    with BinanceServer(without(B, 1510, MINUTES), KNOWN) as server:
        async with watching(server, "binance", *PAIRS) as watch:
            await watch.stream(1600)
        with monkeypatch.context() as patch, pytest.raises(SystemError):  # noqa: PT012
            patch.setattr(SqlitePartition, "publish", die)
            async with watching(server, "binance", A, C):
                pass
        async with watching(server, "binance", A, C) as watch:
            await watch.stream(1700)
            found = await watch.incidents()
    assert [(e.symbol, e.reason, e.status, e.cause) for e in found] == [
        (B, "silent", "provisional", None),
        (B, "silent", "confirmed", "unfollowed"),
    ]
    assert parse_time(found[0].since) == server.times[1510]


async def test_neither_a_restart_nor_a_change_of_symbols_is_an_incident(watching):
    with BinanceServer(market(), KNOWN) as server:
        async with watching(server, "binance", A, B) as watch:
            await watch.stream(1505)
        server.known = 1600
        async with watching(server, "binance", A, B) as watch:
            store, sink = watch.rig.store, watch.rig.worker
            await symbols.unfollow(store, [B])
            await watch.feed.until(lambda: B not in sink.symbols)
            await watch.stream(1700)
            await symbols.follow(store, [B, C])
            await watch.feed.until(lambda: {*sink._last_times.values()} == {server.times[1699]})
            await watch.stream(1710)
            assert await watch.incidents() == []


@pytest.mark.slow
def test_a_venue_that_drifts_away_is_told_once_through_a_kill(tmp_path, compiled, cli):
    module("apprise"), module("ccxt")
    bars, common = market(), ("binance", *PAIRS, "--interval", "1m", "--history", "10h")
    drift = np.where(during(bars, B, 1555, 1640), 1.05, 1)
    drift *= 1 + 1e-4 * np.random.default_rng(1).standard_normal(len(bars))
    prices = {name: getattr(bars, name) * drift for name in ("open", "high", "low", "close")}
    apart = replace(bars, symbol=[f"{each[0]}/USDT" for each in bars.symbol], **prices)
    with (
        BinanceServer(bars, KNOWN) as binance,
        EXCHANGES["okx"](apart, KNOWN) as okx,
        Watching(tmp_path, binance) as rig,
    ):
        (settings := tmp_path / "settings.toml").write_text(
            f'compare = ["ccxt:okx"]\ncompare_url = ["ccxt:okx={okx.url}"]'
        )

        def followed():
            return dict(rig.query("SELECT symbol, last_time FROM symbols WHERE followed"))

        def is_level():
            return {*followed().values()} == {binance.times[binance.known - 1]}

        def start(*arguments, series):
            started = rig.start(*common, *arguments).until_ready()
            started.until(lambda: len(followed()) == series and not started.metric("problems"))
            return started

        def stream(until):
            for minute in range(binance.known + 1, until + 1):
                binance.stream(minute), okx.stream(minute)
                okx.stream_unfinished()  # Else the last candle is passed on only after a wait.
                watch.until(is_level)

        def incidents():
            return [event for event in rig.events() if event["kind"] == "incident"]

        start(series=3).kill()
        watch = start("--config", settings, series=6)
        okx.until_subscribed()
        stream(1565)
        assert cli("follow", "--data", rig.data).stdout.count("\n") == 3
        (opened,) = incidents()
        watch.kill()

        binance.known = okx.known = 1635
        okx.handshake_status = 503
        watch = rig.start(*common, "--config", settings).until_ready()
        watch.until(lambda: "no comparison with ccxt:okx" in watch.get("/api/status")[1])
        okx.handshake_status = None
        watch.until(lambda: not watch.metric("problems"))
        okx.until_subscribed()
        stream(1658)
        watch.until(lambda: sum(post["kind"] == "incident" for post in rig.hook.taken) >= 2)
        watch.kill()

        watch = start(series=3)
        binance.stream(1750)
        rig.until_sent(watch)
        assert [(e["id"], e["status"]) for e in incidents()] == [
            (opened["id"], "provisional"),
            (opened["id"], "confirmed"),
        ]
    assert (opened["reason"], opened["symbol"].partition("@")[0]) == ("diverged", B)
    assert parse_time(incidents()[1]["until"]) in binance.times[1640:1643]
