"""Wrong stamps, and symbols without bars, from an imitation through the feed to the engine."""

import asyncio
import sqlite3
import time
from contextlib import asynccontextmanager, closing

import pytest

from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.service.store.worker_reports import problems
from jumpwatch.detector.times import DAY, MINUTE, parse_time
from jumpwatch.replay.vendors import websocket
from jumpwatch.watch import worker
from tests.jumpwatch.watch.rig import Rig
from tests.support.vendors import BinanceServer, PolygonServer, recent_bars
from tests.support.vendors.following import following

PAIRS, JUMP, A_YEAR = ("AUSDT", "BUSDT"), 460, 365 * 1440


@pytest.fixture
def server(request):
    bars = recent_bars(PAIRS, 500, jump_at=JUMP, ago=getattr(request, "param", 1))
    with BinanceServer(bars, known=400) as made:
        yield made


@pytest.fixture
def watching(tmp_path, monkeypatch, compiled):
    monkeypatch.setattr(worker, "QUIET", 0)

    @asynccontextmanager
    async def start(server, *arguments, interval="2m", **waits):
        async with sqlite_store(tmp_path, writer=True) as store:
            rig = Rig(store, True, {"interval": interval})
            await rig.worker.restore()
            await rig.worker.replay()
            rig.worker.causes, arguments = [], arguments or ("binance", *PAIRS)
            async with following(server, *arguments, sink=rig.worker, **waits) as feed:
                await feed.until(rig.worker.caught_up.is_set)
                yield rig, feed
            await rig.worker.checkpoint()

    return start


async def judged(rig, feed, until=None, symbols=PAIRS):
    if until:
        await feed.stream(until)
    last, times = feed.server.times[feed.server.known - 1], rig.worker._last_times
    await feed.until(lambda: {*map(times.get, symbols)} == {last} and not rig.worker.lag)


async def send_wrong(rig, feed, minutes):
    before = rig.metrics.value(rig.metrics.messages)
    await asyncio.to_thread(feed.server.send_wrong, "AUSDT", minutes)
    await feed.until(lambda: rig.metrics.value(rig.metrics.messages) > before)
    await feed.until(lambda: not rig.worker.lag)


async def heard(rig, server):
    """Whether the jump is sent, as that of its own bar."""
    sent = [entry.event for entry in await rig.entries() if not entry.warm_up]
    jumps = [parse_time(event.time) for event in sent if event.kind == "jump"]
    return any(0 <= server.times[JUMP] - at < 2 * MINUTE for at in jumps)


def rejected(rig):
    samples = next(iter(rig.metrics.rejected.collect())).samples
    return {each.labels["reason"]: each.value for each in samples if each.value}


@pytest.mark.parametrize(
    ("minutes", "expected"),
    [
        (3, {"late": 2}),
        (8, {"late": 7}),
        (20, {"future": 1}),
        (A_YEAR, {"future": 1}),
        (-A_YEAR, {"late": 1}),
    ],
)
@pytest.mark.parametrize("server", [1, -98], ids=["past", "present"], indirect=True)
async def test_the_engine_judges_a_wrong_stamp_and_counts_what_it_costs(
    watching, server, minutes, expected
):
    async with watching(server) as (rig, feed):
        await judged(rig, feed, 410)
        await send_wrong(rig, feed, minutes)
        await judged(rig, feed, 500)
        assert await heard(rig, server)
        counted = rejected(rig)
        counted.pop("revised", None)  # The real bar of the wrong one's minute.
        assert counted == expected


@pytest.mark.parametrize("stamps", [[70], [A_YEAR], [A_YEAR, A_YEAR + 1], [200 * A_YEAR]])
async def test_what_follows_a_wrong_last_stamp_is_fetched_after_a_stop(watching, server, stamps):
    async with watching(server) as (rig, feed):
        await judged(rig, feed, 410)
        for minutes in stamps:
            await send_wrong(rig, feed, minutes)
    server.known = 500
    async with watching(server) as (rig, _):
        assert await heard(rig, server)


async def test_and_after_a_lost_connection(watching, server):
    async with watching(server) as (rig, feed):
        await send_wrong(rig, feed, A_YEAR)
        await feed.drop(500)
        await judged(rig, feed)
        assert await heard(rig, server)


async def test_and_after_the_state_is_rebuilt(watching, server):
    async with watching(server) as (rig, feed):
        await send_wrong(rig, feed, A_YEAR)
    async with watching(server, interval="1m") as (rig, feed):
        await judged(rig, feed, 500)
        assert await heard(rig, server)


