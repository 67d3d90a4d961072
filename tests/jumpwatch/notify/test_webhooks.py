"""Delivery to programs: everything, in order, at least once."""

import asyncio
import json
import re
import threading
import time
from email.utils import formatdate

import pytest
from aiokafka import AIOKafkaConsumer

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.service.access.kafka import KafkaAccess, started
from jumpwatch.replay.kafka.producer import create_topic
from tests.support.tools import eventually, free_port, run_cli


def keys(bodies):
    return [(body["symbol"], body["status"]) for body in bodies]


def test_it_posts_every_status_with_text_and_a_key_and_not_the_past(scene, event):
    scene.publish(event("PAST"))
    hook, sent = scene.receiver(), [event(change=-0.7), event(status="confirmed", change=-0.7)]
    notifier = scene.start("--webhook", hook.url, "--dashboard", "https://desk.example/jw")
    scene.publish(*sent)
    scene.until_saved()
    for post, own in zip(hook.posts, sent, strict=True):
        assert post.body.items() >= json.loads(own.to_json()).items()
        assert post.body["key"] == post.headers["Idempotency-Key"] == f"{own.id}:{own.status}"
    assert hook.taken[0]["text"] == (
        "AAPL jumped down 70.00% to 187.42\n"
        "2m bar of 2025-04-09 17:18 UTC: 9.1 σ for its time of day, "
        "probability 0.98, provisional.\n"
        f"https://desk.example/jw/?event={sent[0].id}"
    )
    assert notifier.metric("notify_delivered_total") == 2


@pytest.mark.slow
def test_kill_9_in_the_middle_of_a_delivery_loses_nothing(scene, event):
    hook, reached, release = scene.receiver(), threading.Event(), threading.Event()

    def reply(body):
        if body["symbol"] == "S060" and not reached.is_set():
            reached.set()
            release.wait(60)
            return 500, {}
        return 200, {}

    hook.reply, names = reply, [f"S{number:03}" for number in range(120)]
    notifier = scene.start("--webhook", hook.url)
    scene.publish(*map(event, names[:100]))
    assert reached.wait(60)
    notifier.kill()
    release.set()
    scene.publish(*map(event, names[100:]))
    scene.start("--webhook", hook.url)
    scene.until_saved()
    assert list(dict.fromkeys(body["symbol"] for body in hook.taken)) == names
    assert len(hook.taken) <= len(names) + 25


@pytest.mark.slow
@pytest.mark.parametrize("spell", [lambda: "2", lambda: formatdate(time.time() + 3, usegmt=True)])
def test_it_backs_off_and_honours_retry_after(scene, event, spell):
    hook = scene.receiver()
    replies = iter([lambda: (503, {}), lambda: (429, {"Retry-After": spell()})])
    hook.reply = lambda body: next(replies, lambda: (200, {}))()
    notifier = scene.start("--webhook", hook.url)
    scene.publish(event(), event("NEXT"))
    scene.until_saved()
    assert [post.status for post in hook.posts] == [503, 429, 200, 200]
    assert hook.posts[2].at - hook.posts[1].at >= 1.9
    assert keys(hook.taken) == [("AAPL", "provisional"), ("NEXT", "provisional")]
    assert (notifier.metric("notify_retries_total"), notifier.metric("notify_stuck_seconds")) == (
        2,
        0,
    )


@pytest.mark.parametrize("status", [400, 301])
def test_what_is_refused_for_good_is_kept_and_the_rest_goes_on(scene, event, status):
    hook = scene.receiver()
    hook.reply = lambda body: (
        (status, {"Location": hook.url}) if body["symbol"] == "BAD" else (200, {})
    )
    notifier = scene.start("--webhook", hook.url)
    scene.publish(event("BAD"), event())
    scene.until_saved()
    ((_, kept),) = scene.redis.client.xrange("jumpwatch:notify:refused")
    assert (kept[b"event"], kept[b"cause"]) == (event("BAD").to_json(), b"status %d" % status)
    assert keys(hook.taken) == [("AAPL", "provisional")]
    assert notifier.metric("notify_refused_total") == 1


@pytest.mark.slow
def test_dead_targets_hold_up_no_other_and_no_address_shows(scene, event):
    hook, nowhere = scene.receiver(), f"{LOOPBACK}:{free_port()}"
    dead = ["--webhook", f"http://user:s3cret-word@{nowhere}/s3cret-path", "--kafka", nowhere]
    dead += ["--to", f"json://{nowhere}/s3cret-path", "--to-topic", "events"]
    notifier = scene.start(*dead, "--webhook", hook.url)
    scene.publish(event())
    eventually(lambda: hook.taken)
    notifier.until(lambda: notifier.log.count("retrying") == 3)
    assert notifier.metric("notify_stuck_seconds") > 0
    stored = repr([scene.redis.client.keys(), notifier.get("/metrics")])
    notifier.terminate()
    assert "s3cret" not in notifier.log + stored


