"""Delivery to people: each thing once, and no flood."""

import unicodedata

import pytest

from jumpwatch.detector.events import MARKET, Mover
from jumpwatch.notify.templates import Templates, as_text
from tests.support.receivers import smtp_receiver
from tests.support.tools import eventually, module

NAMES = [f"S{number:02}" for number in range(14)]


@pytest.fixture
def person(scene):
    module("apprise")
    return scene.receiver()


@pytest.fixture
def shock(event):
    movers = [Mover("S03", "id", -0.2)]
    return event(
        MARKET, "confirmed", -0.04, kind="market", count=14, of=20, movers=movers, scores={}
    )


def titles(person):
    return [body["title"] for body in person.taken]


@pytest.mark.slow
def test_a_retraction_follows_up_and_a_confirmation_pages_nobody_twice(scene, person, event):
    notifier = scene.start("--to", person.apprise)
    scene.publish(event("KEPT"), event("WRONG", change=-0.05))
    scene.until_saved()
    notifier.kill()
    scene.publish(
        *(event("KEPT", "confirmed"), event("WRONG", "retracted", -0.05, reason="bad_print")),
        *(event("LATE", "confirmed"), event("UNHEARD", "retracted")),
    )
    scene.start("--to", person.apprise)
    scene.until_saved()
    assert titles(person) == [
        "KEPT jumped up 5.00% to 187.42",
        "WRONG jumped down 5.00% to 187.42",
        "Retracted: WRONG jumped down 5.00% to 187.42",
        "LATE jumped up 5.00% to 187.42",
    ]
    assert "a bad print" in person.taken[2]["message"]
    assert not scene.redis.client.keys("jumpwatch:notify:told:*")


def test_a_market_wide_shock_is_one_message(scene, person, event, shock):
    scene.start("--to", person.apprise)
    span = {"since": "2025-04-09T17:18:00Z", "until": "2025-04-09T17:20:00Z", "kind": "move"}
    scene.publish(*map(event, NAMES))
    scene.publish(shock)
    scene.until_saved()
    scene.publish(*(event(name, minute=20, **span) for name in NAMES), event("FOUND", "confirmed"))
    scene.publish(*(event(name, ["confirmed", "retracted"][n % 2]) for n, name in enumerate(NAMES)))
    scene.publish(event("OTHER", minute=40))
    scene.until_saved()
    assert titles(person) == [
        "Market-wide shock: 14 of 20 symbols jumped, the median down 4.00%",
        "OTHER jumped up 5.00% to 187.42",
    ]
    assert "Largest: S03 -18.13%." in person.taken[0]["message"]


def test_someone_who_follows_one_symbol_hears_of_it_in_a_shock_too(scene, person, event, shock):
    scene.start("--to", person.apprise, "--symbol", "S03")
    scene.publish(*map(event, NAMES), shock)
    scene.until_saved()
    assert titles(person) == ["S03 jumped up 5.00% to 187.42"]


@pytest.mark.slow
def test_a_backlog_is_one_digest(scene, person, event):
    scene.start("--to", person.apprise).terminate()
    many = [event(f"S{n}", change=n / 10_000, minute=n % 60) for n in range(3000)]
    scene.publish(*many, event("S5", "retracted", minute=5), maxlen=2901, approximate=False)
    scene.publish(event("S200", "retracted", minute=20))
    scene.start("--to", person.apprise)
    scene.until_saved()
    assert titles(person) == ["jumpwatch: 2,899 jumps"]
    lost, largest, *_, rest = person.taken[0]["message"].splitlines()
    assert lost.startswith("100 events were lost")
    assert largest.startswith("S2999 jumped up 29.99%")
    assert rest.startswith("And 2,891 more")


@pytest.mark.slow
def test_what_comes_while_the_service_is_away_joins_one_digest(scene, person, event):
    person.reply = lambda body: (429, {}) if not person.posts else (200, {})
    scene.start("--to", person.apprise)
    scene.publish(event("FIRST"))
    eventually(lambda: person.posts)
    scene.publish(event("SECOND", "confirmed", kind="gap", reason="overnight"))
    scene.until_saved()
    assert titles(person) == ["jumpwatch: 1 jump, 1 gap"]
    assert person.posts[1].at - person.posts[0].at >= 4.9
    assert "SECOND gapped up 5.00% to 187.42 overnight" in person.taken[0]["message"]


def test_what_a_chat_service_refuses_is_kept(scene, person, event):
    person.reply = lambda body: (404, {})
    scene.start("--to", person.apprise)
    scene.publish(event())
    scene.until_saved()
    assert (len(person.posts), scene.redis.client.xlen("jumpwatch:notify:refused")) == (1, 1)


def test_a_mail_keeps_a_symbols_name_as_text(scene, event):
    module("apprise")
    with smtp_receiver() as (address, mails):
        scene.start("--to", address)
        scene.publish(event("<b>X</b>\r\nBcc: a@example.org"))
        scene.until_saved()
    (mail,) = mails
    assert "jumped up 5.00%" in mail["Subject"]
    assert (mail["Bcc"], mail["To"]) == (None, "desk@example.org")
    assert "?event=" in mail.get_body(["plain", "html"]).get_content()
    assert "<b>" not in mail["Subject"] + "".join(part.as_string() for part in mail.walk())


@pytest.mark.parametrize(
    "name", ["M&M.NS", "BTC_USDT", "^GSPC", "EUR/USD", "ES=F", "BRK.B", "X:BTCUSD"]
)
def test_real_names_are_left_alone(name):
    assert as_text(name) == name


@pytest.mark.parametrize(
    "markup",
    [
        "<!channel>",
        "@everyone",
        "[a](b)",
        "*b*",
        "_i_",
        "`c`",
        "||s||",
        "https://x",
        "&lt;",
        ":fire:",
    ],
)
def test_no_markup_mention_or_link_comes_of_a_name(event, markup):
    message = Templates("http://localhost/").event(event(markup))
    assert markup not in str(message)
    assert unicodedata.normalize("NFKC", message.title).startswith(markup)
