"""`notify --to`: the pager on a live stream, across restarts and outages."""

import asyncio
import base64
import io
import json
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
import pandas as pd
import pytest

from jumpwatch.detector.engine.market_events import tally
from jumpwatch.detector.engine.market_returns import page_parts
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.store.base import Tallies
from jumpwatch.detector.service.store.redis.store import redis_store
from jumpwatch.detector.service.store.worker_reports import Report
from jumpwatch.detector.times import HOUR, SECOND
from jumpwatch.notify.feed_watch import FeedWatch
from jumpwatch.notify.gathering import Gathering
from jumpwatch.paging.templates import Templates
from tests.jumpwatch.notify.conftest import Scene
from tests.support.markets import engine, shocked, simulated
from tests.support.shocks import BAR, START, incident, over, shock, verdict
from tests.support.tools import eventually, module, run_cli


def titles(person):
    return [body["title"].partition(" ·")[0] for body in person.taken]


def report(scene, **fields):
    entry = {"report": msgspec.json.encode(Report(worker="w", symbols=48, **fields))}
    scene.redis.client.xadd("jumpwatch:reports", entry)


@pytest.mark.slow
def test_it_sends_exactly_what_scan_prints(on_kafka, stack, tmp_path):
    """Through four partitions, with a kill of the notifier halfway."""
    module("apprise")
    bars = simulated(symbols=16, bars=3000)
    for shock_at, factor in [(2000, 0.95), (2004, 0.94)]:
        later = bars.time >= sorted(set(bars.time))[shock_at]
        for name in ("close", "low"):
            getattr(bars, name)[later] *= factor
        for name in ("open", "high"):
            getattr(bars, name)[later & (bars.time > bars.time[later][0])] *= factor
    table = {
        "symbol": bars.symbol,
        "time": pd.to_datetime(bars.time, utc=True),
        "close": bars.close,
    }
    pd.DataFrame(table | bars.candle_columns()).to_csv(tmp_path / "bars.csv", index=False)
    due = pd.to_datetime(sorted(set(bars.time))[2000], utc=True)
    (tmp_path / "due.csv").write_text(f"time,event\n{due},CPI m/m\n")
    flags = "--budget", 3, "--releases", tmp_path / "due.csv"
    shown = "--messages", "--incidents", "--format", "jsonl"
    printed = run_cli("scan", tmp_path / "bars.csv", *shown, *flags)
    expected = [(m["title"], m["body"]) for m in map(json.loads, printed.stdout.splitlines())]
    assert len(expected) > 15
    assert any(title.startswith("Market") and "at CPI m/m" in title for title, _ in expected)
    assert any(" · market " in title for title, _ in expected)
    assert any(" is silent" in title for title, _ in expected)

    scene = Scene(stack, tmp_path, on_kafka.redis)
    person = scene.receiver()
    on_kafka.start().until_ready()
    for end in (len(bars) // 2, len(bars)):
        notifier = scene.start("--to", person.apprise, *flags)
        start = on_kafka.messages()
        end = int((bars.time <= bars.time[end - 1]).sum())
        on_kafka.send(bars[start:end])
        on_kafka.until_checkpointed(end)
        on_kafka.until_market_is_decided()
        scene.until_saved()
        notifier.kill()
    assert [(body["title"], body["message"]) for body in person.taken] == expected

    (chart,) = next(body["attachments"] for body in person.taken if body["attachments"])
    picture = module("PIL.Image").open(io.BytesIO(base64.b64decode(chart["base64"])))
    assert (picture.format, picture.size) == ("PNG", (640, 320))
    assert len(picture.getcolors(10_000)) > 4


@pytest.mark.slow
def test_episodes_and_the_budget_survive_a_kill(scene, person):
    kept, wrong = shock("KEPT", change=0.2), shock("WRONG", 1, -0.2)
    notifier = scene.start("--to", person.apprise, "--budget", 1)
    scene.publish(kept, wrong)
    scene.until_saved()
    notifier.kill()
    # A new budget would send this last one.
    scene.publish(verdict(kept), verdict(wrong, "bad_print"), shock("SMALL", 12, 0.022))
    scene.start("--to", person.apprise, "--budget", 1)
    scene.until_saved()
    assert titles(person) == [
        *("KEPT +20% in 2 min to 120.00", "WRONG −20% in 2 min to 80.00"),
        "Retracted: WRONG −20% in 2 min to 80.00",
    ]


def test_each_person_has_a_budget_and_a_program_has_none(scene, person, tmp_path):
    sparing, hook = scene.receiver(), scene.receiver()
    (tmp_path / "s.toml").write_text(f'[[targets]]\nto = "{sparing.apprise}"\nbudget = 1\n')
    scene.start("--config", tmp_path / "s.toml", "--to", person.apprise, "--webhook", hook.url)
    scene.publish(shock("SMALL", change=0.01), shock("LARGE", 5))
    scene.until_saved()
    assert [len(each.taken) for each in (person, sparing, hook)] == [2, 1, 2]


async def test_a_message_waits_for_the_other_symbols_of_its_bar(scene, person):
    bars, detector = shocked(14, 14), engine()
    scene.start("--to", person.apprise)
    async with redis_store(RedisAccess(scene.redis.url), "jumpwatch") as store:
        await (partition := store.partition(PipelineConfig(), 0)).claim()
        for offset, part in enumerate([bars[: 60 * 14 + 3], bars[60 * 14 + 3 : 61 * 14]]):
            outcome = detector.push(part)
            events = [event.to_json() for event in outcome.events if not offset]
            pages = list(page_parts(outcome, detector.config))
            await partition.publish(offset, events, [], Tallies([tally(outcome)], pages=pages))
            await asyncio.sleep(1.5)
    scene.until_saved()
    (message,) = person.taken
    assert message["title"].startswith("Market −3.")
    assert " · 14 of 14 down" in message["title"]


def test_an_incident_is_told_once_across_a_restart(scene, person):
    frozen, halt = incident("X"), incident("Y", "halted", 1, cause="News")
    halt = msgspec.structs.replace(halt, as_of="2025-04-07T14:13:07Z")
    notifier = scene.start("--to", person.apprise)
    scene.publish(halt, frozen, shock("MOVE", 3))  # Each is known before the last.
    scene.until_saved()
    notifier.kill()
    scene.publish(over(frozen, 150, 108.5))
    scene.start("--to", person.apprise)
    scene.until_saved()
    assert titles(person) == [
        *("MOVE +5.0% in 2 min to 105.00", "X is frozen at 100.00: unchanged for 10 min"),
        *("Y is halted: News", "X moves again: +8.5% after 5 h unchanged"),
    ]


def test_a_bar_waits_while_a_partition_still_brings_earlier_ones():
    gathering, events = Gathering(), [shock(bar=bar) for bar in (5, 1, 2)]
    for now, event in zip((0, 0.8, 1.6), events, strict=True):
        gathering.add(event, now)
    assert gathering.due(2.0) == ([events[1]], pytest.approx(0.6))
    gathering.remove([events[1]])
    assert gathering.due(2.7)[0] == [events[2], events[0]]


@pytest.mark.slow
def test_a_backlog_is_one_digest(scene, person):
    scene.start("--to", person.apprise).terminate()
    many = [shock(f"S{n}", n, 0.01 + n / 1000) for n in range(400)]
    scene.publish(*many, maxlen=300, approximate=False)
    scene.start("--to", person.apprise)
    scene.until_saved()
    assert titles(person) == ["jumpwatch: 301 late alerts"]
    lost, largest, *_, rest, _ = person.taken[0]["message"].splitlines()
    assert "100 events were lost" in lost
    assert "S399 +41% in 2 min" in largest
    assert rest == "And 293 more."


@pytest.mark.slow
def test_a_digest_has_each_storys_last_size(scene, person):
    scene.start("--to", person.apprise).terminate()
    scene.remember(created=0)
    scene.publish(shock("GREW", 0, 0.1), shock("GREW", 1, 0.12, bars=2), shock("OTHER", 40))
    scene.start("--to", person.apprise)
    scene.until_saved()
    assert "In all: GREW +12% in 4 min to 112.00" in person.taken[0]["message"].splitlines()[0]


@pytest.mark.slow
def test_what_a_worker_catches_up_on_is_one_digest(scene, person):
    scene.start("--to", person.apprise).terminate()
    scene.remember(created=time.time_ns() - 5 * HOUR)
    scene.start("--to", person.apprise)
    now = (time.time_ns() - START) // BAR
    scene.publish(*(shock(f"S{back}", now - back) for back in (90, 60, 30)))
    scene.until_saved()
    assert titles(person) == ["jumpwatch: 3 late alerts"]


@pytest.mark.slow
def test_a_delayed_feeds_alerts_are_not_late(scene, person):
    scene.start("--to", person.apprise).terminate()
    scene.remember(created=time.time_ns() - 5 * HOUR)
    scene.start("--to", person.apprise)
    eventually(lambda: report(scene, delay=1800) or b'met_workers":true' in scene.memories()[0])
    now = (time.time_ns() - START) // BAR
    scene.publish(*(shock(f"S{back}", now - back) for back in (16, 11)))
    scene.until_saved()
    assert [title.split()[0] for title in titles(person)] == ["S16", "S11"]


@pytest.mark.slow
def test_what_comes_while_the_service_is_away_joins_one_digest(scene, person):
    person.reply = lambda body: (429, {}) if not person.posts else (200, {})
    scene.start("--to", person.apprise)
    scene.publish(shock("FIRST"))
    eventually(lambda: person.posts)
    scene.publish(shock("SECOND", 1))
    scene.until_saved()
    assert titles(person) == ["jumpwatch: 2 late alerts"]
    assert person.posts[1].at - person.posts[0].at >= 4.9


def test_an_alert_from_a_release_without_episodes_gets_its_retraction(scene, person):
    alerts = shock("WRONG"), shock("KEPT")
    cursor = {"format": 1, "entry": "0-0", "passed": 0}
    scene.redis.client.hset("jumpwatch:notify:place:desk", mapping=cursor)
    scene.redis.client.hset("jumpwatch:notify:told:desk", mapping={e.id: 1 for e in alerts})
    scene.start("--config", scene.settings(f'[[targets]]\nname = "desk"\nto = "{person.apprise}"'))
    scene.publish(verdict(alerts[0], "bad_print"), verdict(alerts[1]))
    scene.until_saved()
    assert titles(person) == ["Retracted: WRONG jumped up 5.00% to 105"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("memory", "cause"), [('{"format": 99}', "newer release"), ("{", "damaged")]
)
def test_episodes_that_cannot_be_read_stop_it_and_are_kept(scene, person, memory, cause):
    cursor = {"format": 1, "entry": "0-0", "passed": 0, "memory": memory}
    scene.redis.client.hset("jumpwatch:notify:place:desk", mapping=cursor)
    settings = scene.settings(f'[[targets]]\nname = "desk"\nto = "{person.apprise}"')
    assert (
        cause
        in run_cli("notify", "--redis", scene.redis.url, "--config", settings, check=False).stderr
    )
    assert scene.redis.client.hget("jumpwatch:notify:place:desk", "memory") == memory.encode()


@pytest.mark.slow
def test_a_summary_that_fell_due_meanwhile_is_sent_once(scene, person):
    due = datetime.now(ZoneInfo("Asia/Tokyo")) - timedelta(minutes=5)
    options = (
        "--to",
        person.apprise,
        "--budget",
        1,
        "--zone",
        "Asia/Tokyo",
        "--summary",
        f"{due:%H:%M}",
    )
    notifier = scene.start(*options)
    scene.publish(shock("SMALL", change=0.01), shock("LARGE", 5))
    scene.until_saved()
    notifier.terminate()
    scene.remember(summarised=time.time_ns() - HOUR)
    for _ in range(2):
        notifier = scene.start(*options)
        eventually(lambda: len(person.taken) > 1)
        scene.publish(shock("TINY", 50, 0.001))
        scene.until_saved()
        notifier.terminate()
    assert titles(person)[1:] == ["jumpwatch's day: 2 episodes, 1 held back"]
    assert "Feed: no worker has reported" in person.taken[1]["message"]
    assert "23:12 LARGE +5.0%" in person.taken[1]["message"]


@pytest.mark.slow
def test_a_silent_feed_is_told_once_even_across_a_restart_and_so_is_its_return(scene, person):
    for _ in range(2):
        notifier = scene.start("--to", person.apprise)
        eventually(
            lambda: report(scene, silent={"XNYS": 420}, last_bar_at={"XNYS": 1.0}) or person.taken
        )
        scene.publish(shock(change=0.001, rarity=0.1, symbol="HEARD"))
        scene.until_saved()
        notifier.terminate()
    scene.start("--to", person.apprise)
    eventually(
        lambda: report(scene, silent={"XNYS": 0}, last_bar_at={"XNYS": 2.0}) or person.taken[2:]
    )
    assert [title for title in titles(person) if "feed" in title] == [
        *("jumpwatch: the feed is silent", "jumpwatch: the feed is back")
    ]
    assert person.taken[0]["message"].startswith("No bar for 7 min while XNYS is open.")


def test_neither_a_close_nor_a_restart_passes_for_the_feeds_return():
    watch, words = FeedWatch(), Templates("http://desk/")

    def told(second, *workers):
        return [each.title for each in watch.observe(workers, START + second * SECOND, words)]

    def worker(silent, **last_bar_at):
        return Report(worker="w", silent={"XNYS": silent}, last_bar_at=last_bar_at)

    assert told(0) == told(100) == told(101, worker(0, XNYS=1.0)) == []
    assert told(500, worker(400, XNYS=1.0)) == ["jumpwatch: the feed is silent"]
    assert told(501, worker(0, XNYS=1.0)) == told(502) == told(530, worker(0)) == told(531) == []
    assert (told(600), told(700)) == (["jumpwatch: the detector is silent"], [])
    assert told(800, worker(0, XNYS=2.0)) == [
        *("jumpwatch: the detector is back", "jumpwatch: the feed is back")
    ]
    assert [watch.has_just_told(START + second * SECOND) for second in (900, 1200)] == [True, False]


def test_a_silence_comes_with_its_cause():
    worker = Report(worker="w", silent={"24/7": 400}, waiting_for=["the disk is full"])
    (notice,) = FeedWatch().observe([worker], START, Templates("http://desk/"))
    assert "Cause: the disk is full." in notice.body
