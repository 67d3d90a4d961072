"""Mutes, stars, quiet hours and a changed budget, and the reasons for what is held back."""

import io
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec.structs import replace

from jumpwatch.detector.engine.market_returns import page_parts
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.control.state import Mute
from jumpwatch.detector.times import DAY
from jumpwatch.paging.hours import checked_hours, is_quiet
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.wishes import Wishes
from jumpwatch.scanning.messages import MessageScan
from tests.jumpwatch.paging.test_budget import WORDS, market
from tests.support.markets import at, engine, shocked
from tests.support.shocks import START, shock, verdict


class Desk:
    def __init__(self, budget=None, **wanted):
        self.held = []
        self.pager = Pager(WORDS, EventFilter(**wanted), budget, on_held=self.held.append)

    def wish(self, *muted, budget=None, stars=(), quiet=False):
        mutes = [Mute(each, "2025-04-07T14:00:00Z", "2025-04-07T18:00:00Z") for each in muted]
        self.pager.wishes = Wishes(budget, mutes, frozenset(stars), quiet)
        return self

    def hears(self, *events):
        return list(map(self.pager.with_missed, self.pager.replay(events)))

    def hears_a_crash(self):
        detector, scan = engine(), MessageScan(self.pager, io.BytesIO())
        outcome = detector.push(shocked(14, 14))
        scan.add_events(outcome.events)
        scan.add_parts(page_parts(outcome, detector.config))
        return list(scan.messages())

    @property
    def reasons(self):
        return [(each.event.symbol, each.held, each.cause) for each in self.held]


def ranked(event, rank):
    return replace(event, swing=replace(event.swing, rank=rank, days=30, within=1))


def test_what_the_budget_holds_has_its_size_and_the_limit_of_that_moment():
    desk, small = Desk(5), shock("SMALL", change=0.014)
    assert desk.hears(small, verdict(small)) == []
    assert desk.reasons == [("SMALL", "budget", "14 σ, and the limit was 20")]
    message = desk.held[0].message(WORDS)
    assert (message.title, message.episodes) == ("SMALL +1.4% in 2 min to 101.40", [small.episode])


def test_a_size_just_under_the_limit_does_not_read_as_equal():
    desk = Desk(5)
    desk.hears(shock(change=np.expm1(0.0198)))
    assert desk.held[0].cause == "19.8 σ, and the limit was 20.0"


def test_a_follow_up_that_would_have_gone_out_without_a_budget_is_held_by_it():
    desk = Desk(5)
    desk.hears(shock(change=0.03))
    desk.pager.state.budget.limit = 80
    assert desk.hears(shock(bar=1, change=0.035, bars=2), shock(bar=2, change=0.06, bars=3)) == []
    assert desk.reasons == [("X", "budget", "58 σ, and the limit was 80")]


def test_what_a_message_names_is_not_held():
    desk, events = Desk(5), [shock("A"), shock("B", change=0.016), shock("C", change=0.011)]
    (message,) = desk.hears(*events)
    assert message.episodes == [events[0].episode, events[1].episode]
    assert desk.reasons == [("C", "budget", "11 σ, and the limit was 20")]


def test_a_filter_is_named_unless_another_event_of_the_episode_passed():
    desk, passing = Desk(min_change=0.03), shock("B")
    weak = replace(shock("B", 1, 0.06, bars=2), log_return=0.01)
    assert len(desk.hears(shock("A", change=0.02), passing, weak)) == 1
    assert [reason[:2] for reason in desk.reasons] == [("A", "filter")]


def test_every_episode_of_a_crash_is_named_or_has_the_market_for_its_reason():
    desk = Desk()
    (message,) = desk.hears_a_crash()
    assert (len(message.episodes), len(desk.held)) == (6, 8)
    assert {reason[1:] for reason in desk.reasons} == {
        ("told", "the market's message stands for it")
    }


def test_the_end_of_a_way_back_is_no_news():
    desk = Desk()
    desk.hears(shock(), shock(bar=1, change=-0.04, start=105))
    assert desk.hears(shock(bar=2, change=-0.045, bars=2, start=105)) == []
    assert desk.held == []  # A message has named that episode.
    assert desk.hears(shock(bar=6, change=-0.02, start=102)) == []
    assert desk.reasons == [("X", "told", "it is the way back from a move that was told")]


def test_the_last_word_links_to_the_episode_whose_figure_it_gives():
    desk, further = Desk(), shock(bar=1, change=0.075, bars=2)
    back = shock(bar=2, change=-0.065, start=107.5)
    _, last = desk.hears(shock(), further, back)
    assert last.title.startswith("In all: X +7.5%")
    assert last.link == WORDS.link(further.id)


def test_a_mute_holds_its_symbols_in_any_case_and_spends_no_budget():
    desk = Desk().wish("sol*,FUN", budget=5)
    (message,) = desk.hears(shock("SOLUSDT", change=0.2), shock("ETH"), shock("FUN", 40))
    assert list(message.changes) == ["ETH"]
    assert desk.pager.state.budget.spent == 1
    cause = "sol*,FUN until 2025-04-07 18:00 UTC"
    assert desk.reasons == [("SOLUSDT", "muted", cause), ("FUN", "muted", cause)]


