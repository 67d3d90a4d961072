"""An address that takes no messages is a problem until it takes one, and a new one is greeted."""

import asyncio
import json
import shutil
from contextlib import asynccontextmanager

import pytest

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.store.sqlite.store import sqlite_store
from jumpwatch.detector.service.tasks import cancel, until_one_ends
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.notify.notifier import Notifier
from jumpwatch.notify.targets import Target
from jumpwatch.paging.templates import Templates
from tests.jumpwatch.notify.conftest import Scene
from tests.support.browser import expect
from tests.support.shocks import shock
from tests.support.tools import ROOT, eventually, run_cli

HELLO = "jumpwatch: hello"


class Running:
    def __init__(self, store, metrics, task):
        self.store, self.metrics, self._task = store, metrics, task

    @property
    def problems(self):
        return self.metrics.problems.texts

    async def publish(self, event):
        await (partition := self.store.partition(PipelineConfig(), 0)).claim()
        await partition.publish(partition.published + 1, [event.to_json()], [])

    async def until(self, probe):
        async with asyncio.timeout(120):
            while not probe():
                assert not self._task.done(), self._task.exception()
                await asyncio.sleep(0.02)

    async def until_counted(self, name, count):
        await self.until(lambda: self.counted(name) >= count)

    def counted(self, name):
        labels = {"target": "desk"}
        return self.metrics.registry.get_sample_value(f"jumpwatch_notify_{name}_total", labels)


@pytest.fixture
def notifying(tmp_path, monkeypatch):
    """The notifier of `watch`, in this process, with one target."""
    monkeypatch.setattr("jumpwatch.notify.courier._LONGEST_WAIT_FOR_NOTE", 0.05)

    @asynccontextmanager
    async def start(address, channel="to"):
        target, metrics = Target(channel, address, EventFilter(), "desk"), NotifyMetrics(["desk"])
        notifier = Notifier(
            [target], Templates("http://x/"), None, greeting=lambda _: ("hello", "")
        )
        async with (
            sqlite_store(tmp_path, writer=True) as store,
            notifier.following(store, metrics) as jobs,
        ):
            task = asyncio.create_task(until_one_ends(jobs))
            try:
                await asyncio.sleep(0)  # So that there are jobs to cancel.
                yield Running(store, metrics, task)
            finally:
                await cancel([task])

    return start


def titles(person):
    return [body["title"].partition(" +")[0] for body in person.taken]


async def test_an_address_is_greeted_once_and_again_when_it_changes(notifying, person):
    for turn, address in enumerate([person.apprise, person.apprise, f"{person.apprise}/new"]):
        async with notifying(address) as run:
            await run.publish(shock(f"S{turn}", 40 * turn))
            await run.until_counted("delivered", 1)
    assert titles(person) == [HELLO, "S0", "S1", HELLO, "S2"]


async def test_an_address_from_an_earlier_release_is_not_greeted(notifying, person, tmp_path):
    shutil.copy(ROOT / "tests/stored/format1-watch/jumpwatch.db", tmp_path)
    for turn in range(2):
        async with notifying(person.apprise) as run:
            await run.publish(shock(f"S{turn}", 40 * turn))
            await run.until(lambda turn=turn: f"S{turn}" in str(person.taken))
    assert HELLO not in titles(person)


async def test_a_blip_is_no_problem_and_the_greeting_comes_later(notifying, person, monkeypatch):
    monkeypatch.setattr("jumpwatch.notify.delivery.LASTING", 3600)
    person.reply = lambda body: (503, {})
    async with notifying(person.apprise) as run:
        await run.until_counted("retries", 2)
        assert run.problems == []
    person.reply = lambda body: (200, {})
    async with notifying(person.apprise) as run:
        await run.until(lambda: person.taken)
    assert {*titles(person)} == {HELLO}


