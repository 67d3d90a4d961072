"""The commands that change what people hear, against `watch` and against `notify`."""

import asyncio
import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from tests.jumpwatch.notify.conftest import Scene
from tests.jumpwatch.watch.test_watch import KNOWN, SYMBOLS, TOP, market
from tests.support.shocks import shock
from tests.support.tools import eventually, module, run_cli
from tests.support.vendors import BinanceServer
from tests.support.watching import Watching

SHOCKS = [(1, 0.06), (1, -0.08), (2, 0.2), (3, 0.07), (4, 0.05), (5, -0.04), (6, 0.05)]
"""Each one's symbol and size."""
APART = 80


class Desk:
    """A person and a webhook, which are sent `SHOCKS` one by one."""

    happened = 0

    def run(self, *arguments):
        return self.cli(*arguments, *self.store)

    def lines(self, *flags):
        return list(map(json.loads, self.run("sent", "--format=jsonl", *flags).stdout.splitlines()))

    def next_shock(self):
        """Gives the log's line about it."""
        self._publish(self.happened)
        symbol, size = SHOCKS[self.happened]
        self.happened += 1

        def is_it(line):
            return abs(line["changes"].get(SYMBOLS[symbol], 9) - size) < 0.03

        return eventually(lambda: next(filter(is_it, self.lines("--held")), None))