def test_it_waits_for_redis(scene, event):
    hook = scene.receiver()
    notifier = scene.start("--webhook", hook.url)
    scene.redis.stop()
    notifier.until(lambda: f"Redis at {scene.redis.url[8:]} is unavailable" in notifier.log)
    scene.redis.start()
    scene.publish(event())
    scene.until_saved()
    assert (len(hook.taken), notifier.metric("notify_stuck_seconds")) == (1, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("before", "trimmed", "lost"), [(0, 7, 7), (3, 3, 0), (3, 5, 2)])
def test_it_says_how_many_events_the_cap_took(scene, event, before, trimmed, lost):
    hook, events = scene.receiver(), [event(f"S{number}") for number in range(10)]
    scene.publish(*events[:before])
    scene.start("--webhook", hook.url).terminate()
    scene.publish(*events[before:], maxlen=10 - trimmed, approximate=False)
    notifier = scene.start("--webhook", hook.url)
    scene.until_saved()
    assert (notifier.metric("notify_lost_total"), len(hook.taken)) == (lost, 10 - trimmed)
    assert (f"lost={lost}" in notifier.log) == bool(lost)


def test_each_target_has_its_filters_and_a_verdict_follows_its_alert(scene, event, tmp_path):
    coins, sure = scene.receiver(), scene.receiver()
    (tmp_path / "settings.toml").write_text(
        f'kafka = "unused:1"\nmin_change = 0.02\n'
        f'[[targets]]\nwebhook = "{coins.url}"\nsymbol = "*-USD,SPY"\nstatus = ["confirmed"]\n'
        f'[[targets]]\nname = "desk"\nwebhook = "{sure.url}"\n'
        'min-probability = 0.9\nkind = "jump"\n'
    )
    scene.start("--config", tmp_path / "settings.toml")
    scene.publish(
        *(event("BTC-USD"), event("BTC-USD", "confirmed"), event("SPY", "confirmed", 0.01)),
        *(
            event(),
            event(status="retracted", probability=0.1),
            event("SPY", "confirmed", kind="gap"),
        ),
        *(event("UNSURE", probability=0.5), event("UNSURE", "retracted", probability=0.1)),
    )
    eventually(lambda: len(scene.redis.client.keys("jumpwatch:notify:place:*")) == 2)
    scene.until_saved()
    assert keys(coins.taken) == [("BTC-USD", "confirmed"), ("SPY", "confirmed")]
    assert [f"{symbol} {status}" for symbol, status in keys(sure.taken)] == [
        *("BTC-USD provisional", "BTC-USD confirmed", "AAPL provisional", "AAPL retracted")
    ]


@pytest.mark.slow
async def test_a_topic_gets_every_status_keyed_by_symbol(scene, event, apache_kafka):
    kafka, sent = KafkaAccess(servers=apache_kafka.address), [event(), event(status="confirmed")]
    await create_topic(kafka, "told", 1)
    scene.start("--kafka", kafka.servers, "--to-topic", "told")
    scene.publish(*sent)
    scene.until_saved()
    client = AIOKafkaConsumer("told", **kafka.client_options(), auto_offset_reset="earliest")
    async with started(client, kafka), asyncio.timeout(60):
        messages = [await client.getone() for _ in sent]
    assert [(m.key, m.value, dict(m.headers)) for m in messages] == [
        (b"AAPL", each.to_json(), {"key": f"{each.id}:{each.status}".encode()}) for each in sent
    ]


def test_a_trial_needs_no_redis_and_its_status_says_if_all_got_it(scene):
    good, bad = scene.receiver(), scene.receiver()
    assert "delivered" in run_cli("notify", "--test", "--webhook", good.url).stdout
    bad.reply = lambda body: (403, {})
    result = run_cli("notify", "--test", "--to", good.apprise, "--to", bad.apprise, check=False)
    assert (result.returncode, "failed: status 403" in result.stdout) == (1, True)
    assert "TEST jumped up 3.00%" in good.taken[0]["text"]
    assert good.taken[1]["title"].startswith("TEST +3.0% in 2 min")
    assert "s3cret" not in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        ([], "", "give a target"),
        (["--webhook", "ftp://s3cret"], "", "http:// or https://"),
        (["--to", "nothing://s3cret"], "", "Apprise cannot read the address of person-"),
        (["--to-topic", "events"], "", "needs --kafka"),
        ([], '[[targets]]\nwebhok = "s3cret"', "target 1 in the settings: .* `webhok`"),
        ([], '[[targets]]\nto_topic = "a"\nkind = "leap"', "kind must be one of jump"),
        ([], '[[targets]]\nto_topic = "a"\nto = "s3cret"', "exactly one of"),
        ([], '[[targets]]\nto_topic = "a"\nbudget = 5', "are for a person"),
        (["--to", "nothing://s3cret", "--summary", "25:00"], "", "must be HH:MM"),
        (["--to-topic", "a"], '[[targets]]\nto_topic = "a"', "two targets are called kafka-a"),
    ],
)
def test_bad_targets_name_their_cause_and_not_their_address(
    cli, tmp_path, arguments, settings, cause
):
    (tmp_path / "s.toml").write_text(settings)
    said = cli("notify", "--test", "--config", tmp_path / "s.toml", *arguments, status=2).stderr
    assert re.search(cause, said)
    assert "s3cret" not in said
