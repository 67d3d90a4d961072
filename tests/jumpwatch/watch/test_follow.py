"""`follow` and `unfollow`, beside a `watch` that runs and one that does not."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

import pytest

from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.service.store.worker_reports import problems
from jumpwatch.replay.vendors.amendments import Amendments
from jumpwatch.replay.vendors.selection import Selection
from jumpwatch.watch import symbols, worker
from tests.jumpwatch.watch.rig import fed_rig
from tests.jumpwatch.watch.test_watch import KNOWN, market
from tests.support.tools import module, run_cli
from tests.support.vendors import EXCHANGES, AlpacaServer, BinanceServer, PolygonServer, recent_bars
from tests.support.watching import Watching

A, B, C, D = PAIRS = "AUSDT", "BUSDT", "CUSDT", "DUSDT"


@pytest.mark.slow
def test_changes_need_no_restart_outlast_a_kill_and_send_no_past(tmp_path, compiled, cli):
    module("apprise")
    shocks = {900: (3, 0.05), 1510: (3, -0.06), 1520: (1, 0.08), 1570: (1, 0.07)}
    with BinanceServer(market(shocks), KNOWN) as server, Watching(tmp_path, server) as rig:

        def say(*words):
            return cli(*words, "--data", rig.data).stdout

        def until_following(*expected):
            query = "SELECT symbol FROM symbols WHERE followed AND warm_up_end"
            watch.until(
                lambda: {*expected} == {s for (s,) in rig.query(query)} == server.subscribed
            )
            rig.until_sent(watch)

        def until_unknown():
            watch.until(lambda: watch.metric("problems", cause="symbols"))
            watch.until(lambda: "for NOPE: binance does not know it" in watch.get("/api/status")[1])

        server.listed |= {A: 3e9, B: 2e9, C: 1e9}
        arguments = "binance", "--top", 3, "--exclude", D, "--refresh", "1s"
        watch = rig.start(*arguments)
        rig.until_sent(watch)
        assert say("unfollow", "busdt") == "no longer following BUSDT\n"
        printed = run_cli("follow", "dusdt,nope", "--data", rig.data).stdout
        assert printed == "following DUSDT, NOPE\n"
        until_unknown()
        until_following(A, C, D)
        assert [event for event in rig.events() if event["symbol"] == D]
        assert (rig.hook.posts, rig.person.posts) == ([], [])
        server.stream(1540)
        rig.until_sent(watch)
        assert [title[:7] for title in rig.titles] == ["DUSDT −"]

        watch.kill()
        say("unfollow", C)
        watch = rig.start(*arguments)
        until_unknown()
        until_following(A, D)
        assert say("follow").splitlines() == [
            "AUSDT  followed, by the arguments",
            "DUSDT  followed, by follow",
            "NOPE   followed, by follow; no bars yet",
            "BUSDT  left out, by unfollow",
            "CUSDT  left out, by unfollow",
        ]
        say("unfollow", "nope")
        watch.until(lambda: not watch.metric("problems", cause="symbols"))
        say("follow", B)
        until_following(A, B, D)
        server.stream(1600)
        rig.until_sent(watch)
        # Its rise of 8% came while it was away, so only that of 7% is news.
        sent = {round(post["return"], 2) for post in rig.hook.taken if post["symbol"] == B}
        assert sent == {0.07}
        assert server.connections == 2


class Session:
    """The parts of `watch` in this process, and the commands beside them."""

    def __init__(self, rig, feed, say):
        self.rig, self.feed, self.say = rig, feed, partial(asyncio.to_thread, say)

    async def until_following(self, *expected):
        """These and no others, each up to the latest minute."""
        server, sink = self.feed.server, self.rig.worker

        def level():
            lasts = {sink._last_times.get(symbol) for symbol in expected}
            return sink.symbols == {*expected} and lasts <= {server.times[server.known - 1]}

        await self.feed.until(level)

    async def until_problem(self, text):
        await self.feed.until(lambda: " ".join(problems([self.rig.monitor._describe(0)])) == text)


@pytest.fixture
def say(cli, tmp_path):
    return lambda *words, status=0: cli(*words, "--data", tmp_path, status=status)


@pytest.fixture
def watching(tmp_path, monkeypatch, compiled, say):
    monkeypatch.setattr(worker, "QUIET", 0)

    @asynccontextmanager
    async def start(server, *arguments, **waits):
        async with fed_rig(tmp_path, server, *arguments, **waits) as (rig, feed):
            yield Session(rig, feed, say)

    return start


@pytest.fixture
def server():
    with BinanceServer(recent_bars(PAIRS, 500), known=400) as made:
        yield made


async def test_a_pattern_follows_the_listing_and_outlasts_a_start_without_one(watching, server):
    del server.listed[D]
    async with watching(server, "binance", A, refresh=0.2) as watch:
        await watch.say("follow", "*usdt")
        await watch.until_following(A, B, C)
        await watch.say("unfollow", C)
        server.listed[D] = 1
        await watch.until_following(A, B, D)
    server.fault, server.known = lambda request: "exchangeInfo" in request.path and 404, 410
    async with watching(server, "binance", A) as watch:
        await watch.until_following(A, B, D)
        await watch.say("follow", "--reset")
        await watch.until_following(A)


@pytest.mark.parametrize(("vendor", "kind"), [("alpaca", AlpacaServer), ("polygon", PolygonServer)])
async def test_in_a_stream_of_everything(watching, vendor, kind):
    with kind(recent_bars(PAIRS, 60), known=30) as server:
        del server.listed[C]
        async with watching(server, vendor, "*", "--exclude", "D*") as watch:
            await watch.say("unfollow", B)
            await watch.say("follow", "dusdt")
            await watch.until_following(A, D)
            await watch.feed.stream(35)
            await watch.until_following(A, C, D)
            await watch.say("follow", "--reset")
            await watch.until_following(A, B, C)
            assert (server.subscribed, server.connections) == ({"*"}, 1)


async def test_at_an_exchange_of_ccxt_in_its_spelling(watching):
    module("ccxt")
    bitcoin, ether = pairs = "BTC/USDT:USDT", "ETH/USDT:USDT"
    with EXCHANGES["binanceusdm"](recent_bars(pairs, 30)) as server:
        async with watching(server, "ccxt:binanceusdm", bitcoin) as watch:
            await watch.say("follow", "eth/usdt", "nope")
            await watch.say("unfollow", "btc/usdt")
            await watch.until_following(ether)
            await watch.say("unfollow", ether)
        async with watching(server, "ccxt:binanceusdm", bitcoin) as watch:
            await watch.until_problem("no alerts for NOPE: ccxt:binanceusdm does not know NOPE")
            await watch.say("follow", "btc/usdt")
            await watch.until_following(bitcoin)


async def test_a_symbol_that_spoils_the_subscription_stops_no_run_and_no_start(watching, server):
    refused = "no alerts for C/USDT: binance refuses the subscription: Invalid request"
    async with watching(server, "binance", A) as watch:
        await watch.say("follow", B)
        await watch.until_following(A, B)
        await watch.say("follow", "c/usdt")
        await watch.until_problem(refused)
        await watch.feed.stream(405)
        await watch.until_following(A, B)
    async with watching(server, "binance", A) as watch:
        await watch.until_problem(refused)
        await watch.feed.stream(410)
        await watch.until_following(A, B)
        await watch.say("unfollow", "c/usdt")
        await watch.until_problem("")


async def test_with_only_an_unknown_symbol_left_it_waits_for_another(watching, server):
    unknown = "no alerts for NOPE: binance does not know it"
    async with watching(server, "binance", A) as watch:
        await watch.say("follow", "nope")
        await watch.say("unfollow", A)
        await watch.until_following()
        await watch.until_problem(unknown)
    async with watching(server, "binance", A) as watch:
        await watch.until_problem(unknown)
        await watch.say("follow", B)
        await watch.until_following(B)


async def test_an_unknown_symbol_shows_without_history_too(watching, server):
    async with watching(server, "binance", A, B, "--history", "0") as watch:
        await watch.say("follow", "nope")
        await watch.until_problem("no alerts for NOPE: binance does not know it")
        await watch.say("unfollow", "nope")
        await watch.until_problem("")


async def test_without_history_the_time_away_is_a_gap_and_no_jump(watching):
    with BinanceServer(recent_bars([A, B], 300, jump_at=200), known=1) as server:
        async with watching(server, "binance", A, B, "--history", "0") as watch:
            await watch.feed.stream(150)
            await watch.until_following(A, B)
            await watch.say("unfollow", A)
            await watch.until_following(B)
            await watch.feed.stream(210)
            await watch.say("follow", A)
            await watch.feed.until(lambda: A in watch.rig.worker.symbols & server.subscribed)
            await watch.feed.stream(240)
            await watch.until_following(A, B)
            await watch.feed.until(lambda: not watch.rig.worker.lag)
            assert {event.kind for event in await watch.rig.events()} == {"gap"}


async def test_a_change_while_the_connection_is_down(watching, server):
    async with watching(server, "binance", A, B) as watch:
        server.handshake_status = 503
        await watch.feed.drop(410)
        await watch.say("follow", C)
        await watch.say("unfollow", B)
        server.handshake_status = None
        await watch.until_following(A, C)
        await watch.feed.until(lambda: server.subscribed == {A, C})


@pytest.mark.parametrize("whole_feed", [False, True])
async def test_a_symbol_leaves_while_history_is_fetched(watching, server, whole_feed):
    async with watching(server, "binance", A, B) as watch:
        server.fault, asked = lambda request: 503, len(server.requests)
        await (watch.feed.drop(410) if whole_feed else watch.say("follow", C))
        await watch.feed.until(lambda: len(server.requests) > asked)
        await watch.say("follow", D)
        await watch.say("unfollow", B)
        await watch.feed.until(lambda: B not in watch.rig.worker.symbols)
        assert D not in watch.rig.worker.symbols
        await watch.say("follow", B, C)
        server.fault = None
        await watch.until_following(*PAIRS)


@pytest.fixture
def started(tmp_path):
    """Leaves the folder as a start with these symbols does."""

    async def start(vendor, names):
        async with sqlite_store(tmp_path, writer=True) as store:
            await store.journal.belong_to(vendor)
            return (await symbols.enrol(store, Selection(names))).words

    return lambda *names, vendor="binance": asyncio.run(start(vendor, names))


def test_a_start_that_newly_names_a_symbol_follows_it(started, say, caplog):
    started(A, B)
    assert "is not running" in say("unfollow", B).stderr
    assert started(A, B) == {B: False}
    assert "leaving out BUSDT after `unfollow`" in caplog.text
    assert started(A) == {B: False}
    assert started(A, B) == {}


def test_symbols_are_spelled_as_the_vendor_does(started, say):
    started("BTC-USD", vendor="polygon")
    assert say("follow", "x:eth-usd").stdout == "following ETH-USD\n"
    assert say("unfollow", "btc-usd").stdout == "no longer following BTC-USD\n"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (
            ["unfollow", A, "BUSD"],
            "BUSD is not followed, so nothing was changed; did you mean BUSDT?",
        ),
        (["unfollow", "*"], "no symbol would be left"),
        (["follow", " , "], "name a symbol"),
        (["follow", "X" * 65], "1 to 64 printable characters"),
        (["follow", "A\nB"], "1 to 64 printable characters"),
        (["follow", *map(str, range(1001))], "at most 1,000 names"),
        (["follow", *(f"{n}*" for n in range(101))], "100 patterns"),
        (["unfollow", "AUSDT@okx"], "at all venues or none: give AUSDT alone"),
        (["follow", "--reset", A], "takes no symbols"),
    ],
)
def test_what_is_refused_changes_nothing(started, say, words, cause):
    started(A, B)
    assert cause in say(*words, status=2).stderr
    assert started(A, B) == {}


def test_they_need_the_folder_of_a_watch(cli, say):
    assert "has not run in" in say("follow", A, status=1).stderr
    assert (
        "are for `watch`" in cli("unfollow", A, "--redis", "redis://127.0.0.1:1", status=2).stderr
    )


@pytest.mark.parametrize(
    ("said", "followed"),
    [
        ("+A* -AB", "AA AAA"),
        ("-AB +A*", "AA AB AAA"),
        ("+AB -A* +BB", "BB"),
        ("+A* -*B", "AA AAA"),
        ("+A* -A?", "AAA"),
        ("-*B +A*", "AA AB AAA"),
        ("+A* -*B +A*", "AA AB AAA"),
        ("+AB +A* -*B +bb", "AA BB AAA"),
    ],
)
def test_the_last_word_that_fits_decides(said, followed):
    amendments = Amendments()
    for word in said.split():
        amendments = amendments.then([word[1:]], word[0] == "+")
    assert [
        s for s in ("AA", "AB", "BB", "AAA") if amendments.follows(s, False)
    ] == followed.split()