@pytest.mark.parametrize("columns", [["warm_up_end"], ["last_time", "warm_up_end"]])
async def test_a_folder_that_a_wrong_stamp_has_silenced_is_freed(
    watching, server, tmp_path, columns
):
    async with watching(server):
        pass
    with closing(sqlite3.connect(tmp_path / "jumpwatch.db")) as db, db:
        for column in columns:
            db.execute(f"UPDATE symbols SET {column} = ?", [time.time_ns() + 300 * DAY])
    server.known = 500
    async with watching(server) as (rig, _):
        assert await heard(rig, server)


def shown(rig):
    """In `status` and on the page, and in the gauge."""
    found = problems([rig.monitor._describe(0)])
    assert rig.metrics.registry.get_sample_value("jumpwatch_problems", {"cause": "symbols"}) == len(
        found
    )
    return " ".join(found)


async def test_a_named_symbol_that_the_vendor_lacks_stays_a_problem(watching, server):
    async with watching(server, "binance", *PAIRS, "NOPE") as (rig, feed):
        await judged(rig, feed, 405)
        assert shown(rig) == "no alerts for NOPE: binance does not know it"


async def test_so_does_one_that_only_lacks_a_history(watching):
    with PolygonServer(recent_bars(["A"], 20)) as server:
        async with watching(server, "polygon", "A", "NOPE") as (rig, _):
            assert shown(rig) == "no alerts for NOPE: polygon has no history of it"


async def test_a_failed_warm_up_is_a_problem_until_live_bars_have_made_up_for_it(watching, server):
    server.known, server.fault = 100, lambda request: request.query["symbol"] == "AUSDT" and 404
    async with watching(server) as (rig, feed):
        await judged(rig, feed, 110)
        assert shown(rig) == "no alerts for AUSDT: its history cannot be had: status 404"
        await judged(rig, feed, 500)
        await feed.until(lambda: not shown(rig))


@pytest.fixture
def refusing(monkeypatch):
    """The symbols that the stream refuses."""
    refused, subscribe = {"AUSDT"}, websocket._SocketStream.subscribe

    async def all_but_those(stream, symbols):
        for symbol in refused.intersection(symbols):
            stream.refuse(symbol, "it is suspended")
        await subscribe(stream, [symbol for symbol in symbols if symbol not in refused])

    monkeypatch.setattr(websocket._SocketStream, "subscribe", all_but_those)
    return refused


async def test_a_refused_subscription_is_asked_for_again_and_leaves_no_hole(
    watching, server, refusing
):
    async with watching(server, longest_wait=0.2, refresh=0.2) as (rig, feed):
        await judged(rig, feed, 490, ["BUSDT"])
        await feed.until(lambda: shown(rig))
        assert shown(rig) == "no alerts for AUSDT: its subscription is refused: it is suspended"
        refusing.clear()
        await feed.until(lambda: "AUSDT" in server.subscribed)
        await judged(rig, feed, 500)
        await feed.until(lambda: not shown(rig))
        assert await heard(rig, server)


async def test_it_is_over_when_the_symbol_is_delisted(watching, server, refusing):
    async with watching(server, "binance", "*", refresh=0.2) as (rig, feed):
        await feed.until(lambda: shown(rig))
        del server.listed["AUSDT"]
        await feed.until(lambda: not shown(rig))
        assert (rig.worker.symbols, server.connections) == ({"BUSDT"}, 1)


@pytest.mark.parametrize(
    ("delay", "clock", "silent"),
    [
        (0, "14:40", True),
        (900, "14:40", False),
        (900, "14:50", False),
        (900, "14:55", True),
        (900, "21:10", True),
        (900, "21:20", False),
    ],
)
async def test_a_delayed_feed_opens_and_closes_late(tmp_path, monkeypatch, delay, clock, silent):
    async with sqlite_store(tmp_path, writer=True) as store:
        rig = Rig(store, False, {"interval": "2m", "calendar": "XNYS"}, delay=delay)
        now = parse_time(f"2025-01-07T{clock}:00Z")
        rig.monitor._awake_since = parse_time("2025-01-06T23:00:00Z") / 1e9
        monkeypatch.setattr(time, "time", lambda: now / 1e9)
        monkeypatch.setattr(time, "time_ns", lambda: now)
        assert bool(rig.monitor._describe(0).silent["XNYS"]) == silent
