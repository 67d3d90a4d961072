"""A failure gives the service's own words, and no secret."""

import base64
import html
import json
from urllib.parse import quote, quote_plus

import pytest

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.notify.replies import quote_reply
from jumpwatch.notify.senders import Refused, Unavailable, Webhook
from jumpwatch.notify.services import services_of
from jumpwatch.paging.templates import Templates
from tests.support import telegram as tg
from tests.support.tools import free_port, module

WORDS = Templates("https://desk.example/")
MESSAGE = WORDS.notice("title", "line", "key", 0)
PASSWORD = "plain wörds<&>/too"
ADDRESS = f"https://desk:{quote(PASSWORD, safe='')}@hooks.example/{tg.TOKEN}?key=lowercase"


async def failure(address, kind, heard=None, chart=None):
    (service,) = services_of(address, "desk")
    with pytest.raises(kind) as raised:
        await service.send(MESSAGE, set() if heard is None else heard, chart)
    await service.close()
    return str(raised.value)


@pytest.mark.parametrize(
    "encode",
    [
        str,
        str.upper,
        quote,
        quote_plus,
        html.escape,
        lambda text: quote(quote(text)),
        lambda text: json.dumps(text)[1:-1].replace("/", "\\/"),
        lambda text: "".join(f"&#{ord(each)};" for each in text),
        lambda text: "".join(f"\\u{ord(each):04x}" for each in text),
        lambda text: "".join(f"%{each:02x}" for each in text.encode()),
        lambda text: text.encode().hex(),
        lambda text: base64.b64encode(f"desk:{text}".encode()).decode(),
        lambda text: base64.urlsafe_b64encode(text.encode()).decode().rstrip("="),
        lambda text: base64.b32encode(text.encode()).decode(),
        "\0".join,
    ],
)
@pytest.mark.parametrize("secret", [PASSWORD, tg.TOKEN, tg.TOKEN[:25], "lowercase"])
def test_an_echoed_secret_is_hidden(encode, secret):
    before, *hidden, after = quote_reply(f"Unknown: {encode(secret)} (401)", ADDRESS).split()
    assert (before, after) == ("Unknown:", "(401)")
    assert {*"".join(hidden)} <= {*"*:+"}


@pytest.mark.parametrize(
    ("reply", "quoted"),
    [
        ('{"ok": false, "error": "channel_not_found"}', "channel_not_found"),
        ('{"errors": [{"message": "AccessDenied for v2"}]}', "AccessDenied for v2"),
        ('{"code": 7}', '{"code": 7}'),
        ("<html>\r\n<h1>502 Bad Gateway</h1></html>", "502 Bad Gateway"),
        ("one\r\ntwo\u2028\x1b\u202e 三", "one two 三"),
        ("so long " * 10_000, ("so long " * 25)[:-1] + "…"),
        ("[" * 10_000, "[" * 199 + "…"),
    ],
    ids=range(7),
)
def test_a_reply_becomes_one_short_line(reply, quoted):
    assert quote_reply(reply, ADDRESS) == quoted


@pytest.mark.parametrize("chart", [None, b"picture"])
@pytest.mark.parametrize(
    ("address", "cause"),
    [
        (tg.address(tg.UNKNOWN), f"status 400 from Telegram: {tg.NOT_FOUND}"),
        (tg.address(tg.NOT_STARTED), f"status 403 from Telegram: {tg.FORBIDDEN}"),
        (tg.address(tg.STARTED, token="1:wrong"), "status 401 from Telegram: Unauthorized"),
        (tg.address(token="1:wrong"), "status 401 from Telegram: Unauthorized"),
    ],
)
async def test_telegram_refuses_in_its_own_words(telegram, address, cause, chart):
    assert await failure(address, Refused, chart=chart) == cause


async def test_without_a_chat_telegram_gets_whoever_wrote_first(telegram):
    await services_of(tg.address(), "desk")[0].send(MESSAGE, set())
    assert [chat for chat, _ in telegram.messages] == [tg.STARTED]
    telegram.started.clear()
    assert "try sending your bot a message first" in await failure(tg.address(), Unavailable)


@pytest.mark.parametrize("chart", [None, b"picture"])
async def test_one_chats_refusal_does_not_cost_another_its_retry(telegram, chart):
    address, heard = tg.address(tg.STARTED, tg.OTHER, tg.UNKNOWN), set()
    telegram.cut_off.add(tg.OTHER)
    assert "recipient 2, 3 of 3" in await failure(address, Unavailable, heard, chart)
    telegram.cut_off.clear()
    assert "recipient 3 of 3" in await failure(address, Refused, heard)
    assert [chat for chat, _ in telegram.messages] == [tg.STARTED, tg.OTHER]


async def test_a_status_among_the_services_words_is_not_taken_for_its_own(person):
    person.reply = lambda body: (403, {}, '{"code": 40301, "error": "no, error=503. Go away"}')
    address = f"ntfy://{person.url.split('/')[2]}/s3cret?mode=private"
    assert await failure(address, Refused) == "status 403 from ntfy: no, error=503. Go away"


async def test_a_service_that_cannot_be_reached_gives_the_systems_words(person):
    cause = await failure(f"json://{LOOPBACK}:{free_port()}/s3cret", Unavailable)
    assert cause == "no success from JSON: Connection refused"


async def test_a_mail_server_gives_its_words(person):
    class Handler:
        async def handle_RCPT(self, server, session, envelope, address, options):
            return f"550 {address} has no mailbox here"

    port = free_port()
    server = module("aiosmtpd.controller").Controller(Handler(), LOOPBACK, port)
    server.start()
    try:
        address = f"mailto://{LOOPBACK}:{port}?from=watch@example.org&to=desk@example.org"
        cause = await failure(address, Unavailable)
    finally:
        server.stop()
    assert "***@*** has no mailbox here" in cause


@pytest.mark.parametrize(
    ("reply", "kind", "cause"),
    [
        ((404, {}, "no hook s3cret-token"), Refused, "status 404: no hook ***"),
        ((503, {}, '{"detail": "down for repairs"}'), Unavailable, "status 503: down for repairs"),
        ((400, {"Content-Length": 99, "Connection": "close"}, "cut"), Refused, "status 400"),
    ],
)
async def test_a_webhook_gives_its_words(person, event, reply, kind, cause):
    person.reply, hook = lambda body: reply, Webhook(person.url, WORDS)
    with pytest.raises(kind) as raised:
        await hook.send([event()])
    await hook.close()
    assert str(raised.value).removesuffix(": cut") == cause
