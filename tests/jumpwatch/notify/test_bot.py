"""The Telegram bot against an imitation, and which addresses get links to this machine."""

import asyncio
import itertools
import logging
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.control.message_log import Line, add_lines
from jumpwatch.detector.service.control.state import Preferences, change_control, read_control
from jumpwatch.detector.service.store.redis.store import redis_store
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.service.store.worker_reports import Incident, Report
from jumpwatch.detector.service.tasks import cancel
from jumpwatch.detector.times import HOUR, parse_time
from jumpwatch.notify.bot import answers, poller
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.notify.services import services_of
from jumpwatch.notify.targets import Target
from jumpwatch.paging.templates import LOCAL_DASHBOARD, Message
from tests.support import telegram as tg
from tests.support.incidents import opened
from tests.support.markets import in_order, series
from tests.support.proxy import HIDDEN, proxying
from tests.support.shocks import shock
from tests.support.stores import market_feed
from tests.support.tools import eventually

DESK = Target("to", tg.address(tg.STARTED), EventFilter(), "desk", 5)
TEAM = Target("to", tg.address(f"{tg.GROUP}:7"), EventFilter(), "team", zone="Asia/Tokyo")
sqlite_only = pytest.mark.parametrize("opened", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(poller, "_FIRST_WAIT", 0.01)
    monkeypatch.setattr(poller, "_LONGEST_WAIT", 0.05)


async def until(probe):
    return await asyncio.to_thread(eventually, probe)


@asynccontextmanager
async def polling(store, *targets):
    """Gives its problems."""
    addresses = [(to, each) for to in targets or [DESK] for each in services_of(to.address, "x")]
    (bot,), problems = poller.bots_of(addresses), NotifyMetrics([]).problems
    task = asyncio.create_task(poller.Poller(bot, answers.Answers(store, UTC), problems).run())
    try:
        yield problems
    finally:
        await cancel([task])


@pytest.fixture
def ask(telegram):
    async def next_answer(text, *chat, **more):
        before = len(telegram.messages)
        telegram.write(text, *chat, **more)
        return (await until(lambda: telegram.messages[before:]))[0][1]

    return next_answer


async def muted(store):
    return [each.symbol for each in (await read_control(store)).muting()]


async def fill_market(store, changes):
    """Forty bars of two minutes, with each symbol's change in the last."""
    closes = {name: np.r_[[100.0] * 39, 100 * (1 + change)] for name, change in changes.items()}
    push = await market_feed(store, calendar="24/7")
    await push(
        in_order(*(series(own, None, name, calendar="24/7") for name, own in closes.items()))
    )


async def test_mutes(store, ask):
    await fill_market(store, {"SOLUSDT": 0, "SOLVUSDT": 0, "BTC@x": 0})
    async with polling(store):
        assert (await ask("/mute")).startswith("Nothing is muted.")
        first, covers, undo = (await ask(" /MUTE@jumpsbot   sol*  for 30 days")).splitlines()
        (mute,) = (await read_control(store)).mutes
        until = datetime.fromisoformat(mute.until)
        assert parse_time(mute.until) - parse_time(mute.since) == 720 * HOUR
        assert first == f"Muted sol* until {until:%Y-%m-%d %H:%M} UTC."
        assert (covers, undo) == ("It covers SOLUSDT, SOLVUSDT.", "To end it sooner: /unmute sol*")

        people = {"desk": Preferences(zone="Asia/Tokyo"), "other": Preferences()}
        await change_control(store, lambda control: control.people.update(people))
        said = await ask("/mute SOL")
        mute = (await read_control(store)).mutes[-1]
        until = datetime.fromisoformat(mute.until).astimezone(ZoneInfo("Asia/Tokyo"))
        assert parse_time(mute.until) - parse_time(mute.since) == 4 * HOUR
        assert f"{until:%H:%M} JST, for all 2 people who get alerts." in said
        assert "matches no symbol of the market. Did you mean SOL*?" in said
        assert "still covered by sol* until " in await ask("/unmute sol")

        said = await ask("/mute BTC\uff20x")  # As a message spells it.
        assert ("@" in said, "matches no" in said) == (False, False)
        for wrong, cause in {
            "/mute ETH soon": "'soon' is not a duration",
            "/mute ETH 2y": "within 365 days",
            f"/mute {'E' * 4000}": "1 to 64 printable characters",
            "/mute \ud83d": "1 to 64 printable characters",
            "/unmute SOLUSDT": "no mute has the pattern SOLUSDT; sol* covers it",
        }.items():
            assert cause in await ask(wrong)
        assert await muted(store) == ["sol*", "BTC@x"]
        assert (await ask("/unmute")).endswith("To end one: /unmute sol*")
        assert (await ask("/unmute SOL*")).startswith("Unmuted SOL*, for all 2")
        assert await muted(store) == ["BTC@x"]


async def test_top_status_and_sent(store, ask):
    async with polling(store):
        assert await ask("/top") == "No bars are stored yet."
        assert await ask("/sent") == "Nothing has been sent yet.\nNothing has been held back."
        assert (await ask("/status")).splitlines() == [
            "Problem: no worker has reported in the last seconds.",
            *("Budget: 5 a day.", "Quiet hours: none.", "Nothing is muted."),
        ]

        await fill_market(store, {f"S{n}": -n / 100 for n in range(10)} | {"UP": 0.2})
        assert (await ask("/top")).splitlines() == [
            "Market −4.0% in 60 min · 9 of 11 down",
            "Median of all symbols, 2024-01-02 00:20 to 2024-01-02 01:20 UTC.",
            "UP +20%",
            *(f"S{n} −{n}.0%" for n in range(9, 0, -1)),
        ]
        assert "01:20 UTC, which is all that is stored." in await ask("/top 1 day")
        assert "'all' is not a duration" in await ask("/top all")

        lines = [line_of(n, "desk") for n in range(7)] + [line_of(7, "team")]
        await add_lines(store, [*lines, line_of(8, "desk", held="budget", reason="budget: 14 σ")])
        assert (await ask("/sent")).splitlines() == [
            "Sent, newest first:",
            *(f"2024-01-02 00:0{n} S{n} fell" for n in range(6, 1, -1)),
            *("", "Held back:", "2024-01-02 00:08 S8 fell", "  ↳ budget: 14 σ"),
        ]

        async def reports():  # A stored one would expire on a slow machine.
            return [report]

        report = Report(worker="w", symbols=11, warming=2, market_open=True)
        store.reports, hour = reports, time.gmtime().tm_hour
        own = Preferences(2.5, f"{hour:02}:00-{(hour + 3) % 24:02}:00")
        await change_control(store, lambda control: control.people.update(desk=own))
        assert (await ask("/status")).splitlines()[:4] == [
            *("All is well.", "11 symbols, 2 warming up.", "Budget: 2.5 a day."),
            f"Quiet hours: {own.quiet_hours} UTC, which is now.",
        ]
        report.incidents, report.open_incidents = [Incident(opened("X", "frozen"))], {"frozen": 3}
        said = (await ask("/status")).splitlines()
        assert said[:2] == ["X: frozen for 10 min.", "And 2 more incidents."]


def line_of(minute, target, **more):
    at, nothing = f"2024-01-02T00:0{minute}:00Z", {"changes": {}, "facts": [], "episodes": []}
    text = {"title": f"S{minute} fell", "body": ""}
    return Line(time=at, logged=at, id=at, target=target, **text, **nothing, **more)


@sqlite_only
async def test_only_new_commands_to_it_in_its_own_chats_count(store, telegram, ask):
    news = Target("to", tg.address("@News"), EventFilter(), "news")
    telegram.started.append(-42)
    async with polling(store, DESK, TEAM, news):
        telegram.write("/mute A", tg.OTHER, **{"from": {"id": tg.STARTED}})
        telegram.write("/mute B", {"id": tg.OTHER, "type": "private", "username": "news"})
        telegram.write("/mute C", kind="edited_message")
        telegram.write("/mute D", forward_origin={"type": "user"})
        telegram.write("/mute@OtherBot E", tg.GROUP)
        for text in ("/weather", "mute F", None, 7):
            telegram.write(text, tg.GROUP)
        said = await ask("/mute@JumpsBot G", tg.GROUP, message_thread_id=7, is_topic_message=True)
        assert said.splitlines()[0].endswith(" JST.")
        await ask("/help", tg.GROUP, message_thread_id=99)
        await ask("/mute H", {"id": -42, "type": "channel", "username": "NEWS"}, "channel_post")
        assert (await ask("/weather")).startswith("There is no command weather.")
    assert await muted(store) == ["G", "H"]
    sent = [fields for method, fields in telegram.calls if method == "sendMessage"]
    places = [(each["chat_id"], each.get("message_thread_id")) for each in sent]
    assert places == [(tg.GROUP, 7), (tg.GROUP, None), (-42, None), (tg.STARTED, None)]
    assert not any("parse_mode" in each for each in sent)


@sqlite_only
async def test_stale_commands_get_one_notice(store, telegram):
    for text in ("/start", "/mute *", "/status"):
        telegram.write(text, age=3600)
    telegram.write("/mute NEW")
    async with polling(store):
        await until(lambda: len(telegram.messages) == 2)
    notice, mute, status = telegram.texts(tg.STARTED)[0].splitlines()
    assert "has passed over 2 commands" in notice
    assert (mute.endswith(" UTC /mute *"), status.endswith(" UTC /status")) == (True, True)
    assert await muted(store) == ["NEW"]


@sqlite_only
async def test_telegram_forgets_a_command_before_it_is_acted_on(store, telegram, ask):
    unconfirmed, change = [], store.control.change
    store.control.change = lambda how: unconfirmed.append(len(telegram.updates)) or change(how)
    async with polling(store):
        await ask("/mute A")
        telegram.numbers = itertools.count(5)  # As after a quiet week.
        await ask("/mute B")
    assert unconfirmed == [0, 0]


@sqlite_only
async def test_a_long_answer_comes_whole_in_pieces_despite_failures(store, telegram):
    names = [f"{n:02}{'🚀' * 30}" for n in range(100)]
    await change_control(store, lambda control: [control.mute(each, 9 * HOUR) for each in names])
    telegram.fail("sendMessage", 2, 429, "Too Many Requests: retry after 0", retry_after=0)
    telegram.write("/mute")
    async with polling(store):
        await until(lambda: "To mute" in "".join(telegram.texts(tg.STARTED)))
    lines = "\n".join(telegram.texts(tg.STARTED)).splitlines()
    assert [each.split()[1] for each in lines[:-1]] == names


@sqlite_only
@pytest.mark.parametrize(
    ("status", "said"), [(401, "Unauthorized"), (409, tg.CONFLICT), (502, f"no /bot{tg.TOKEN}/")]
)
async def test_a_lasting_failure_is_a_problem_until_it_ends(
    store, telegram, ask, monkeypatch, caplog, status, said
):
    monkeypatch.setattr(poller, "LASTING", 10**6 if status == 401 else 0.1)
    caplog.set_level(logging.DEBUG, "jumpwatch")
    telegram.fail("getUpdates", 10**5, status, said)
    async with polling(store) as problems:
        (text,) = await until(lambda: problems.texts)
        assert text.startswith(f"the bot of desk gets no commands: status {status} from Telegram: ")
        assert (said in text) == (status != 502)
        telegram.failures.clear()
        assert "/mute" in await ask("/start")
        assert problems.texts == []
    assert (text in caplog.text, "s3cret" in caplog.text) == (True, False)


@sqlite_only
async def test_it_waits_as_long_as_telegram_asks(store, telegram, monkeypatch):
    waits, sleep = [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: waits.append(seconds) or sleep(0))
    telegram.fail("getUpdates", 1, 429, "Too Many Requests: retry after 77", retry_after=77)
    async with polling(store):
        assert (await until(lambda: waits))[0] == 77


@sqlite_only
async def test_two_programs_that_share_a_bot_tell_of_it(store, telegram, monkeypatch):
    monkeypatch.setattr(poller, "LASTING", 0.3)
    async with polling(store) as first, polling(store) as second:
        texts = await until(lambda: first.texts + second.texts)
    assert "status 409 from Telegram: Conflict: terminated by other" in texts[0]


@sqlite_only
async def test_it_outlasts_a_fault_of_its_own(store, telegram, ask, monkeypatch, caplog):
    monkeypatch.setitem(answers.COMMANDS, "top", lambda asked: {}[tg.TOKEN])
    async with polling(store):
        telegram.write("/top")
        await until(lambda: "starts again" in caplog.text)
        assert "Nothing is muted" in await ask("/mute")
    (trace,) = filter(None, (getattr(r, "fields", {}).get("traceback") for r in caplog.records))
    assert "KeyError: '***'" in trace


async def test_it_says_that_the_store_is_away(scene, ask):
    async with redis_store(RedisAccess(scene.redis.url), "jumpwatch") as store, polling(store):
        scene.redis.stop()
        assert await ask("/mute A") == "The store does not answer. Try again later."
        assert "/status" in await ask("/help")


async def test_it_goes_through_the_proxy(tmp_path, telegram, ask, monkeypatch):
    plugin = type(services_of(DESK.address, "desk")[0].plugin)
    monkeypatch.setattr(plugin, "notify_url", telegram.bot_url.replace("127.0.0.1", HIDDEN))
    answer = telegram.answer
    telegram.answer = lambda path, *rest: answer(path[path.index("/bot") :], *rest)
    async with proxying() as proxy, sqlite_store(tmp_path, writer=True) as store:
        monkeypatch.setenv("http_proxy", proxy.url)
        async with polling(store):
            assert "/status" in await ask("/help")


def test_it_needs_a_chat(cli, scene, person, telegram):
    for address, cause in {person.apprise: "a Telegram address", tg.address(): "the chat"}.items():
        said = cli("notify", "--redis", scene.redis.url, "--bot", "--to", address, status=2).stderr
        assert (f"--bot needs {cause}" in said, "s3cret" in said) == (True, False)


def test_notify_answers_and_alerts_go_on_while_it_cannot(scene, telegram):
    scene.command = telegram.command
    person, hook = scene.receiver(), scene.receiver()
    others = "--to", tg.address(tg.OTHER), "--to", person.apprise, "--webhook", hook.url
    notifier = scene.start("--bot", "--to", DESK.address, *others)
    telegram.write("/mute FUN*", tg.OTHER)
    assert notifier.until(lambda: telegram.texts(tg.OTHER))[0].startswith("Muted FUN* until ")
    assert notifier.log.count("is polling for commands") == 1

    telegram.fail("getUpdates", 10**5, 401, "Unauthorized")
    telegram.write("hello")
    notifier.until(lambda: notifier.metric("problems", cause="bot") == 1)
    scene.publish(shock("FIRST"))
    notifier.until(lambda: telegram.texts(tg.STARTED) and person.taken and hook.taken)
    (alert,) = telegram.texts(tg.STARTED)
    assert ("FIRST" in alert, "localhost" in alert) == (True, False)
    assert LOCAL_DASHBOARD in person.taken[0]["message"]
    assert hook.taken[0]["link"].startswith(LOCAL_DASHBOARD)
    assert "s3cret" not in notifier.log


@pytest.mark.parametrize("given", ["flag", "settings", "variable", None])
def test_a_dashboard_that_is_given_is_linked_even_on_localhost(cli, telegram, tmp_path, given):
    (tmp_path / "own.toml").write_text(f'dashboard = "{LOCAL_DASHBOARD}"')
    flags = {
        "flag": ["--dashboard", LOCAL_DASHBOARD],
        "settings": ["--config", tmp_path / "own.toml"],
    }
    env = {"JUMPWATCH_DASHBOARD": LOCAL_DASHBOARD if given == "variable" else None}
    cli("notify", "--test", "--to", DESK.address, *flags.get(given, ()), env=env)
    assert ("localhost" in telegram.texts(tg.STARTED)[0]) == bool(given)


@pytest.mark.parametrize(
    ("address", "linked"),
    [
        *((f"{kind}://localhost/", True) for kind in ("json", "xmls", "form")),
        ("json://[::1]:9/", True),
        ("json://hooks.invalid/", False),
        ("ntfy://127.0.0.1/topic?mode=private", False),
        ("mailto://127.0.0.1?from=a@example.org&to=b@example.org", False),
    ],
)
def test_only_what_is_on_this_machine_gets_a_link_to_it(telegram, address, linked):
    (service,), page = services_of(address, "desk", True), "https://exchange.example/A"
    message = Message(time=0, title="A fell", lines=[], link=LOCAL_DASHBOARD, key="")
    assert service._fitted(service.addressed(message))[1] == (
        LOCAL_DASHBOARD if linked else "A fell"
    )
    message = Message(
        time=0, title="A", lines=["B"], link=LOCAL_DASHBOARD, key="", symbol_link=page
    )
    assert service._fitted(service.addressed(message))[1].split() == [
        "B",
        page,
        *[LOCAL_DASHBOARD] * linked,
    ]
