"""What every stage promises. The stages beside a method run, and are checked, with each."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.detector.times import format_time
from tests.support.markets import engine, joined, noise, prices, scanned, series, simulated
from tests.support.tools import ROOT

every_method = pytest.mark.parametrize("method", METHODS)
MESSY = {"jump_rate": "0.01", "missing_rate": "0.01", "bad_print_rate": "0.003"}
MESSY |= {"spike_rate": "0.005", "stray_rate": "0.005"}


@pytest.fixture(scope="module")
def market():
    return simulated(symbols=4, bars=900, settings=MESSY)


def everything(outcomes):
    """Events, and the exact bytes of every score."""
    events = [event for outcome in outcomes for event in outcome.events]
    columns = [table for outcome in outcomes for table in outcome.columns]
    verdicts = [table for outcome in outcomes for table in outcome.verdicts]
    scores = (columns, "score"), (columns, "probability"), (columns, "flag"), (verdicts, "score")
    return events, [b"".join(table[name].tobytes() for table in tables) for tables, name in scores]


@every_method
@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 3600), max_size=30))
def test_batching_and_restarts_change_nothing(method, market, cuts):
    edges, outcomes = [0, *sorted(cuts), len(market)], []
    current = engine(method=method)
    for number, part in enumerate(map(slice, edges, edges[1:])):
        outcomes.append(current.push(market[part]))
        if number % 2:
            saved, current = dump_state(current), engine(method=method)
            restore_state(current, saved)
    whole = everything([engine(method=method).push(market)])
    assert len(whole[0]) > 5
    assert everything(outcomes) == whole


def test_a_helper_thread_changes_nothing_even_across_an_eviction():
    bars = joined([series(prices(noise(100)), symbol="GONE"), simulated(symbols=40, bars=7500)])
    alone, helped = (engine(evict_after="1d") for _ in range(2))
    with ThreadPoolExecutor(1) as helped.helper:
        outcome = helped.push(bars)
    assert outcome.evicted == ["GONE"]
    assert everything([outcome]) == everything([alone.push(bars)])


@pytest.mark.slow
@every_method
def test_one_bar_at_a_time_is_the_same(method, market):
    single = engine(method=method)
    outcomes = [single.push(market[at : at + 1]) for at in range(len(market))]
    assert everything(outcomes) == everything([engine(method=method).push(market)])


@every_method
@pytest.mark.parametrize("length", [1500, 2222, 3001])
def test_appending_bars_changes_no_earlier_score_or_alert(method, market, length):
    early_events, early = scanned(market[:length], method=method)
    events, scores = scanned(market, method=method)
    scores, scored = scores[: len(early)], ~np.isnan(early["score"])
    assert events[: len(early_events)] == early_events
    assert scored.sum() > 300
    np.testing.assert_array_equal(early["score"][scored], scores["score"][scored])
    np.testing.assert_array_equal(early["alert"], scores["alert"])


@every_method
@pytest.mark.parametrize("factor", [1e-5, 3.7, 1e6])
def test_the_price_unit_changes_no_verdict(method, market, factor):
    columns = {name: factor * values for name, values in market.candle_columns().items()}
    other = Bars(market.symbol, market.time, factor * market.close, **columns)
    plain, scaled = (scanned(each, method=method)[0] for each in (market, other))
    assert [(e.id, e.status) for e in scaled] == [(e.id, e.status) for e in plain]


@every_method
def test_symbols_do_not_affect_each_other(method, market):
    own = np.flatnonzero(np.array(market.symbol) == "SIM002")
    alone = scanned(market[own], method=method)[0]
    assert alone
    assert alone == [e for e in scanned(market, method=method)[0] if e.symbol == "SIM002"]


@every_method
def test_the_score_does_not_saturate(method):
    def score(size):
        bars = series(prices([*noise(1010), size, *noise(50)]))
        return scanned(bars, method=method)[1][["score", "jump"]][1010]

    found = [score(size) for size in (0.001, 0.04, 0.1, 0.5)]
    assert [int(each["jump"]) for each in found] == [0, 1, 1, 1]
    assert (np.diff([each["score"] for each in found]) > 0).all()


@every_method
def test_a_stage_keeps_nothing_outside_its_state_and_changes_no_bar(method, market):
    used, fresh = engine(method=method), engine(method=method)
    for stage in used.detectors.active:

        def detect(state, features, own=stage.detect):
            before = features.bars.tobytes(), features.profiles.tobytes()
            findings = own(state, features)
            assert (features.bars.tobytes(), features.profiles.tobytes()) == before
            return findings

        stage.detect = detect
    used.push(market[::2])
    restore_state(used, dump_state(fresh))
    assert everything([used.push(market)]) == everything([fresh.push(market)])


@every_method
def test_each_alert_is_settled_once_and_no_event_repeats(method, market):
    paths = {}
    for event in engine(method=method).push(market).events:
        paths.setdefault(event.id, []).append(event)
        assert 0 <= event.probability <= 1
    recent = format_time(int(market.time[-100]))
    found = {tuple(e.status for e in path) for path in paths.values() if path[0].time < recent}
    assert found <= {("provisional", "confirmed"), ("provisional", "retracted"), ("confirmed",)}
    assert found


@pytest.mark.slow
def test_the_compiled_kernels_match_plain_python():
    """With the JIT off, NumPy also checks every index."""
    script = (
        "from tests.support.markets import *\n"
        f"events, _ = scanned(simulated(symbols=2, bars=420, settings={MESSY}))\n"
        "for event in events: print(event.id, event.status, f'{event.probability:.1f}')"
    )
    compiled, plain = (
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": off}
        )
        for off in "01"
    )
    assert b"confirmed" in compiled
    assert compiled == plain
