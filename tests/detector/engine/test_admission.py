import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jumpwatch.detector.bars import Bars, Reason
from jumpwatch.detector.engine import core
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.sessions.grid import ADJACENT, FIRST, LUNCH, MISSING, OVERNIGHT, WEEKEND
from jumpwatch.detector.times import DAY, MINUTE, SECOND, format_time
from tests.support.markets import at, engine, in_order, joined, noise, prices, series, times

NOON = at("2024-01-02T17:00")


def pushed(stamps, closes=None, **settings):
    stamps = [at(stamp) if isinstance(stamp, str) else stamp for stamp in stamps]
    closes = 100 + np.arange(len(stamps)) if closes is None else closes
    outcome = engine(**settings).push(series(closes, stamps))
    return np.concatenate(outcome.bars), [(r.reason, r.time) for r in outcome.rejections]


@given(st.sampled_from([2, 5, 15, 60]), st.sets(st.integers(2, 298), max_size=200))
def test_resampling_equals_pandas(minutes, dropped):
    stamps = np.delete(NOON + MINUTE * np.arange(300), list(dropped))[:256]
    closes = prices(noise(len(stamps)))
    bars, _ = pushed(stamps, closes, interval=f"{minutes}m", calendar="24/7")
    expected = pd.Series(closes, pd.to_datetime(stamps)).resample(f"{minutes}min").last().dropna()
    assert len(bars) >= len(expected) - 1
    np.testing.assert_array_equal(bars["time"], expected.index.astype("int64")[: len(bars)])
    np.testing.assert_array_equal(bars["close"], expected[: len(bars)])


@pytest.mark.parametrize(("step", "sources"), [(1, [1, 3, 5]), (2, [1, 1, 2, 3, 4, 5])])
def test_a_bar_is_judged_at_its_close_not_at_the_next_ones(step, sources):
    assert pushed(NOON + step * MINUTE * np.arange(6))[0]["source"].tolist() == sources


def test_the_spacing_is_learned_from_steps_and_not_from_where_stamps_lie():
    assert pushed(NOON + 7 * SECOND + 2 * MINUTE * np.arange(4))[0]["source"].tolist() == [
        1,
        1,
        2,
        3,
    ]


def test_one_odd_stamp_does_not_delay_bars_for_ever():
    stamps = NOON + 2 * MINUTE * np.arange(700)
    stamps[5] += 7 * SECOND
    bars, _ = pushed(stamps, calendar="24/7")
    assert len(bars) == 700
    assert bars["source"][-1] == 699


@pytest.mark.parametrize(
    ("calendar", "earlier", "later", "after"),
    [
        ("XNYS", "2024-01-02T15:00", "2024-01-02T15:02", ADJACENT),
        ("XNYS", "2024-01-02T15:00", "2024-01-02T15:04", MISSING),
        ("XNYS", "2024-01-02T20:58", "2024-01-03T14:30", OVERNIGHT),
        ("XNYS", "2024-03-08T20:58", "2024-03-11T13:30", WEEKEND),
        ("XNYS", "2024-07-03T16:58", "2024-07-05T13:30", WEEKEND),
        ("XNYS", "1987-10-19T19:58", "1987-10-20T13:30", OVERNIGHT),
        ("XSHG", "2019-03-01T03:28", "2019-03-01T05:00", LUNCH),
        ("XSHG", "2060-03-01T03:28", "2060-03-01T05:00", LUNCH),
        ("24/7", "2024-01-06T23:58", "2024-01-07T00:00", ADJACENT),
        ("24/5", "2024-01-02T21:58", "2024-01-02T22:00", ADJACENT),
        ("24/5", "2024-01-05T21:58", "2024-01-07T22:00", WEEKEND),
    ],
)
def test_what_lies_between_two_bars(calendar, earlier, later, after):
    assert pushed([earlier, later], calendar=calendar)[0]["after"].tolist() == [FIRST, after]


@pytest.mark.parametrize(
    ("stamp", "extended", "inside"),
    [
        ("2024-01-02T14:28", False, False),
        ("2024-01-02T21:00", False, False),
        ("2024-07-03T17:00", False, False),
        ("2024-07-04T15:00", True, False),
        ("2024-01-02T09:00", True, True),
        ("2024-01-03T00:58", True, True),
        ("2024-01-03T01:00", True, False),
    ],
)
def test_hours(stamp, extended, inside):
    _, rejected = pushed([stamp], extended_hours=extended)
    assert rejected == ([] if inside else [(Reason.OUTSIDE_HOURS, at(stamp))])


@pytest.mark.parametrize("clock", ["T00:00", "T05:00", "T14:30", "T21:00"])
def test_daily_bars_follow_each_other_across_weekends_however_they_are_stamped(clock):
    stamps = [f"2024-01-{day}{clock}" for day in (11, 12, 16, 17, 19)]
    bars, rejected = pushed(stamps, interval="1d")
    assert not rejected
    assert bars["time"].tolist() == list(map(at, stamps))
    assert bars["after"].tolist() == [FIRST, ADJACENT, ADJACENT, ADJACENT, MISSING]


