"""Silent, thin and wrongly stamped symbols, ticks, and stamps at a bar's end."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jumpwatch.detector.bars import Bars, Reason
from jumpwatch.detector.engine import core
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.times import HOUR, MINUTE, SECOND, format_time
from tests.support.markets import (
    SIGMA,
    engine,
    in_order,
    joined,
    noise,
    of_prices,
    prices,
    scanned,
    series,
    story,
    times,
    upheld,
)

ALWAYS = {"calendar": "24/7"}
STAMPS = times(4000, **ALWAYS)
BUSY = series(prices(noise(600, 1)), STAMPS[:600], "BUSY")
HALTED = series(prices([*noise(400), 0.05]), STAMPS[:401])
TOLD = [("jump", "provisional", None), ("jump", "confirmed", None)]


def completed(outcome):
    bars = np.concatenate(outcome.bars)
    return bars[np.isfinite(bars["close"])]


def sources(outcome):
    pairs = zip(outcome.sources, outcome.events, strict=True)
    return [source for source, event in pairs if event.kind != "incident"]


def test_a_symbol_that_jumps_and_halts_is_settled_by_the_others_time():
    feed = in_order(BUSY, HALTED)
    outcome = engine(**ALWAYS).push(feed)
    assert story(outcome.events) == TOLD
    assert feed.time[sources(outcome)[1]] <= STAMPS[412]


def test_a_file_in_order_of_symbol_settles_it_at_its_end():
    detector = engine(**ALWAYS)
    events = detector.push(joined([BUSY, HALTED])).events + detector.finish().events
    assert of_prices(events) == of_prices(engine(**ALWAYS).push(in_order(BUSY, HALTED)).events)


def test_a_files_last_bar_stays_provisional():
    detector = engine(**ALWAYS)
    assert story(detector.push(HALTED).events + detector.finish().events) == TOLD[:1]


def test_an_evicted_symbols_alert_is_settled(monkeypatch):
    monkeypatch.setattr(core, "SWEEP_EVERY", 402)
    later = series(np.ones(1), STAMPS[3000:3001], "LATER")
    repeats = series(np.ones(402), STAMPS[3000].repeat(402), "LATER")  # They move no clock.
    outcome = engine(evict_after="1d", **ALWAYS).push(joined([HALTED, later, repeats]))
    assert (outcome.evicted, story(outcome.events)) == (["X"], TOLD)


def test_a_bar_whose_last_part_is_missing_is_closed_by_the_others():
    minutes = STAMPS[0] + MINUTE * np.arange(820)
    lacking = series(prices([*noise(800), 0.05]), minutes[:801])
    feed = in_order(series(prices(noise(820, 1)), minutes, "BUSY"), lacking)
    outcome = engine(**ALWAYS).push(feed)
    assert (outcome.events[0].time, outcome.events[0].kind) == (
        format_time(int(minutes[800])),
        "jump",
    )
    assert feed.time[outcome.sources[0]] <= minutes[803]


@pytest.mark.parametrize("ahead", [12 * MINUTE, HOUR, 5 * HOUR])
@pytest.mark.parametrize("company", [[], [BUSY]], ids=["alone", "in company"])
def test_one_wrong_stamp_costs_one_bar(ahead, company):
    feed = in_order(series(prices([*noise(400), 0.05, *noise(20)]), STAMPS[:421]), *company)
    wrong = next(at for at in np.flatnonzero(feed.time == STAMPS[397]) if feed.symbol[at] == "X")
    feed.time[wrong] += ahead
    outcome = engine(**ALWAYS).push(feed)
    assert [(each.reason, each.time) for each in outcome.rejections] == [
        (Reason.FUTURE, STAMPS[397] + ahead)
    ]
    assert story(outcome.events) == TOLD


@pytest.mark.parametrize(("company", "delay"), [([], 1), ([BUSY], 0)], ids=["alone", "in company"])
def test_a_real_outage_costs_no_bar_and_its_gap_waits_one_at_most(company, delay):
    stamps = np.delete(STAMPS[:500], range(400, 460))
    feed = in_order(series(prices([*noise(400), 0.15, *noise(39)]), stamps), *company)
    outcome = engine(**ALWAYS).push(feed)
    assert (len(completed(outcome)), outcome.rejections) == (len(feed), [])
    assert story(outcome.events) == upheld("gap", "missing_bars")
    assert {each.time for each in of_prices(outcome.events)} == {format_time(int(stamps[400]))}
    assert feed.time[sources(outcome)].tolist() == [stamps[400 + delay], stamps[408]]


@pytest.mark.parametrize("seed", range(3))
def test_a_symbol_that_trades_in_one_bar_in_ten_warms_up_and_tells_a_rise(seed):
    stamps, returns = times(195 * 5), noise(195 * 5, seed)
    returns[-60] = np.log(1.15)
    traded = np.random.default_rng(seed).random(len(stamps)) < 0.1
    detector = engine()
    events = detector.push(series(prices(returns)[traded], stamps[traded])).events
    assert detector.warm().all()
    assert len({event.id for event in events}) == 1
    assert events[0].change == pytest.approx(0.15, abs=0.02)


@pytest.mark.parametrize("prices_of", ["bars", "trades"])
def test_ticks_with_equal_stamps_and_slight_disorder_give_each_intervals_last_price(prices_of):
    rng = np.random.default_rng(0)
    stamps = STAMPS[0] + rng.integers(0, 3, 8000).cumsum() * SECOND // 2
    closes = prices(noise(8000))
    delays = rng.integers(0, SECOND, 8000)[np.searchsorted(stamps, stamps)]  # Equals keep order.
    order = np.argsort(stamps + delays * (stamps > STAMPS[0] + 10 * SECOND), kind="stable")
    outcome = engine(prices=prices_of, **ALWAYS).push(series(closes[order], stamps[order]))
    expected = pd.Series(closes, pd.to_datetime(stamps)).resample("2min").last()[:-1]
    assert completed(outcome)["close"].tolist() == expected.tolist()
    assert completed(outcome)["time"].tolist() == expected.index.astype("int64").tolist()
    assert len(outcome.rejections) <= (5 if prices_of == "bars" else 0)


@pytest.mark.parametrize("short_of", [0, 10**6])
@pytest.mark.parametrize("minutes", [1, 2])
def test_stamps_at_the_close_give_the_same_events(minutes, short_of):
    stamps = times(2000, interval=f"{minutes}m")
    closes = prices([*noise(1559), 0.03, *noise(440)])  # In a session's last bar.
    ends = series(closes, stamps + minutes * MINUTE - short_of)
    outcome = engine(close_stamps=True).push(ends)
    assert outcome.events == engine().push(series(closes, stamps)).events != []
    assert outcome.rejections == []


@given(st.integers(0, 99), st.lists(st.integers(0, 1300), max_size=4))
def test_neither_batches_nor_restarts_change_what_an_untidy_feed_gives(seed, cuts):
    rng = np.random.default_rng(seed)
    parts = []
    for name, share in {"A": 1, "B": 0.9, "C": 0.5, "D": 0.2}.items():
        returns = noise(500, seed) + 0.04 * (rng.random(500) < 0.02)
        kept = (rng.random(500) < share) & (np.arange(500) // 30 != rng.integers(8, 16))
        parts.append(series(prices(returns)[kept], STAMPS[:500][kept], name))
    feed = in_order(*parts)
    feed = Bars(feed.symbol, feed.time + HOUR * (rng.random(len(feed)) < 0.004), feed.close)
    detector, events = engine(**ALWAYS), []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), len(feed)], strict=True):
        events += detector.push(feed[start:end]).events
        stored, detector = dump_state(detector), engine(**ALWAYS)
        restore_state(detector, stored)
    assert events == engine(**ALWAYS).push(feed).events != []


def test_a_bar_that_came_early_is_judged_when_the_others_reach_it():
    early = series(prices([*noise(400), 0.15]), STAMPS[:401])
    feed = in_order(BUSY, early)
    feed.time[(feed.time == STAMPS[400]) & (np.array(feed.symbol) == "X")] = STAMPS[410]
    outcome = engine(**ALWAYS).push(feed)
    assert story(outcome.events) == upheld("gap", "missing_bars")
    # The clock takes a stamp when the same symbol's next bar vouches for it.
    assert feed.time[sources(outcome)[0]] == STAMPS[411]


def test_a_thin_symbols_daily_sigma_is_that_of_one_bar():
    traded = np.random.default_rng(0).random(len(STAMPS)) < 0.1
    scores = scanned(series(prices(noise(len(STAMPS)))[traded], STAMPS[traded]), **ALWAYS)[1]
    assert np.nanmedian(scores["return"] / scores["day_z"]) == pytest.approx(SIGMA, rel=0.3)
