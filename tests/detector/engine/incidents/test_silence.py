"""Symbols without bars: alone, together, halted, or no longer followed."""

from dataclasses import replace

import numpy as np
import pytest

from jumpwatch.detector.bars import Reason, TradingStatus
from jumpwatch.detector.engine import core
from jumpwatch.detector.times import DAY, SECOND
from tests.support.faults import (
    ALWAYS,
    STAMPS,
    events_of,
    frozen,
    incidents,
    others,
    scaled,
    shocks,
    sound,
    without,
)
from tests.support.markets import engine, in_order, joined, series, times


def between(bars, first, end):
    return bars[np.flatnonzero((bars.time >= STAMPS[first]) & (bars.time < STAMPS[end]))]


def with_statuses(feed, *statuses):
    detector, events, start = engine(**ALWAYS), [], 0
    for trading, bar, *cause in statuses:
        events += detector.push(between(feed, start, bar)).events
        status, start = TradingStatus("X", int(STAMPS[bar]), trading, *cause), bar
        events += detector.announce(status).events
    return events + detector.push(between(feed, start, -1)).events


def test_it_is_noticed_while_it_lasts_and_ends_with_the_move_since():
    events = events_of(without(scaled(sound(), 1.2, 950), 900, 1000), *others(1))
    assert incidents(events) == [("X", "silent", 900, 906, 1000)]
    assert shocks(events) == [("gap", "confirmed", "missing_bars", 1000)]
    assert events[1].change == pytest.approx(events[2].change)


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(("missing", "count"), [(4, 0), (5, 1)])
def test_five_bars_are_one_wherever_the_symbol_comes_within_a_bar(missing, count, first):
    parts = [without(sound(), 900, 900 + missing), *others(2)]
    found = incidents(events_of(*parts[:: 1 if first else -1]))
    assert found == [("X", "silent", 900, 906 + first, 905)] * count


def test_a_thin_symbol_has_a_limit_of_its_own():
    thin = sound(count=4000)[np.arange(0, 4000, 21)]
    assert incidents(events_of(thin, *others(1, 4000))) == []
    found = incidents(events_of(without(thin, 3000, 3500), *others(1, 4000)))
    assert found == [("X", "silent", 2983, 2983 + 41, 3507)]


def test_a_night_is_none():
    stamps = times(600)
    assert engine().push(in_order(*(replace(b, time=stamps) for b in others(3, 600)))).events == []


def test_a_symbol_on_its_own_is_noticed_when_it_is_back():
    assert incidents(events_of(without(sound(), 900, 1000))) == [("X", "silent", 900, 1002, 1000)]


@pytest.mark.parametrize(("silent", "known"), [(10, 1002), (9, 906), (6, 906)])
def test_most_symbols_together_are_one_incident_of_the_feed(silent, known):
    market = others(10)
    events = events_of(*(without(bars, 900, 1000) for bars in market[:silent]), *market[silent:])
    assert incidents(events) == [("*", "silent", 900, known, 1000)]
    assert [(event.count, event.of) for event in events] == [(silent, 10)] * 2


@pytest.mark.parametrize(("silent", "count"), [(5, 10), (2, 2)])
def test_half_of_them_or_only_two_are_named(silent, count):
    market = others(count)
    events = events_of(*(without(bars, 900, 1000) for bars in market[:silent]), *market[silent:])
    assert {each[0] for each in incidents(events)} == {f"S{n + 1}" for n in range(silent)}


def test_one_that_stays_away_after_the_feed_is_back_is_named_then():
    market = [without(bars, 900, 1000) for bars in others(5)]
    found = incidents(events_of(without(sound(), 900, 1100), *market))
    assert found == [("*", "silent", 900, 1002, 1000), ("X", "silent", 900, 1007, 1100)]


def test_the_rest_are_watched_while_most_stay_away():
    gone = [bars[:800] for bars in others(5)]
    found = incidents(events_of(without(sound(), 900, 1000), sound("Y"), *gone))
    assert found == [("*", "silent", 800, 806, None), ("X", "silent", 900, 906, 1000)]


def test_an_outage_of_the_feed_lengthens_no_limit():
    market = [without(bars, 800, 850) for bars in (without(sound(), 900, 1000), *others(4))]
    assert incidents(events_of(*market))[1] == ("X", "silent", 900, 906, 1000)


def test_two_partitions_silences_have_ids_of_their_own():
    market = [without(bars, 900, 1000) for bars in others(6)]
    assert events_of(*market[:3])[0].id != events_of(*market[3:])[0].id


def test_a_venue_that_stops_is_named_by_its_series():
    market = [replace(bars, symbol=[f"{bars.symbol[0]}@a"] * 1200) for bars in others(3)]
    kept = [replace(bars, symbol=[f"S{n + 1}@b"] * 1200) for n, bars in enumerate(market[:2])]
    found = incidents(events_of(*(without(bars, 900, 1000) for bars in market), *kept))
    assert [each[0] for each in found] == ["S1@a", "S2@a", "S3@a"]


def catching_up(backfill):
    market, detector = others(2), engine(**ALWAYS)
    missed = joined(bars[900:1000] for bars in market)
    parts = [in_order(*(bars[own] for bars in market)) for own in (slice(900), slice(1000, None))]
    parts.insert(1, replace(missed, backfill=np.full(200, backfill)))
    return [event for part in parts for event in detector.push(part).events]


def test_a_backfill_that_comes_symbol_by_symbol_is_none():
    assert catching_up(backfill=True) == []