def test_minutes_resample_to_days_and_days_to_weeks():
    stamps = times(960 * 3 // 2, extended_hours=True)
    bars, _ = pushed(stamps, interval="1d")
    assert [format_time(int(stamps[s])) for s in bars["source"]] == [
        f"2024-01-0{day}T20:58:00Z" for day in (2, 3, 4)
    ]
    days = [at("2024-01-22") + DAY * day for day in range(14) if day % 7 < 5]
    assert pushed(days, interval="1w")[0]["close"].tolist() == [104, 109]


def test_hourly_bars_on_the_hour_keep_their_stamps():
    stamps = [at(f"2024-01-02T{hour}:00") for hour in range(15, 21)]
    bars, _ = pushed(stamps, interval="1h")
    assert bars["time"].tolist() == stamps
    assert (bars["after"][1:] == ADJACENT).all()


def test_late_repeated_and_revised_bars():
    stamps = NOON + MINUTE * np.array([21, 23, 22, 23, 23, 24])
    bars, rejected = pushed(stamps, [1, 2, 3, 2, 2.5, 4], interval="1m")
    assert [reason for reason, _ in rejected] == [Reason.LATE, Reason.DUPLICATE, Reason.REVISED]
    assert bars["close"].tolist() == [1, 2, 4]


@pytest.mark.parametrize("close", [np.nan, np.inf, 0, -1])
def test_bad_prices(close):
    assert pushed([NOON], [close])[1] == [(Reason.BAD_PRICE, NOON)]


@pytest.mark.parametrize("position", [0, 1, 3])
def test_a_bar_dated_years_ahead_makes_no_later_bar_late(position):
    good, future = list(NOON + 2 * MINUTE * np.arange(6)), at("2031-01-02T17:00")
    bars, rejected = pushed([*good[:position], future, *good[position:]])
    assert rejected == [(Reason.FUTURE, future)]
    assert bars["time"].tolist() == good


def test_a_symbol_that_really_resumes_much_later_loses_no_bar():
    stamps = [NOON, NOON + 2 * MINUTE, "2024-02-01T17:00", "2024-03-01T17:00", "2024-03-01T17:02"]
    bars, rejected = pushed(stamps)
    assert (len(bars), rejected) == (5, [])


@given(
    st.lists(
        st.tuples(st.integers(-(2**63), 2**63 - 1) | st.integers(NOON, NOON + 9 * DAY), st.floats())
    )
)
def test_any_input_gives_bars_in_order(rows):
    bars, _ = pushed([row[0] for row in rows] + [NOON], [row[1] for row in rows] + [1.0])
    assert (np.diff(bars["time"]) > 0).all()
    assert np.isfinite(bars["return"][1:]).all()


def test_limits_on_symbols():
    names = ["", "x" * 65, "a\nb", "A", "B", "C", "A"]
    bars = Bars(names, NOON + MINUTE * np.arange(7), np.ones(7))
    reasons = [r.reason for r in engine(max_symbols=2).push(bars).rejections]
    assert reasons == [Reason.BAD_SYMBOL] * 3 + [Reason.TOO_MANY_SYMBOLS]


def test_a_rejection_deep_in_a_batch_names_its_own_symbol():
    bars = joined([series(prices(noise(9000)), symbol="GOOD"), series([1, -1], symbol="BAD")])
    (rejection,) = engine().push(bars).rejections
    assert (rejection.source, rejection.symbol, rejection.close) == (9001, "BAD", -1)


@pytest.mark.parametrize("batch", [77, 5000])
def test_idle_symbols_are_evicted_and_make_room(monkeypatch, batch):
    monkeypatch.setattr(core, "SWEEP_EVERY", 500)
    busy = series(prices([*noise(2900), 0.02, *noise(99)]), symbol="BUSY")
    bars = joined([series([1.0, 1.1], symbol="IDLE"), busy, series([1.0], symbol="NEW")])
    detector = engine(max_symbols=2, evict_after="7d")
    outcomes = [detector.push(bars[at : at + batch]) for at in range(0, len(bars), batch)]
    assert [symbol for each in outcomes for symbol in each.evicted] == ["IDLE"]
    assert list(detector.symbols.rows) == ["BUSY", "NEW"]
    assert [event for each in outcomes for event in each.events] == engine().push(busy).events


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"calendar": "XNYZ"}, "such as .*XNYS"),
        ({"interval": "2.5m"}, "not a duration"),
        ({"interval": "36h"}, "whole days"),
        ({"window": 2}, "window"),
        ({"threshold": float("nan")}, "threshold"),
        ({"method": "magic"}, "combined"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        engine(**settings)


@pytest.mark.parametrize("batch", [1, 77, 5000])
@pytest.mark.parametrize("stuck", [0, 1], ids=["none active", "one repeats itself"])
def test_a_full_table_makes_room_for_a_new_symbol(batch, stuck):
    old = [series([1.0, 1.1], symbol=name) for name in "AB"]
    new = series(prices([*noise(400), 0.02, *noise(20)]), symbol="NEW", start="2024-03-01")
    bars = joined(
        [*old, *(p for at in range(len(new)) for p in (new[at : at + 1], old[0][:stuck]))]
    )
    detector, outcomes = engine(max_symbols=2), []
    for first in range(0, len(bars), batch):
        outcomes.append(detector.push(bars[first : first + batch]))
        if first % 7 == 0:
            stored, detector = dump_state(detector), engine(max_symbols=2)
            restore_state(detector, stored)
    assert [symbol for each in outcomes for symbol in each.evicted] == ["A", "B"][stuck:]
    assert [e.status for each in outcomes for e in each.events] == ["provisional", "confirmed"]
    refused = [r for each in outcomes for r in each.rejections if r.symbol == "NEW"]
    assert len(refused) == (124, 62)[stuck]


def test_a_refused_symbol_with_wrong_stamps_evicts_none_that_is_in_use():
    parts = [series(prices(noise(500)), symbol=name) for name in ("A", "B", "JUNK")]
    bars = in_order(*parts)
    bars.time[np.array(bars.symbol) == "JUNK"] += 700 * DAY
    assert engine(max_symbols=2).push(bars).evicted == []
