"""A fact in words."""

import pytest
from msgspec.structs import replace

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.releases import Impact, Release, Releases
from jumpwatch.detector.times import DAY, HOUR, MINUTE, parse_time
from jumpwatch.paging.facts import Fact
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.phrases import Phrases
from jumpwatch.paging.stories import Why
from jumpwatch.paging.summary import Ledger
from jumpwatch.paging.templates import Templates
from jumpwatch.paging.wording import quoted
from tests.support.shocks import START, shock

FACT = Fact(
    **{"symbol": "X", "start": "2025-04-07T14:00:00Z", "end": "2025-04-07T14:10:00Z"},
    **{"change": 0.2, "now": 0.2, "interval": "2m"},
    **{"start_price": 100.0, "price": 120.0, "close": 120.0},
)
CPI = {"release": "CPI", "of": 14}
MARKET = {"symbol": "*", "price": None, "close": None, "up": 9, "down": 5, "of": 14}
RANKED = {"rank": 1, "days": 148, "within": 5}


def text(late=0, **fields):
    fact = replace(FACT, **fields)
    title, lines = Phrases(fact).text(Why.FIRST, parse_time(fact.end) + late * MINUTE)
    return title, "\n".join(lines)


@pytest.mark.parametrize(
    ("fields", "title"),
    [
        ({}, "X +20% in 10 min to 120.00"),
        ({"now": 0.12, "close": 112.0}, "X +20% in 10 min to 120.00"),
        ({"now": 0.09, "close": 109.0}, "X +20% in 10 min, now +9.0% at 109.00"),
        ({"now": -0.01, "close": 99.0}, "X +20% in 10 min, now −1.0% at 99.00"),
        ({"late": 4}, "X +20% in 10 min to 120.00"),
        ({"late": 16}, "X +20% in 10 min to 120.00 at 14:10"),
        (RANKED, "X +20% in 10 min to 120.00 · largest in 148 days"),
        (RANKED | {"rank": 3}, "X +20% in 10 min to 120.00 · 3rd largest in 148 days"),
        (RANKED | {"rank": 90}, "X +20% in 10 min to 120.00"),
        (RANKED | {"days": 4}, "X +20% in 10 min to 120.00"),
        ({"market": -0.041, "of": 14}, "X +20% in 10 min to 120.00 · market −4.1%"),
        ({"market": -0.041, "of": 9}, "X +20% in 10 min to 120.00"),
        (MARKET, "Market +20% in 10 min · 9 of 14 up"),
        (MARKET | {"now": 0.01}, "Market +20% in 10 min, now +1.0% · 9 of 14 rose"),
        ({"volume_ratio": 1.0}, "X +20% in 10 min to 120.00"),
        ({"volume_ratio": 2.0}, "X +20% in 10 min to 120.00 · volume 2.0×"),
        ({"volume_ratio": 0.3}, "X +20% in 10 min to 120.00 · volume 0.3×"),
        ({"release": "CPI m/m"}, "X +20% in 10 min to 120.00 · at CPI m/m"),
        (CPI | {"typical": 0.03}, "X +20% in 10 min to 120.00"),
        (CPI | {"typical": 0.05}, "X +20% in 10 min to 120.00 · at CPI"),
        (CPI | {"typical": 0.0, "own_release": True}, "X +20% in 10 min to 120.00 · at CPI"),
        ({"gap": "overnight", "start": "2025-04-06T20:00:00Z"}, "X +20% overnight to 120.00"),
        ({"gap": "weekend", "start": "2025-04-04T20:00:00Z"}, "X +20% since Fri to 120.00"),
        ({"gap": "weekend", "start": "2024-02-02T20:00:00Z"}, "X +20% since 2024-02-02 to 120.00"),
        (
            {"interval": "1d", "start": "2025-04-05T14:10:00Z", "within": 1},
            "X +20% on 2025-04-06 to 120.00",
        ),
        (
            {"interval": "1d", "start": "2025-04-03T14:10:00Z", "within": 5},
            "X +20% since 2025-04-02 to 120.00",
        ),
    ],
)
def test_titles(fields, title):
    assert text(**fields)[0] == title


def test_the_body_has_the_times_and_all_that_the_title_has_no_room_for():
    more = {"market": -0.041, "of": 14, "volume_ratio": 31.0, "now": 0.14, "close": 114.0}
    release = {"release": "Non-Farm Employment Change", "release_time": FACT.start}
    title, body = text(**RANKED | {"rank": 3} | more | release)
    assert title == "X +20% in 10 min to 120.00 · at Non-Farm Employment Change"
    assert body == (
        "From 100.00, 14:00–14:10 UTC. Now +14% at 114.00.\n"
        "Due at 14:00: Non-Farm Employment Change. Market −4.1% meanwhile. "
        "It went as far within 10 min on 2 of the 148 days seen. Volume 31× the usual."
    )
    assert text(**RANKED)[1].endswith("Largest rise within 10 min in the 148 days seen.")


@pytest.mark.parametrize(
    ("price", "shown"),
    [
        (1.00845, "1.00845"),
        (0.00000547, "0.00000547"),
        (113039.41, "113,039.41"),
        (174.3, "174.30"),
        (38915.0, "38,915"),
        (187.4199981689453, "187.42"),
        (99.71473829, "99.7147"),
        (-37.63, "−37.63"),
    ],
)
def test_prices_keep_the_digits_that_they_are_quoted_in(price, shown):
    assert quoted(price) == shown


def test_a_message_names_the_release_that_came_with_it_as_text():
    calendar = Releases(
        [
            Release(START, "Core CPI, long name"),
            Release(START, "<!here> *CPI*"),
            Release(START + HOUR, "Later"),
        ]
    )
    (message,) = Pager(Templates("", releases=calendar), EventFilter()).replay([shock()])
    assert message.facts[0].release == "<!here> *CPI*"
    assert message.title.endswith("CPI\N{FULLWIDTH ASTERISK}")
    assert message.lines[1].endswith(", Core CPI, long name.")
    assert not {*"<>*"} & {*str(message)}


def test_the_summary_lists_the_next_days_releases_by_time_and_the_weightiest_first():
    minor = [Release(START + n * MINUTE, f"Minor {n}", impact=Impact.LOW) for n in range(1, 9)]
    major = [Release(START + 20 * HOUR, name, currency="USD") for name in ("CPI", "Core CPI")]
    calendar = Releases([Release(START - 1, "Past"), *minor, *major, Release(START + DAY, "Far")])
    lines = Templates("", releases=calendar).summary(Ledger(), [], 1, START).lines[1:]
    assert lines[0] == "Due Mon 14:01: Minor 1"
    assert lines[-2:] == ["Due Tue 10:00: USD CPI, USD Core CPI", "And 2 more releases."]


def test_a_webhooks_text_says_what_kind_it_was_and_claims_only_the_days_seen():
    event = shock(volume_ratio=1.0)
    swing = replace(event.swing, rank=1, days=3, within=1)
    text = str(Templates("").event(replace(event, kind="swing", swing=swing, volume_ratio=1.0)))
    assert text.startswith("X swung up 5.00% to 105\n")
    assert "largest within 1 bar in 3 days" in text
    assert "volume" not in text
    swing = replace(swing, start="2024-02-02T21:00:00Z")
    gap = replace(event, kind="gap", reason="weekend", swing=swing)
    assert Templates("").event(gap).title.endswith(" since 2024-02-02")
