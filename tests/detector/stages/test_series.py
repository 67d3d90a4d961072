import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.detector.networks.sequence import LstmStack
from jumpwatch.detector.stages import hampel, mixture
from tests.support.markets import noise, prices, scanned, series, story
from tests.support.tools import module

ALWAYS = {"calendar": "24/7"}


def two_normals(count, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 1, count) + (rng.random(count) < 0.05) * rng.normal(-6, 3, count)


def test_the_fit_is_the_maximum_that_a_general_optimiser_finds():
    optimize, stats = module("scipy.optimize"), module("scipy.stats")
    returns = two_normals(4000, 0)

    def loss(p):
        calm, jump = stats.norm(p[0], p[1]), stats.norm(p[0] + p[3], np.hypot(p[1], p[4]))
        return -np.log((1 - p[2]) * calm.pdf(returns) + p[2] * jump.pdf(returns)).sum()

    bounds = [(-1, 1), (0.5, 2), (0.01, 0.2), (-9, 0), (1, 6)]
    best = optimize.minimize(loss, [0, 1, 0.05, -6, 3], bounds=bounds, tol=1e-12)
    fit = jumpwatch.fit_mixture(returns)
    np.testing.assert_allclose(fit.parameters, best.x, atol=2e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)


def test_the_sandwich_errors_match_the_spread_between_samples():
    fits = [jumpwatch.fit_mixture(two_normals(5000, seed) / 1000) for seed in range(80)]
    spread = np.std([fit.parameters for fit in fits], axis=0)
    np.testing.assert_allclose(np.median([fit.errors for fit in fits], axis=0), spread, rtol=0.25)
    with pytest.raises(jumpwatch.InputError, match="not all equal"):
        jumpwatch.fit_mixture(np.zeros(500))


def test_the_live_mixture_uses_a_fit_to_past_bars():
    returns = two_normals(1250, 1) / 1000
    scores = scanned(series(prices([0, *returns]), **ALWAYS), method="mixture", **ALWAYS)[1][1:]
    assert np.isnan(scores["score"][: mixture.REFIT_EVERY]).all()
    expected = jumpwatch.fit_mixture(returns[:1000]).posterior(returns[1000:])
    np.testing.assert_allclose(scores["probability"][1000:], expected, atol=0.02)


def test_hampel_equals_a_rolling_median():
    returns = pd.Series(two_normals(500, 2) / 1000)
    scores = scanned(series(prices([0, *returns]), **ALWAYS), method="hampel", **ALWAYS)[1][1:]
    rolling = returns.rolling(hampel.WINDOW)
    expected = (
        (returns - rolling.median()).abs()
        / rolling.apply(lambda w: (w - w.median()).abs().median())
        / 1.4826
    )
    np.testing.assert_allclose(scores["score"], expected, atol=1e-5)
    assert (scores["jump"] == (expected > 3)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "steps", "size"), [((64, 256, 100), 10, 488_501), ((128, 128), 30, 198_273)]
)
def test_the_served_stacks_equal_keras(units, steps, size):
    module("tensorflow")
    from jumpwatch.training import networks

    networks.seed_training(0)
    bottleneck, windows = len(units) == 2, 3 * np.random.default_rng(0).normal(size=(40, steps))
    network = networks.build_stack(units, steps, bottleneck)
    weights = {name: 2 * values for name, values in networks.export_weights(network).items()}
    expected = (
        networks.import_weights(network, weights)
        .predict_on_batch(windows[:, :, None])
        .reshape(40, -1)
    )
    served = LstmStack(weights, units, bottleneck)(windows)[:, -expected.shape[1] :]
    assert network.count_params() == size
    assert expected.std() > 0.01
    np.testing.assert_allclose(served, expected, rtol=0, atol=1e-4)


def storm():
    returns = noise(1500) * 0.7
    returns[560:680] *= 4  # Across a night.
    returns[1200] = 0.012
    return series(prices(returns))


def test_a_regime_starts_and_ends_and_marks_its_bars():
    events, scores = scanned(storm()[:1100], method="regime")
    events = [event for event in events if event.kind != "move"]
    events = [event for event in events if event.kind != "swing"]
    assert story(events) == [("regime", "confirmed", "start"), ("regime", "confirmed", "end")]
    marked = np.flatnonzero(scores["jump"])
    assert 560 <= marked[0] < 572
    assert 675 < marked[-1] < 695
    assert (np.diff(marked) == 1).all()
    assert pd.Timestamp(events[0].time).value == scores["time"][marked[0]]


def test_a_regime_model_runs_beside_jump_detection():
    events, scores = scanned(storm(), auxiliary="regime")
    (jumps, plain), (regimes, periods) = scanned(storm()), scanned(storm(), method="regime")
    assert [event for event in events if event.kind != "regime"] == jumps != []
    assert (
        [event for event in events if event.kind == "regime"]
        == [e for e in regimes if e.kind == "regime"]
        != []
    )
    assert (scores["jump"] == plain["jump"]).all()
    assert (scores["regime"] == periods["jump"]).all()