async def test_an_outage_that_lasts_is_a_problem_though_no_retry_is_due(
    notifying, person, monkeypatch, event
):
    monkeypatch.setattr("jumpwatch.notify.delivery.LASTING", 0.2)
    person.reply = lambda body: (429, {"Retry-After": 3600}, "slow down")
    async with notifying(person.url, "webhook") as run:
        await run.publish(event())
        await run.until(lambda: run.problems)
    person.reply = lambda body: (200, {})
    async with notifying(person.url, "webhook") as run:
        assert run.problems == ["desk is unavailable: status 429: slow down"]
        await run.until(lambda: not run.problems)
    assert [post.status for post in person.posts] == [429, 200]


async def test_a_new_address_does_not_inherit_the_old_ones_problem(notifying, person, event):
    person.reply = lambda body: (404, {})
    async with notifying(person.url, "webhook") as run:
        await run.publish(event())
        await run.until(lambda: run.problems)
    async with notifying(f"{person.url}/new", "webhook") as run:
        assert run.problems == []


async def test_only_who_refused_is_told_so_once_it_is_mended(notifying, person):
    address, blocked = f"ntfy://{person.url.split('/')[2]}/a/b?mode=private", set()
    person.reply = lambda body: (403 if body["topic"] in blocked else 200, {})
    async with notifying(address) as run:
        await run.until(lambda: len(person.taken) == 2)
        blocked.add("b")
        for number in range(2):
            await run.publish(shock(f"S{number}", 40 * number))
            await run.until_counted("refused", number + 1)
        await run.until(lambda: "refused 2" in person.posts[-1].body["message"])
    async with notifying(address) as run:
        assert "desk refuses messages: status 403 from ntfy for recipient" in run.problems[0]
        blocked.clear()
        await run.until(lambda: not run.problems)
    heard = list(zip((body["topic"] for body in person.taken), titles(person), strict=True))
    assert heard[2:4] == [("a", "S0"), ("a", "S1")]
    assert {*heard[4:]} == {("b", "jumpwatch: messages arrive again")}
    assert person.taken[-1]["message"].startswith("This address refused 2 messages")


def test_on_redis_a_refusal_fails_status_across_a_kill_until_an_event_is_taken(scene, event, cli):
    def problems():
        said = json.loads(cli("status", "--redis", scene.redis.url, "--json", status=3).stdout)
        return [each for each in said["problems"] if "no worker" not in each]

    hook = scene.receiver()
    hook.reply = lambda body: (410, {}, "s3cret-token is gone")
    notifier = scene.start("--webhook", hook.url)
    scene.publish(event())
    scene.until_saved()
    notifier.kill()
    scene.redis.client.delete("jumpwatch:notify:problems")
    notifier = scene.start("--webhook", hook.url)
    (problem,) = eventually(problems)
    assert problem.endswith(" refuses messages: status 410: *** is gone")
    assert (problem in notifier.log, notifier.metric("problems", cause="delivery")) == (True, 1)
    hook.reply = lambda body: (200, {})
    scene.publish(event("NEXT"))
    notifier.until(lambda: hook.taken and not notifier.metric("problems"))
    eventually(lambda: not problems())


@pytest.mark.slow
def test_the_workers_page_shows_it_as_text(embedded, stack, tmp_path, event, page):
    def status():
        return run_cli("status", "--redis", embedded.redis.url, check=False).returncode

    scene, worker = Scene(stack, tmp_path, embedded.redis), embedded.start().until_ready()
    hook, words = scene.receiver(), "no <img src=x onerror=alert(1)> here"
    hook.reply = lambda body: (400, {}, words)
    scene.start("--webhook", hook.url)
    eventually(lambda: status() == 0)
    scene.publish(event())
    page.goto(worker.url)
    expect(page.locator("#banner")).to_contain_text(f"refuses messages: status 400: {words}")
    assert page.locator("#banner *").count() == 0
    eventually(lambda: status() == 3)
    hook.reply = lambda body: (200, {})
    scene.publish(event("NEXT"))
    expect(page.locator("#banner")).not_to_contain_text("refuses")
    eventually(lambda: status() == 0)
