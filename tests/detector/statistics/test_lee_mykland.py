import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jumpwatch.detector.statistics.lee_mykland import critical_value, default_window
from tests import naive
from tests.support.markets import candles, noise, prices, scanned, series, story
from tests.support.tools import shared

ALWAYS = {"calendar": "24/7"}


def lm_and_returns(returns, window):
    bars = candles(prices([0, *returns]), **ALWAYS)  # Their ranges show that no close is frozen.
    _, scores = scanned(bars, method="lm", window=window, **ALWAYS)
    return scores["lm"][1:], scores["return"][1:]


def test_equals_the_r_reference(cli, tmp_path):
    path, out = shared("data/reference/lm_window120.csv"), tmp_path / "scores.csv"
    options = ["--method", "lm", "--window", 120, "--interval", "1m", "--calendar", "24/7"]
    cli("scan", path, *options, "--scores", out)
    expected = pd.read_csv(path).lm.dropna()
    assert len(expected) > 250
    np.testing.assert_allclose(pd.read_csv(out).lm[expected.index], expected, rtol=0, atol=1e-9)


@given(
    st.lists(st.just(0.0) | st.floats(-0.01, 0.01) | st.floats(-3, 3), min_size=1, max_size=150),
    st.integers(3, 40),
)
def test_equals_the_naive_statistic(returns, window):
    lm, seen = lm_and_returns(returns, window)
    np.testing.assert_allclose(lm, naive.lee_mykland(seen, window), rtol=1e-11)


def test_the_sum_does_not_drift_after_huge_returns():
    returns = [*[40, -40] * 25, *[0] * 300, *noise(300) * 1e-6]
    lm, seen = lm_and_returns(returns, 50)
    assert np.isnan(lm[110:350]).all()
    assert np.isfinite(lm[360:]).all()
    np.testing.assert_allclose(lm, naive.lee_mykland(seen, 50), rtol=1e-11)


def test_gaps_are_left_out_and_the_window_runs_across_days():
    returns = noise(600)
    returns[195::195] = 0.1
    events, scores = scanned(series(prices(returns)), method="lm", window=100)
    within = np.arange(600) % 195 > 0
    assert np.isnan(scores["lm"][~within]).all()
    np.testing.assert_allclose(scores["lm"][within], naive.lee_mykland(returns[within], 100), 1e-6)
    assert {event.kind for event in events} == {"gap"}


def test_published_constants():
    assert critical_value(390, 0.01) == pytest.approx(4.36179858, abs=1e-8)
    assert default_window(195) == 222


@pytest.mark.parametrize(("alpha", "expected"), [(0.01, [("jump", "confirmed", None)]), (1e-9, [])])
def test_alpha_sets_the_threshold_and_the_verdict_is_final_at_once(alpha, expected):
    bars = series(prices([*noise(500), 0.006]), **ALWAYS)
    assert story(scanned(bars, method="lm", alpha=alpha, **ALWAYS)[0]) == expected
