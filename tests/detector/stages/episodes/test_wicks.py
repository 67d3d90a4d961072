"""Highs and lows that go far beyond both closes."""

from dataclasses import replace

import numpy as np
import pytest

import jumpwatch
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import format_time
from jumpwatch.paging.templates import Templates
from tests.detector.stages.episodes.shapes import AT, LAST_OF_DAY, bar_of, events, wick
from tests.support.markets import SIGMA, candles, engine, joined, noise, prices, story
from tests.support.tools import shared

PROVISIONAL, CONFIRMED = ("spike", "provisional", None), ("spike", "confirmed", None)
BAD_PRINT = "spike", "retracted", "bad_print"


@pytest.mark.parametrize("size", [-20, 20])
@pytest.mark.parametrize("method", ["combined", "lm"])
def test_a_spike_is_published_at_its_close_with_the_size_of_its_extreme(size, method):
    bars = wick(size)
    outcome = engine(method=method).push(bars)
    assert story(outcome.events) == [PROVISIONAL, CONFIRMED]
    assert outcome.sources == [AT, AT + 8]
    for event in outcome.events:
        assert (event.time, event.volume) == (format_time(int(bars.time[AT])), 20_000)
        assert (event.high, event.low) == (bars.high[AT], bars.low[AT])
        assert event.price == (event.high if size > 0 else event.low)
        assert event.change == pytest.approx(np.expm1(size * SIGMA))
        assert event.scores["spike"] == pytest.approx(size, rel=0.15)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({"size": -6}, []),
        ({"volume": 1200}, []),
        ({"volume": 1200, "widening": 2.5}, []),
        ({"volume": 1500}, [PROVISIONAL, BAD_PRINT]),
        ({"volume": 1500, "widening": 2.5}, [PROVISIONAL, CONFIRMED]),
        ({"volume": None}, [PROVISIONAL, BAD_PRINT]),
        ({"volume": None, "widening": 2.5}, [PROVISIONAL, CONFIRMED]),
        ({"at": LAST_OF_DAY}, [PROVISIONAL, CONFIRMED]),
        ({"at": LAST_OF_DAY, "volume": None}, []),
        ({"at": LAST_OF_DAY + 1, "size": -60}, [PROVISIONAL, CONFIRMED]),
    ],
    ids=str,
)
def test_volume_and_what_follows_tell_a_spike_from_a_stray_trade(case, expected):
    assert story(events(wick(**case))) == expected


@pytest.mark.parametrize(("body", "is_spike"), [(-9, True), (-11, False)])
def test_a_close_that_keeps_half_is_a_jump_and_no_spike(body, is_spike):
    kinds = {event.kind for event in events(wick(body=body))}
    assert ("jump" in kinds, "spike" in kinds) == (True, is_spike)


def test_a_volume_that_never_varies_is_no_evidence():
    bars = wick(widening=2.5)
    assert story(events(replace(bars, volume=np.full(len(bars), 15.0)))) == [PROVISIONAL, CONFIRMED]


@pytest.mark.parametrize(
    ("volume", "expected"), [(20_000, CONFIRMED), (None, BAD_PRINT)], ids=["heavy", "unknown"]
)
def test_a_run_of_late_reports_is_two_events_and_does_not_confirm_itself(volume, expected):
    bars = wick(volume=volume)
    bars.low[AT : AT + 12] = bars.low[AT]
    if volume:
        bars.volume[AT : AT + 12] = volume
    assert story(events(bars)) == [PROVISIONAL, expected] * 2


def test_a_much_deeper_spike_in_a_run_is_published_too():
    bars = wick()
    bars.low[AT : AT + 4], bars.volume[AT : AT + 4] = bars.low[AT], 20_000
    bars.low[AT + 3] *= 0.97
    found = events(bars)
    assert story(found) == [PROVISIONAL] * 2 + [CONFIRMED] * 2
    assert [bar_of(bars, event.time) for event in found] == [AT, AT + 3] * 2


def test_a_low_alone_is_enough():
    assert story(events(replace(wick(), open=None, high=None)))[0] == PROVISIONAL


def test_an_open_spike_is_settled_after_a_restart_though_its_symbol_falls_silent():
    first, second, other = engine(), engine(), candles(prices(noise(AT + 30)), symbol="Y")
    assert story(first.push(joined([other[: AT + 1], wick()[: AT + 1]])).events) == [PROVISIONAL]
    restore_state(second, dump_state(first))
    assert story(second.push(other[AT + 1 :]).events) == [CONFIRMED]


def test_the_filter_and_the_message_use_the_volume_ratio():
    loud, unknown = (events(wick(volume=each))[0] for each in (20_000, None))
    assert [EventFilter(min_volume_ratio=least)(loud) for least in (10, 40)] == [True, False]
    assert [EventFilter(min_volume_ratio=least)(unknown) for least in (0, 1)] == [True, False]
    message = Templates("http://dashboard").event(loud)
    assert message.title.startswith("X spiked down 1.98% to ")
    assert f"{loud.volume_ratio:.1f} times the usual volume" in message.body


@pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")
@pytest.mark.parametrize(
    ("file", "interval", "time", "size"),
    [
        ("BTCUSD_1m_2018H1", "2m", "2018-02-24T06:36Z", 0.076),
        ("SPY_1m_2024-2025", "15m", "2024-09-18T18:00Z", 0.0098),
    ],
)
def test_real_wicks(file, interval, time, size):
    table = jumpwatch.scan(shared(f"data/real/{file}.csv.gz"), interval=interval).events
    found = table[(table.time == time) & (table.kind == "spike")]
    assert found.status.tolist() == ["provisional", "confirmed"]
    assert found.change.abs().tolist() == pytest.approx([size] * 2, rel=0.05)
