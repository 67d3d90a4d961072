"""What a budget promises."""

from collections import Counter
from datetime import time
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec.structs import replace

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import DAY, format_time
from jumpwatch.paging.hours import last_due
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import Templates
from tests.support.markets import at
from tests.support.shocks import START, shock

WORDS = Templates("http://desk/")


def market(days, a_day, scale=1.0, first_day=0, weekdays=False, tail=3.5):
    """Shocks of different symbols, whose sizes have the tail that real ones have."""
    rng = np.random.default_rng(first_day)
    bars = np.unique(rng.integers(720 * first_day, 720 * (first_day + days), days * a_day))
    sizes = 0.01 * scale * (1 + rng.pareto(tail, len(bars)))
    events = [shock(f"S{bar}", int(bar), size) for bar, size in zip(bars, sizes, strict=True)]
    return [e for e in events if not weekdays or np.is_busday(e.as_of[:10])]


def sent(events, budget):
    return list(Pager(WORDS, EventFilter(), budget).replay(events))


@pytest.mark.parametrize(("budget", "scale"), [(0.5, 1), (5, 1), (5, 8), (20, 2)])
def test_any_market_gets_most_of_the_budget_and_its_largest_stories(budget, scale):
    events = market(150, 40, scale)
    messages = [message for message in sent(events, budget) if message.time > START + 15 * DAY]
    assert 0.7 * budget < len(messages) / 135 <= budget
    assert max(Counter(message.time // DAY for message in messages).values()) <= 3 * budget + 6
    largest = sorted(events[len(events) // 8 :], key=lambda e: -e.change)[: int(30 * budget)]
    assert {e.symbol for e in largest} <= {name for each in messages for name in each.changes}


def test_closed_weekends_earn_nothing():
    messages = sent(market(140, 40, weekdays=True), 5)
    assert 0.7 * 5 < len(messages) / 100 <= 5


def test_it_follows_a_market_that_grows_livelier():
    messages = sent(market(40, 40) + market(60, 40, scale=3, first_day=40), 5)
    assert sum(message.time > START + 60 * DAY for message in messages) <= 5 * 40


def test_a_quiet_market_sends_nothing():
    assert not sent([shock(f"S{bar}", bar, 0.008) for bar in range(0, 720 * 60, 100)], 5)


def test_a_crisis_is_not_silenced_when_the_days_share_is_spent():
    storm = [shock(f"S{n}", 720 * 30 + 2 * n, 0.1) for n in range(100)]
    messages = sent([*market(30, 40), *storm, shock("CRASH", 720 * 30 + 210, -0.15)], 2)
    assert 2 < sum(message.time > START + 30 * DAY for message in messages) <= 3 * 2 + 6
    assert messages[-1].title.startswith("CRASH −15%")


@pytest.mark.parametrize(("change", "told"), [(-0.1, True), (-0.06, False)])
def test_a_large_opening_is_told_though_a_crisis_has_raised_its_sigma(change, told):
    opening = shock("OPEN", 720 * 30, change)
    swing = replace(opening.swing, size=11.0)
    gap = replace(opening, kind="gap", reason="overnight", swing=swing)
    *_, before, last = sent([*market(30, 40), gap], 2)
    assert last.title.startswith("OPEN") == told
    assert before.changes[before.event.symbol] < 0.06


def test_markets_are_read_only_for_events_that_may_be_told():
    pager = Pager(WORDS, EventFilter(), 5)
    small, large = shock(change=0.012), shock(bar=1, change=0.02)
    assert [pager.may_tell(each) for each in ([], [small], [small, large])] == [False, False, True]
    assert Pager(WORDS, EventFilter()).may_tell([small])


def test_the_summary_ranks_the_day_and_counts_what_was_held_back():
    pager = Pager(WORDS, EventFilter(), 1)
    events = [shock(f"S{n}", 20 * n, size / 1000) for n, size in enumerate([9, 8, 90, 5, 12, 6, 7])]
    assert len(list(pager.replay(events))) == 1
    summary = WORDS.summary(pager.state.ledger, [], 48, START)
    assert summary.title == "jumpwatch's day: 7 episodes, 6 held back"
    assert summary.lines[0] == "The feed is healthy, with 48 symbols."
    assert [line.split()[1] for line in summary.lines[1:]] == ["S2", "S4", "S0", "S1", "S6"]


@pytest.mark.parametrize(
    ("now", "due"),
    [
        ("2025-03-09T21:59Z", "2025-03-08T23:00:00Z"),
        ("2025-03-09T22:00Z", "2025-03-09T22:00:00Z"),
        ("2025-03-10T02:00Z", "2025-03-09T22:00:00Z"),
    ],
)
def test_the_summary_follows_the_wall_clock_into_summer_time(now, due):
    assert format_time(last_due(time(18), ZoneInfo("America/New_York"), at(now))) == due


def test_a_rehearsal_sets_the_first_days_limit_and_leaves_no_story():
    past, today = market(5, 40, scale=8), market(1, 40, scale=8, first_day=5)
    pager = Pager(WORDS, EventFilter(), 3)
    pager.rehearse([*past, shock("X", 720 * 5 - 1, 0.5)])
    limit = pager.state.budget.limit
    pager.rehearse(past)  # The history of a symbol that joined meanwhile.
    assert (pager.state.budget.limit, pager.state.ledger.episodes) == (limit, 0)
    first, *others = pager.replay([shock("X", 720 * 5, 1.0, bars=2), *today])
    assert first.title.startswith("X +100%")
    assert "last message" not in first.body
    assert len(others) <= 5 < len(sent(today, 3))


def test_a_message_links_to_its_leading_symbol():
    words = Templates("http://desk/", exchange="https://exchange.example/{}".format)
    events = shock("SMALL", 0, 0.05), shock("LARGE", 0, 0.2), shock("LATER", 9, 0.1)
    first, second = Pager(words, EventFilter()).replay(events)
    assert first.body.splitlines()[-2:] == ["https://exchange.example/LARGE", first.link]
    assert words.digest([second, first], 0).symbol_link == first.symbol_link != second.symbol_link
