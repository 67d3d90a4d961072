"""`watch` meets a person's address, through Apprise and an imitation of Telegram."""

import threading
from dataclasses import replace

import pytest

from jumpwatch.detector.filters import EventFilter
from jumpwatch.notify.targets import Target
from jumpwatch.replay.vendors.amendments import Amendments
from jumpwatch.replay.vendors.selection import Selection
from jumpwatch.watch.greeting import greeting
from tests.support import telegram as tg
from tests.support.browser import expect
from tests.support.tools import module, run_cli
from tests.support.vendors import BinanceServer, recent_bars
from tests.support.vendors.following import feed_from
from tests.support.watching import Watching

WATCHED = "binance", "AUSDT", "BUSDT"


@pytest.fixture
def rig(tmp_path, compiled):
    module("apprise")
    bars = recent_bars(list(WATCHED[1:]), 400)
    with BinanceServer(bars, 390) as server, Watching(tmp_path, server) as made:
        yield made


@pytest.fixture
def telegram(rig, monkeypatch):
    server = rig.enter_context(tg.Telegram())
    monkeypatch.setattr("tests.support.watching.jumpwatch_command", server.command)
    return server


def status(rig):
    return run_cli("status", "--data", rig.data, check=False)


@pytest.mark.parametrize(
    ("selection", "symbols"),
    [
        (Selection(top=50), "the 50 most traded"),
        (Selection(("*USDT",), exclude=("BTC*",)), "all that match \uff0aUSDT, except BTC\uff0a"),
        (Selection(("SPY", "A*"), 5), "SPY and the 5 most traded that match A\uff0a"),
        (Selection(tuple("ABCDEFGHIJKL")), "A, B, C, D, E, F, G, H, I, J and 2 more"),
    ],
)
def test_it_says_what_was_asked_for(selection, symbols):
    feed = replace(feed_from(*WATCHED), selection=selection)
    target = Target("to", "", EventFilter(min_change=0.1), budget=0.5)
    assert greeting(feed, "5m", target) == (
        "set to watch binance",
        f"Symbols: {symbols}. Bars of 5m. Once it has warmed up, you will hear of the largest "
        "moves that pass your filters, on a budget of 0.5 a day.",
    )


@pytest.mark.parametrize(
    ("selection", "words", "symbols"),
    [
        (Selection(("A", "B")), {"B": False, "C": True}, "A, C"),
        (Selection(top=5), {"B": False, "C": True}, "C and the 5 most traded; unfollowed: B"),
        (Selection(("A",)), {"B?": True}, "A and any that match B?"),
        (Selection(("A",)), {"A": False}, "none"),
    ],
)
def test_it_counts_what_commands_have_changed(selection, words, symbols):
    feed, target = (
        replace(feed_from(*WATCHED), selection=selection),
        Target("to", "", EventFilter()),
    )
    assert greeting(feed, "5m", target, Amendments(words))[1].startswith(f"Symbols: {symbols}. ")


def test_it_names_the_further_vendors():
    feed = feed_from("alpaca", "SPY", "--compare", "polygon", "--compare-api-key", "polygon=k")
    text = greeting(feed, "2m", Target("to", "", EventFilter()))[1]
    assert text.startswith("Symbols: SPY. Compared with polygon. Bars of 2m.")


def test_it_says_that_a_feed_is_delayed():
    feed = feed_from("polygon", "SPY", "--url", "wss://delayed.massive.com/stocks")
    assert (
        "Bars of 2m, 15 minutes late." in greeting(feed, "2m", Target("to", "", EventFilter()))[1]
    )


def test_a_refusal_ends_the_first_start_and_the_mended_one_greets(rig, telegram):
    rig.targets = "--to", tg.address(tg.NOT_STARTED)
    refused = rig.start(*WATCHED)
    assert refused.child.process.wait(120) == 2
    last = refused.log.splitlines()[-1]
    assert last.startswith("jumpwatch: nobody would hear: person-")
    assert last.endswith(f"status 403 from Telegram: {tg.FORBIDDEN}")
    assert "s3cret" not in refused.log

    telegram.started.append(tg.NOT_STARTED)
    watch = rig.start(*WATCHED, "--bot").until_ready()
    watch.until(lambda: telegram.messages)
    (text,) = telegram.texts(tg.NOT_STARTED)
    assert all(each in text for each in ("binance", "AUSDT, BUSDT", "2m", "10 a day"))
    assert ("filters" in text, "localhost" in text) == (False, False)
    telegram.write("/status", tg.NOT_STARTED)
    assert "Budget: 10 a day." in watch.until(lambda: telegram.texts(tg.NOT_STARTED)[1:])[0]


@pytest.mark.slow
def test_beside_another_target_it_goes_on_and_shows_the_refusal_until_start_is_pressed(
    rig, telegram, page
):
    rig.targets = *rig.targets, "--to", tg.address(tg.NOT_STARTED)
    for restart in (True, False):
        watch = rig.start(*WATCHED).until_ready()
        watch.until(lambda: tg.FORBIDDEN in status(rig).stdout and rig.person.greetings)
        assert (status(rig).returncode, watch.metric("problems", cause="delivery")) == (3, 1)
        assert tg.FORBIDDEN in watch.log
        page.goto(watch.url)
        expect(page.locator("#banner")).to_contain_text(tg.FORBIDDEN)
        if restart:
            watch.terminate()
    telegram.started.append(tg.NOT_STARTED)
    watch.until(lambda: status(rig).returncode == 0)
    expect(page.locator("#banner")).to_be_hidden()
    assert watch.metric("problems") == watch.metric("notify_delivered_total") == 0
    assert (len(telegram.messages), len(rig.person.greetings), rig.hook.posts) == (1, 1, [])
    assert "s3cret" not in watch.log + str(rig.query("SELECT * FROM facts"))


@pytest.mark.slow
def test_an_address_that_does_not_answer_does_not_stop_the_start(rig):
    answer = threading.Event()
    rig.callback(answer.set)
    rig.person.reply = lambda body: (answer.wait(600) and 200, {})
    rig.targets = "--to", f"{rig.person.apprise}?rto=600"
    watch = rig.start(*WATCHED).until_ready()
    assert rig.person.greetings == []
    answer.set()
    watch.until(lambda: rig.person.greetings)
