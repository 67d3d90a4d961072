"""Delivery through Apprise: each recipient once, within its service's limits."""

import asyncio

import pytest
from redis.asyncio import Redis

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.store.redis.store import RedisStore
from jumpwatch.notify.courier import Courier
from jumpwatch.notify.cursor import Cursor
from jumpwatch.notify.delivery import Delivery
from jumpwatch.notify.logbook import Logbook
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.notify.outbox import Outbox
from jumpwatch.notify.services import services_of
from jumpwatch.notify.standing import Standing
from jumpwatch.notify.targets import Target
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import Templates
from tests.support.receivers import smtp_receiver
from tests.support.shocks import shock
from tests.support.tools import eventually, module

WORDS = Templates("https://desk.example/")


def messages(*events):
    return list(Pager(WORDS, EventFilter()).replay(events))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["list", "one address"])
def test_a_failing_recipient_repeats_nothing_for_the_others_and_holds_up_none(scene, person, form):
    down = {"b"}
    person.reply = lambda body: (503 if recipient(body) in down else 200, {})
    place = person.url.split("/")[2]
    if form == "list":
        address, named = f"json://{place}/?:topic=a, json://{place}/?:topic=b", "#2"
    else:
        address, named = f"ntfy://{place}/a/b?mode=private", "recipient"

    def recipient(body):
        return body["topic"]

    def heard(name):
        return [
            body["title"].partition(" in ")[0] for body in person.taken if recipient(body) == name
        ]

    notifier = scene.start("--to", address)
    scene.publish(shock("FIRST"))
    notifier.until(lambda: notifier.metric("notify_retries_total") >= 3)
    scene.publish(shock("SECOND", 1))
    eventually(lambda: len(heard("a")) == 2 and b"SECOND" in scene.memories()[0])
    eventually(lambda: scene.memories()[0].count(b'"failed":true') == 2)
    assert named in next(line for line in notifier.log.splitlines() if "retrying" in line)
    notifier.kill()
    down.clear()
    scene.start("--to", address)
    scene.until_saved()
    assert (heard("a"), heard("b")) == (
        ["FIRST +5.0%", "SECOND +5.0%"],
        ["jumpwatch: 2 late alerts"],
    )


def test_what_a_chat_service_refuses_is_kept(scene, person):
    person.reply = lambda body: (404, {})
    scene.start("--to", person.apprise)
    scene.publish(shock())
    scene.until_saved()
    alerts = [post for post in person.posts if "+5.0%" in post.body["title"]]
    assert (len(alerts), scene.redis.client.xlen("jumpwatch:notify:refused")) == (1, 1)


def test_a_mail_keeps_a_symbols_name_as_text(scene):
    module("apprise")
    with smtp_receiver() as (address, mails):
        scene.start("--to", address, "--dashboard", WORDS.dashboard)
        scene.publish(shock("<b>X</b>\r\nBcc: a@example.org"))
        scene.until_saved()
    (mail,) = mails
    assert "+5.0% in 2 min" in mail["Subject"]
    assert (mail["Bcc"], mail["To"]) == (None, "desk@example.org")
    assert "?event=" in mail.get_body(["plain", "html"]).get_content()
    assert "<b>" not in mail["Subject"] + "".join(part.as_string() for part in mail.walk())


async def test_pagerduty_gets_a_short_summary_and_one_key_for_a_story(person, monkeypatch):
    hosts = module("apprise.plugins.pagerduty").PAGERDUTY_API_LOOKUP
    for region in hosts:
        monkeypatch.setitem(hosts, region, person.url)
    (service,) = services_of("pagerduty://integration@token", "desk")
    story = messages(shock(), shock(bar=1, change=0.2, bars=2))
    digest = WORDS.digest(messages(*(shock(f"{n}" * 64, 40 * n, start=1e-25) for n in range(9))), 0)
    assert len(str(digest)) > 1024
    for message in (*story, digest):
        await service.send(message, set())
    first, second, third = (body["dedup_key"] for body in person.taken)
    assert first == second != third
    summary = person.taken[2]["payload"]["summary"]
    assert 800 < len(summary) <= 1024
    assert summary.startswith(digest.title)
    assert set(summary.splitlines()[1:]) < set(digest.body.splitlines())
    assert summary.endswith(digest.link)


async def test_a_service_that_refuses_a_chart_gets_the_message_without(person):

    async def chart(message):
        return b"picture"

    person.reply = lambda body: (413 if body["attachments"] else 200, {})
    target, outbox = Target("to", person.apprise, EventFilter(), "desk"), Outbox()
    delivery = Delivery(
        target, Cursor(RedisStore(Redis(), "unused"), "desk"), NotifyMetrics(["desk"])
    )
    changes, delivery.standings.of["desk"] = asyncio.Queue(), Standing()
    (service,) = services_of(person.apprise, "desk")
    log = Logbook(delivery.cursor.store, "desk", WORDS)
    courier = Courier(service, outbox, delivery, WORDS, chart, lambda: changes.put_nowait(0), log)
    courier.hush(False)
    for message in messages(shock("A"), shock("B", 1)):
        courier.add(message, late=False)
    task = asyncio.create_task(courier.run())
    async with asyncio.timeout(60):
        while outbox.unsent:
            await changes.get()
    task.cancel()
    assert [post.status for post in person.posts] == [413, 200, 200]


@pytest.mark.parametrize(
    ("address", "name"),
    [
        ("https://hooks.slack.com/services/T0/B0/s3cret", "Slack"),
        ("https://discord.com/api/webhooks/1/s3cret", "Discord"),
        ("https://corp.webhook.office.com/webhookb2/s3cret", "Microsoft Teams"),
    ],
)
def test_a_chat_address_given_as_a_webhook_is_refused_at_the_start(cli, address, name):
    said = cli("notify", "--webhook", address, status=2).stderr
    assert f"a webhook of {name}" in said
    assert ("--to" in said, "s3cret" in said) == (True, False)