class OnRedis(Desk):
    def __init__(self, stack, folder, cli):
        self.cli = cli
        self._scene = scene = Scene(stack, folder)
        self.person, self.hook = scene.receiver(), scene.receiver()
        self.store = "--redis", scene.redis.url

    def start(self, *flags):
        return self._scene.start("--to", self.person.apprise, "--webhook", self.hook.url, *flags)

    def _publish(self, number):
        symbol, size = SHOCKS[number]
        self._scene.publish(shock(SYMBOLS[symbol], APART // 2 * number, size))


class OnSqlite(Desk):
    def __init__(self, stack, folder, cli):
        self.cli = cli
        shocks = {KNOWN + 10 + APART * number: each for number, each in enumerate(SHOCKS)}
        server = stack.enter_context(BinanceServer(market(shocks), KNOWN))
        self._rig = rig = stack.enter_context(Watching(folder, server))
        self.person, self.hook, self.store = rig.person, rig.hook, ("--data", rig.data)

    def start(self, *flags):
        self._rig.until_sent(watch := self._rig.start(*TOP, *flags))
        return watch

    def _publish(self, number):
        self._rig.server.stream(KNOWN + APART * (number + 1))


@pytest.fixture(params=[OnRedis, OnSqlite])
def desk(request, stack, tmp_path, cli, compiled):
    module("apprise")
    return request.param(stack, tmp_path, cli)


@pytest.mark.slow
def test_each_change_holds_from_the_next_bar_and_after_a_kill(desk):
    flags = "--budget", 10, "--zone", "Asia/Tokyo"
    process = desk.start(*flags)
    assert desk.run("mute", "b*", "--for", "2d").stdout.startswith("b* is muted until 20")
    assert desk.next_shock()["reason"].startswith("muted: b* until 20")
    process.kill()
    assert run_cli("star", "dusdt", *desk.store).stdout == "dusdt\n"  # While nothing runs.
    process = desk.start(*flags)
    assert desk.next_shock()["held"] == "muted"
    eventually(lambda: sum(post["status"] == "provisional" for post in desk.hook.taken) >= 2)
    assert {post["symbol"] for post in desk.hook.taken} == {"BUSDT"}
    assert desk.person.taken == []

    assert desk.run("unmute", "B*").stdout == "nothing is muted\n"
    assert "While B\uff0a was muted: 2 episodes, BUSDT −" in desk.next_shock()["body"]

    assert ": a budget of 0.001 a day, no quiet hours" in desk.run("budget", "0.001").stdout
    process.kill()
    desk.start(*flags)
    held = desk.next_shock()
    assert (held["held"], held["reason"].endswith("with its star")) == ("budget", True)
    desk.run("budget", "off", "--target", held["target"])
    assert "held" not in desk.next_shock()

    now = datetime.now(ZoneInfo("Asia/Tokyo"))
    hours = f"{now - timedelta(hours=1):%H:%M}-{now + timedelta(hours=2):%H:%M}"
    assert f"quiet hours {hours} in Asia/Tokyo" in desk.run("quiet", hours).stdout
    night = [desk.next_shock(), desk.next_shock()]
    assert [line["held"] for line in night] == ["quiet_hours"] * 2
    assert len(desk.person.taken) == 2
    desk.run("quiet", "off")
    (digest,) = eventually(lambda: [each for each in desk.lines() if "quiet" in each["title"]])
    assert digest["title"] == "jumpwatch: 2 alerts in your quiet hours"
    assert digest["episodes"] == [name for line in night for name in line["episodes"]]

    sent = [line for line in desk.lines() if "set to watch" not in line["title"]]
    heard = [(body["title"], body["message"]) for body in desk.person.taken]
    assert [(line["title"], line["body"]) for line in sent] == heard
    assert len(heard) == 3
    (row,) = desk.run("sent", "--held", "--about", "d*").stdout.splitlines()
    assert row.split()[1:4] == [held["target"], "held", "DUSDT"]
    assert row.endswith(f"[{held['reason']}]")


def test_a_mute_ends_by_itself(stack, tmp_path, cli):
    module("apprise")
    desk = OnRedis(stack, tmp_path, cli)
    desk.start()
    desk.run("mute", "*", "--for", "1s")
    eventually(lambda: desk.run("mute").stdout == "nothing is muted\n")
    assert "held" not in desk.next_shock()


def test_a_refusal_is_logged_with_its_cause(stack, tmp_path, cli):
    module("apprise")
    desk = OnRedis(stack, tmp_path, cli)
    desk.person.reply = lambda body: (403, {})
    desk.start()
    line = desk.next_shock()
    assert (line["held"], "status 403" in line["reason"]) == ("refused", True)
    assert "s3cret" not in line["reason"]
    assert desk.lines() == []


def test_each_person_has_their_own_quiet_hours_and_zone(scene, person, cli):
    asleep, now = scene.receiver(), datetime.now(ZoneInfo("Asia/Tokyo"))
    hours = f"{now - timedelta(hours=1):%H:%M}-{now + timedelta(hours=2):%H:%M}"
    text = f'[[targets]]\nto = "{asleep.apprise}"\nname = "tokyo"\nzone = "Asia/Tokyo"\n'
    flags = "--config", scene.settings(text), "--quiet-hours", hours, "--zone", "UTC"
    notifier = scene.start("--to", person.apprise, *flags)
    scene.publish(shock())
    eventually(lambda: person.taken)
    eventually(lambda: "quiet hours" in cli("sent", "--held", "--redis", scene.redis.url).stdout)
    eventually(lambda: any(b'"quiet":true' in memory for memory in scene.memories()))
    notifier.kill()
    assert asleep.taken == []
    scene.start("--config", scene.settings(text), "--quiet-hours", "off")
    (digest,) = eventually(lambda: asleep.taken)
    assert digest["title"] == "jumpwatch: 1 alert in your quiet hours"
    assert digest["message"].startswith("Mon 23:02 X +5.0%")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mute", "X", "--for", "soon"], "'soon' is not a duration"),
        (["mute", "X", "--for", "2y"], "within 365 days"),
        (["mute", "X" * 65], "1 to 64 printable characters"),
        (["unmute", "X"], "no mute has the pattern X"),
        (["star", "SOL*"], "SOL* is a pattern"),
        (["budget", "many"], "a budget is a number"),
        (["budget", "nan"], "above 0"),
        (["budget", "5"], "no person is notified"),
        (["quiet", "22:00"], "22:00-07:00"),
    ],
)
async def test_bad_input_names_its_cause_and_changes_nothing(arguments, cause, tmp_path, cli):
    async with sqlite_store(tmp_path, writer=True) as store:
        result = await asyncio.to_thread(cli, *arguments, "--data", tmp_path, status=2)
        assert cause in result.stderr
        assert await store.control.load() is None


def test_a_name_that_fits_no_symbol_is_pointed_out(stack, tmp_path, cli, compiled):
    module("apprise")
    desk = OnSqlite(stack, tmp_path, cli)
    desk.start()
    assert desk.run("mute", "bus").stderr == "no recent symbol fits bus; did you mean BUSDT?\n"
    assert desk.run("mute", "bus*").stderr == ""


def test_watch_lists_no_person_of_a_mistyped_address(stack, tmp_path, cli, compiled):
    module("apprise")
    desk = OnSqlite(stack, tmp_path, cli)
    first = desk.start("--to", f"{desk.person.apprise}/mistyped")
    assert len(desk.run("budget").stdout.splitlines()) == 2
    first.terminate()
    desk.start()
    assert len(desk.run("budget").stdout.splitlines()) == 1


def test_no_command_makes_a_database_where_watch_never_ran(tmp_path):
    result = run_cli("mute", "X", "--data", tmp_path, check=False)
    assert (result.returncode, "has not run in" in result.stderr) == (1, True)
    assert list(tmp_path.iterdir()) == []
