"""On hostile paths no kernel leaves its arrays, nothing raises, and each alert gets a verdict."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jumpwatch
from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars, Reason
from jumpwatch.detector.features import WARM_RETURNS
from jumpwatch.detector.stages import episodes
from jumpwatch.detector.stages.episodes.tracker import FOUND
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.detector.times import DAY
from tests.support.markets import (
    SIGMA,
    candles,
    engine,
    in_order,
    noise,
    prices,
    series,
    story,
    times,
    upheld,
)
from tests.support.tools import ROOT, shared

HALF_HOURS, SESSION = {"interval": "30m"}, 13
WARM = 6 * SESSION
PATHS = {("provisional", "confirmed"), ("provisional", "retracted"), ("confirmed",)}


def pushed(bars, size, **settings):
    detector = engine(**settings)
    parts = (bars[at : at + size] for at in range(0, len(bars), size))
    return [event for part in parts for event in detector.push(part).events]


def hostile(rng, symbol, length=WARM + 8 * SESSION):
    """Crashes, their reversals, spikes and bad prints in short sessions, with bars missing."""
    sizes = noise(length, rng.integers(1000)) / SIGMA
    for start in rng.integers(WARM, length - 8, 12):
        run = rng.choice([-1, 1]) * rng.uniform(4, 30) * np.ones(rng.integers(1, 5))
        pattern = np.r_[run, -run * rng.choice([0, 1, 1, 2.5])]
        sizes[start : start + len(pattern)] = pattern
    kept = (np.arange(length) < WARM) | (rng.random(length) > rng.choice([0, 0.1, 0.4]))
    bars = candles(prices(SIGMA * sizes), times(length, **HALF_HOURS), symbol)
    wicks = rng.random(length) < 0.1
    bars.low[wicks], bars.volume[wicks] = 0.8 * bars.low[wicks], 50 * bars.volume[wicks]
    return bars[np.flatnonzero(kept)]


def assert_each_alert_has_one_verdict(events):
    paths = defaultdict(tuple)
    for event in events:
        paths[event.id] += (event.status,)
        assert "null" not in event.to_json().decode(), "a number is not finite"
    still_open = {e.id for e in events if e.model == "feed" and paths[e.id] == ("provisional",)}
    assert {path for name, path in paths.items() if name not in still_open} <= PATHS


def closed(bars, **settings):
    """With a symbol that goes on afterwards, so that the watermark settles every alert."""
    later = times(12, str(np.datetime64(int(bars.time.max()) + DAY, "ns"))[:10], **settings)
    return in_order(bars, series(np.ones(12), later, "LATER"))


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_reversals_gaps_and_session_ends(method, seed):
    rng = np.random.default_rng(seed)
    # The papers' fitted models in these tests are for 2-minute bars.
    chosen = {"method": method} | ({} if METHODS[method].family else HALF_HOURS)
    bars = closed(in_order(*(hostile(rng, name) for name in "AB")), **HALF_HOURS)
    events = pushed(bars, len(bars), **chosen)
    assert pushed(bars, 1, **chosen) == events
    assert_each_alert_has_one_verdict(events)


def assert_a_fall_and_then_a_rise(events):
    """Two episodes, and each of their moves is confirmed before the next is raised."""
    moves = [event for event in events if event.kind == "move"]
    assert story(moves) == upheld("move") * (len(moves) // 2)
    ways = dict.fromkeys((event.episode, event.log_return > 0) for event in events)
    assert [rising for _, rising in ways] == [False, True]
    assert {event.episode for event in moves} == {episode for episode, _ in ways}
    assert_each_alert_has_one_verdict(events)


def test_a_sessions_last_bar_ends_one_episode_and_raises_the_next():
    sizes = [-7] * 4 + [5, 5, 12]
    bars = series(prices([*noise(2 * 195 - len(sizes)), *SIGMA * np.array(sizes), 0.0]))
    events = pushed(bars, 1)
    assert_a_fall_and_then_a_rise(events)
    assert events == pushed(bars, len(bars))


def test_a_reported_reversal_at_the_close():
    table, single = pd.read_csv(shared("data/inputs/reversal_at_close.csv")), jumpwatch.Detector()
    table = pd.concat([table, table[-1:].assign(time="2024-04-10T13:30:00Z")])  # The next open.
    events = [event for row in table.itertuples(index=False) for event in single.push(*row)]
    assert events == jumpwatch.Detector().push_many(*(table[name] for name in table))
    assert_a_fall_and_then_a_rise(events)


def test_an_episode_that_reaches_back_into_the_warm_up_has_its_full_size():
    returns = noise(80)
    returns[WARM_RETURNS - 3 : WARM_RETURNS + 3] = SIGMA * np.array([-1, -1, -1, -1, -15, -15])
    last = pushed(series(prices(returns)), 80)[-1].swing
    assert last.size == pytest.approx(-last.log_return / SIGMA, rel=0.4)


@pytest.mark.parametrize("method", ["combined", "lm", "regime"])
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_tracker_has_room_for_a_storm(method, seed):
    """Every bar may raise a spike and a run, and a break or a silence settles them all at once."""
    rng, calm, length = np.random.default_rng(seed), 6 * 195 - 40, 6 * 195 + 40
    returns = noise(length, seed)
    returns[calm:] = rng.choice([-1, 1], 80) * np.geomspace(0.02, 2, 80) * rng.random(80)
    bars = candles(prices(returns))
    bars.high[calm:] *= np.exp(np.geomspace(0.05, 5, 80) * rng.integers(2, size=80))
    bars.low[calm:] /= np.exp(np.geomspace(0.05, 5, 80) * rng.integers(2, size=80))
    bars.volume[calm:] *= rng.choice([3, 50], 80)
    stop = rng.integers(calm + 12, length)
    bars = closed(bars[np.delete(np.arange(length), np.s_[stop : stop + 12])])
    detector, margins = engine(method=method), []

    def with_a_margin(count):
        rows = np.zeros(count + 100, FOUND)
        margins.append(rows[count:])
        return rows[:count]

    events = detector.push(bars[:calm]).events
    with mock.patch.object(episodes, "_FOUND", with_a_margin):
        for at in range(calm, len(bars)):
            events += detector.push(bars[at : at + 1]).events
    assert not np.concatenate([margin.view(np.uint8) for margin in margins]).any()
    assert sum(event.kind in ("move", "spike", "swing") for event in events) > 20
    assert events == pushed(bars, len(bars), method=method)
    assert_each_alert_has_one_verdict(events)


EXTREMES = st.sampled_from([5e-324, 1e-300, 1.1e-30, 1e-9, 1e9, 9e29, 1e300, 1.7e308])
ABSURD = st.tuples(st.integers(0, 150), st.integers(1, 6), EXTREMES | st.floats(allow_nan=False))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=25)
@given(st.lists(ABSURD, min_size=1, max_size=5), st.sampled_from([-1, 1]))
def test_no_price_raises_and_every_number_is_finite(method, changes, sign):
    """The absurd prices may come during a move, and after missing bars."""
    returns = noise(300)
    returns[200:204] = sign * 0.008
    closes, kept = prices(returns), np.arange(300) % 37 > 0
    for start, length, price in changes:
        closes[150 + start :][:length] = price
    closes[204:208] = changes[0][2]
    bars = closed(series(closes[kept], times(300)[kept]))
    assert_each_alert_has_one_verdict(pushed(bars, len(bars), method=method))


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(CANDLE_COLUMNS), ABSURD), min_size=1, max_size=6))
def test_no_candle_raises_or_costs_a_bar(changes):
    returns = noise(300)
    returns[200:204], kept = 0.008, np.flatnonzero(np.arange(300) % 37)
    bars = candles(prices(returns))
    for name, (start, length, value) in changes:
        getattr(bars, name)[2 * start :][: 8 * length] = value
    outcome = engine().push(closed(bars[kept]))
    assert not outcome.rejections
    assert_each_alert_has_one_verdict(outcome.events)


@pytest.mark.parametrize("close", [5e-324, 1e-31, 1e31, 1.7e308])
def test_a_price_that_no_market_has_is_rejected(close):
    (rejection,) = engine().push(Bars(["X"], times(1), np.array([close]))).rejections
    assert rejection.reason == Reason.BAD_PRICE


def test_an_integer_beyond_any_float_is_rejected():
    detector = jumpwatch.Detector(calendar="24/7")
    assert detector.push_many("X", ["2024-01-02", "2024-01-03"], [10**400, 5]) == []
    assert detector.rejected == {"bad_price": 1}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("price", [5e-324, 2e-30, 9e29, 1.7e308, -1.7e308])
def test_no_command_fails_on_an_absurd_price(cli, tmp_path, price):
    closes = prices([*noise(1000), *[-0.008] * 4, *noise(600)])
    closes[1004:1008] = price
    table = pd.DataFrame({"time": times(len(closes)), "close": closes})
    table.to_csv(path := tmp_path / "bars.csv", index=False)
    lines = cli(
        "scan", path, "--format", "jsonl", "--html", tmp_path / "r.html"
    ).stdout.splitlines()
    assert np.isfinite([json.loads(line)["return"] for line in lines]).all()
    assert lines
    assert len(cli("scan", path).stdout) * len(cli("daily", path).stdout)


def test_reported_extreme_prices(cli):
    result = cli("scan", shared("data/inputs/extreme_prices.csv"), "--calendar", "24/7")
    assert "skipped 8 " in result.stderr


@pytest.mark.slow
def test_the_property_tests_with_every_index_checked():
    """A kernel that leaves an array then raises `IndexError`, as the first line shows."""
    overrun = (
        "import numpy; from jumpwatch.detector.stages.series import trailing_windows as w\n"
        "w({'ring': numpy.zeros((1, 2), 'f4'), 'count': numpy.zeros((1, 1), int)},"
        " numpy.array([1]), numpy.ones(1))"
    )
    checked = {"cwd": ROOT, "env": os.environ | {"NUMBA_BOUNDSCHECK": "1"}, "capture_output": True}
    assert b"IndexError" in subprocess.run([sys.executable, "-c", overrun], **checked).stderr
    folders = "tests/detector/stages", "tests/detector/engine"
    result = subprocess.run([sys.executable, "-m", "pytest", "-m", "not slow", *folders], **checked)
    assert result.returncode == 0, result.stdout.decode()