def test_the_next_message_after_a_mute_says_what_was_missed_once():
    desk, wrong = Desk().wish("SOL*"), shock("SOLBTC", 300, -0.5)
    muted = [shock("SOLUSDT", 40 * n, size / 100) for n, size in enumerate([2, -9, 4, 3, 5])]
    (during,) = desk.hears(*muted, wrong, shock("ETH", 301))
    after, later = desk.wish().hears(verdict(wrong, "bad_print"), shock("A", 320), shock("B", 330))
    assert after.lines[-1] == (
        "While SOL\uff0a was muted: 5 episodes, the largest "
        "SOLUSDT −9.0% in 2 min to 91.00 (Mon 15:22); "
        "SOLUSDT +5.0% in 2 min to 105.00 (Mon 19:22); "
        "SOLUSDT +4.0% in 2 min to 104.00 (Mon 16:42)."
    )
    assert "muted" not in during.body + later.body
    assert WORDS.digest([after, later], 0).lines[-1] == after.lines[-1]


def test_an_episode_that_outlasts_its_mute_is_told_as_new_and_not_as_missed():
    desk = Desk().wish("X")
    assert desk.hears(shock()) == []
    (message,) = desk.wish().hears(shock(bar=1, change=0.06, bars=2))
    assert message.title.startswith("X +6.0% in 4 min")
    assert "muted" not in message.body


def test_a_mute_holds_no_retraction_of_what_was_said():
    desk, alert = Desk(), shock()
    desk.hears(alert)
    (message,) = desk.wish("X").hears(verdict(alert, "bad_print"))
    assert message.title.startswith("Retracted: X")


def test_the_market_is_told_without_a_muted_leader_and_not_at_all_if_all_are_muted():
    (whole,) = Desk().hears_a_crash()
    leader = whole.facts[1].symbol
    (message,) = Desk().wish(leader).hears_a_crash()
    assert message.title == whole.title
    assert leader not in message.changes
    assert Desk().wish(f"{leader[0]}*").hears_a_crash() == []


@pytest.mark.parametrize(("change", "told"), [(0.0145, True), (0.0125, False)])
def test_a_star_lowers_the_limit_by_a_third(change, told):
    desk = Desk().wish(budget=5, stars=["X"])
    assert desk.pager.may_tell([shock(change=0.01)])
    assert len(desk.hears(shock("x", change=change), shock("Y", 1, change))) == told
    assert (("x", "budget", "12 σ, and the limit was 13 with its star") in desk.reasons) != told


def test_the_markets_message_names_a_starred_symbol_that_did_not_lead():
    desk = Desk()
    desk.hears_a_crash()
    unnamed = desk.reasons[0][0]
    (message,) = Desk().wish(stars=[unnamed]).hears_a_crash()
    assert message.lines[-1].startswith(f"Also: {unnamed} −")


@pytest.mark.parametrize(("before", "after"), [(16, 2), (2, 16)])
def test_a_new_budget_has_about_its_limit_from_the_next_bar(before, after):
    changed, settled, events = Desk(before), Desk(after), market(30, 60, scale=1.5, tail=2.7)
    for desk in (changed, settled):
        list(desk.pager.replay(events))
        desk.wish(budget=after).hears(shock("NEXT", 30 * 720, 0.005))
    assert changed.pager.state.budget.limit == pytest.approx(settled.pager.state.budget.limit, 0.2)


def test_only_a_record_wakes_and_then_all_of_its_story():
    desk = Desk().wish(quiet=True, stars=["STAR"])
    top = ranked(shock("TOP", 120, 0.2), 1)
    messages = desk.hears(
        ranked(shock("OFTEN", 0, 0.1), 2),
        ranked(shock("SMALLER", 40, 0.05), 1),
        ranked(shock("STAR", 80, 0.02), 1),
        *(top, verdict(top, "bad_print")),
        ranked(shock("SIX_DAYS_ON", 6 * 720, 0.05), 1),
        ranked(shock("LONG_AFTER", 9 * 720, 0.06), 1),
    )
    waking = [each.title.split()[0] for each in messages if each.wakes]
    assert (len(messages), waking) == (7, ["STAR", "TOP", "Retracted:", "LONG_AFTER"])
    assert messages[-1].time > START + 9 * DAY


def test_a_record_quotes_no_message_that_is_still_waiting():
    events = ranked(shock(), 2), ranked(shock(bar=1, change=0.2, bars=2), 1)
    by_day, by_night = (Desk().wish(quiet=quiet).hears(*events)[1] for quiet in (False, True))
    assert "The last message said +5.0%" in by_day.body
    assert (by_night.title.startswith("X +20%"), "said" in by_night.body) == (True, False)


@pytest.mark.parametrize(
    ("hours", "now", "quiet"),
    [
        ("22:00-07:00", "2025-03-09T02:59Z", False),
        ("22:00-07:00", "2025-03-09T03:00Z", True),
        ("22:00-07:00", "2025-03-09T10:59Z", True),
        ("22:00-07:00", "2025-03-09T11:00Z", False),  # That night was an hour short.
        ("02:30-03:15", "2025-03-09T16:00Z", False),  # Its start did not happen that day.
        ("12:00-13:00", "2025-03-10T16:30Z", True),
        ("12:00-13:00", "2025-03-10T04:30Z", False),
    ],
)
def test_quiet_hours_follow_the_persons_wall_clock(hours, now, quiet):
    assert is_quiet(hours, ZoneInfo("America/New_York"), at(now)) == quiet


@pytest.mark.parametrize("typed", ["22:00-7:00", " 22:00 – 07:00 ", "10pm to 7AM", "22.00-07.00"])
def test_quiet_hours_are_read_as_people_type_them(typed):
    assert checked_hours(typed) == "22:00-07:00"


@pytest.mark.parametrize("typed", ["22:00", "10-7", "22:00-22:00", "25:00-07:00", "1-2-3"])
def test_unclear_quiet_hours_are_refused(typed):
    with pytest.raises(InputError, match=r"HH:MM|quiet hours"):
        checked_hours(typed)