def test_bars_that_only_come_late_end_it_with_nothing_missing():
    assert incidents(catching_up(backfill=False)) == [("S2", "silent", 900, 906, 900)]


def test_a_symbol_that_is_always_behind_is_not_silent():
    ahead, behind = others(2)
    feed = joined([ahead[100:], behind[:1100]])[np.arange(2200).reshape(2, -1).T.ravel()]
    assert engine(**ALWAYS).push(feed).events == []


@pytest.mark.parametrize("stamps", [1, 2, 3])
def test_stamps_far_in_the_future_make_nobody_silent(stamps):
    feed = in_order(*others(5))
    feed.time[5 * 900 : 5 * (900 + stamps) : 5] += STAMPS[5000] - STAMPS[0]
    assert incidents(engine(**ALWAYS).push(feed).events) == []


def test_finer_bars_and_trades_are_not_silent_within_their_bar():
    for step in (60 * SECOND, 7 * SECOND + 1):
        stamps = np.arange(STAMPS[0], STAMPS[100], step)
        feed = [series(bars.close, stamps, bars.symbol[0]) for bars in others(3, len(stamps))]
        assert incidents(events_of(*feed)) == []


def test_an_evicted_symbols_incident_ends(monkeypatch):
    monkeypatch.setattr(core, "SWEEP_EVERY", 200)
    events = events_of(sound(count=300), *others(1), evict_after="1d")
    assert [(e.status, e.cause) for e in events] == [
        ("provisional", None),
        ("confirmed", "unfollowed"),
    ]


def test_an_unfollowed_symbol_is_not_missed_until_it_has_had_a_bar_again():
    feed = in_order(without(without(sound(), 800, 900), 1000, 1100), *others(1))
    found = incidents(with_statuses(feed, ("unfollowed", 800)))
    assert found == [("X", "silent", 1000, 1006, 1100)]


def test_nor_is_one_that_leaves_in_the_middle_of_a_bar():
    stamps = np.arange(STAMPS[0], STAMPS[900], 60 * SECOND)
    (other,) = others(1, len(stamps))
    leaving = series(other.close[:1601], stamps[:1601], "X")
    feed = in_order(leaving, series(other.close, stamps, "Y"))
    detector = engine(**ALWAYS)
    events = detector.push(feed[:3202]).events
    events += detector.announce(TradingStatus("X", int(stamps[1601]), "unfollowed")).events
    assert incidents(events + detector.push(feed[3202:]).events) == []


def test_unfollowing_ends_its_incidents():
    events = with_statuses(in_order(sound(count=800), *others(1)), ("unfollowed", 900))
    assert incidents(events) == [("X", "silent", 800, 806, 900)]
    assert events[-1].cause == "unfollowed"


@pytest.mark.parametrize("fault", [without, frozen])
def test_a_halt_is_neither_silent_nor_frozen_and_has_its_cause(fault):
    feed = in_order(fault(scaled(sound(), 0.7, 950), 900, 1000), *others(1))
    halts = [("halted", 900, "news pending"), ("halted", 901), ("resumed", 1000)]
    events = with_statuses(feed, *halts)
    assert incidents(events) == [("X", "halted", 900, 900, 1000)]
    assert [event.cause for event in events[:2]] == ["news pending"] * 2
    assert shocks(events) == [("gap", "confirmed", "missing_bars", 1000)]


def test_a_bar_that_trades_ends_a_halt_whose_resumption_was_lost():
    feed = in_order(without(sound(), 900, 1000), *others(1))
    assert incidents(with_statuses(feed, ("halted", 900))) == [("X", "halted", 900, 900, 1000)]


def test_a_symbol_that_stays_away_after_its_resumption_is_silent():
    feed = in_order(without(sound(), 900, 1100), *others(1))
    found = incidents(with_statuses(feed, ("halted", 900), ("resumed", 1000)))
    assert found[1] == ("X", "silent", 1000, 1005, 1100)


def test_a_halt_that_is_sent_again_after_its_end_opens_nothing():
    detector, halt = engine(**ALWAYS), TradingStatus("X", int(STAMPS[5]), "halted")
    statuses = halt, halt._replace(time=int(STAMPS[9]), trading="resumed"), halt
    assert [len(detector.announce(each).events) for each in statuses] == [1, 1, 0]


def test_a_halt_of_a_symbol_that_has_no_room_is_rejected():
    detector = engine(max_symbols=1, **ALWAYS)
    detector.push(sound(count=3))
    (rejection,) = detector.announce(TradingStatus("Y", int(STAMPS[3]), "halted")).rejections
    assert rejection.reason == Reason.TOO_MANY_SYMBOLS


def test_missing_daily_bars_are_dated_as_the_others_are():
    days = times(300, interval="1d") // DAY * DAY
    bars = series(sound(count=290).close, np.delete(days, range(203, 213)))
    *_, over = engine(interval="1d").push(bars).events
    assert (over.since, over.until) == ("2024-10-22T00:00:00Z", "2024-11-05T00:00:00Z")


def test_a_venue_is_not_missed_while_it_catches_up_beside_a_live_one():
    live, late, later = (sound(name) for name in ("X@a", "X@b", "Y@b"))
    detector = engine(**ALWAYS)
    events = detector.push(in_order(live[:900], late[:900], later[:300])).events
    for bar in range(900, 930):
        page = later[20 * bar - 17700 : 20 * bar - 17680]
        events += detector.push(replace(page, backfill=np.ones(20, bool))).events
        events += detector.push(live[bar : bar + 1]).events
    assert "X@b" not in {event.symbol for event in events}
    assert "X@b" in {event.symbol for event in detector.push(live[930:940]).events}
