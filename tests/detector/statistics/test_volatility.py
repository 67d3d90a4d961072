"""The statistics behind the local σ and the day's σ, against their definitions."""

import numpy as np
import pytest

from jumpwatch.detector.sessions.grid import MISSING, OVERNIGHT, WEEKEND
from jumpwatch.detector.statistics.gaps import gap_probability
from tests import naive
from tests.support.markets import SIGMA, candles, engine, joined, noise, prices, series, times

ROOT_HALF_PI = np.sqrt(np.pi / 2)


def features(bars, **settings):
    detector = engine(**settings)
    table = np.concatenate(detector.push(bars).bars)
    return table, detector.symbols.used("measure")["statistics"][0]


@pytest.fixture(scope="module")
def ordinary():
    """Heavy tails and changing volatility. Large returns are all rises, so none is undone."""
    rng = np.random.default_rng(1)
    returns = SIGMA * rng.standard_t(4, 4000) * np.exp(0.5 * np.sin(np.arange(4000) / 150))
    returns = np.where(returns < 0, returns.clip(-1.2 * SIGMA), returns)
    returns[:60], returns[100::37] = noise(60), 0
    bars, state = features(series(prices(returns), calendar="24/7"), calendar="24/7")
    assert not bars["undoes"].any()
    return bars[1:], state["volatility"]


def means(bars):
    """The clipped sizes, and their EWMAs at the four speeds."""
    sizes = np.abs(bars["return"] / bars["factor"])
    sizes[6:] *= np.minimum(1, 3.5 / np.abs(bars["z"][6:]).clip(1e-9))
    return sizes, [naive.ewma(sizes, naive.half_life(n)) for n in (5, 25, 150, 600)]


def test_the_local_sigma_mixes_three_clipped_means(ordinary):
    bars, state = ordinary
    sizes, (fast, medium, slow, steady) = means(bars)
    expected = ROOT_HALF_PI * (0.3 * fast + 0.4 * medium + 0.3 * slow)[47:-1] * bars["factor"][48:]
    assert (np.abs(bars["z"]) > 3.5).sum() > 20
    assert np.isnan(bars["sigma"][:48]).all()
    np.testing.assert_allclose(bars["sigma"][48:], expected, rtol=1e-6)
    np.testing.assert_allclose(bars["z"][48:], bars["return"][48:] / expected, rtol=1e-6)
    plain = naive.ewma(sizes * bars["factor"], naive.half_life(600))
    assert (state["steady"], state["plain"]) == pytest.approx((steady[-1], plain[-1]))


def test_the_profile_holds_weighted_shares(ordinary):
    bars, state = ordinary
    _, (fast, medium, slow, _) = means(bars)
    size, clipped = np.abs(bars["z"]), bars["z"].clip(-2.5, 2.5)
    expected = {
        "fast_swing": (np.abs(fast - medium) / (fast + medium), 2000),
        "slow_swing": (np.abs(medium - slow) / (medium + slow), 2000),
        "small_share": (size < 0.5, 2000),
        "over_2_share": (size > 2.2, 2000),
        "over_3_share": (size > 3.2, 2000),
        "over_5_share": (size > 5, 2000),
        "recent_large_share": (size > 3.2, 150),
        "zero_share": (size == 0, 150),
        "autocorrelation": (np.r_[[0] * 7, clipped[7:] * clipped[6:-1]], 2000),
    }
    for name, (values, half_life) in expected.items():
        found = naive.ewma(np.r_[[0] * 6, values[6:]], naive.half_life(half_life))[-1]
        assert state[name] == pytest.approx(found, rel=1e-3), name


def test_the_days_sigma_is_the_larger_of_two_means(ordinary):
    bars, _ = ordinary
    sizes = np.abs(bars["return"] * np.fmin(1, 12 / np.abs(bars["day_z"]).clip(1e-9)))
    recent, week = (naive.ewma(sizes, 1 / n)[47:-1] for n in (16, 2.5 * 720))
    assert 0.2 < (recent > week).mean() < 0.8
    expected = bars["return"][48:] / (ROOT_HALF_PI * np.maximum(recent, week))
    np.testing.assert_allclose(bars["day_z"][48:], expected, rtol=1e-5)


@pytest.mark.parametrize(("moves", "first_warm"), [(48, 49), (12, 49), (11, None)])
def test_a_symbol_is_warm_after_48_returns_with_12_moves(moves, first_warm):
    returns = np.zeros(50)
    returns[1 : 49 : 4 if moves < 48 else 1][:moves] = SIGMA
    detector = engine()
    warm = detector.push(series(prices(returns))).bars[0]["warm"]
    assert np.flatnonzero(warm).tolist() == ([first_warm] if first_warm else [])
    assert detector.warm().tolist() == [bool(first_warm)]


def test_sigma_stays_above_the_tick_and_widens_while_the_price_is_stuck():
    bars, _ = features(series(20 + 0.01 * (np.arange(190) // 4 % 2)))
    assert np.abs(bars["z"][60:]).max() <= 1 / 0.6 + 1e-3
    assert np.nanmax(np.abs(bars["day_z"])) <= 1 / 0.6 + 1e-3
    returns = [*noise(700), *[0] * 17, SIGMA]  # Candles with ranges are not frozen.
    bars, state = features(candles(prices(returns), calendar="24/7"), calendar="24/7")
    widening = np.sqrt(16 * (1 - 3 * naive.half_life(150)))
    assert bars["sigma"][-1] / bars["sigma"][-15] == pytest.approx(widening / 2**0.5, rel=0.02)
    assert state["volatility"]["count"] == 699 + 3 + 1


def test_a_move_across_missing_bars_is_in_the_sigma_of_their_slots():
    whole = series(prices(noise(195 * 5 + 30)))
    at = 195 * 5 + 2
    full, _ = features(whole)
    bars, _ = features(joined([whole[:at], whole[at + 9 :]]))
    assert (bars["after"][at], bars["span"][at]) == (MISSING, 10)
    sigma = full["sigma"][at] / full["factor"][at] * np.linalg.norm(full["factor"][at : at + 10])
    assert bars["z"][at] == pytest.approx(bars["return"][at] / sigma, rel=1e-5)


def test_nights_and_weekends_each_have_a_usual_size_and_one_outlier_barely_moves_it():
    stamps = times(195 * 260)
    returns = noise(len(stamps))
    after = features(series(prices(returns), stamps))[0]["after"]
    returns[after == OVERNIGHT], returns[after == WEEKEND] = 0.008, 0.02
    returns[np.flatnonzero(after == OVERNIGHT)[150]] = 1
    bars, _ = features(series(prices(returns), stamps))
    later = bars[195 * 230 :]
    for kind in (OVERNIGHT, WEEKEND):
        assert later["z"][later["after"] == kind].mean() == pytest.approx(1 / ROOT_HALF_PI, rel=0.1)


def test_a_gaps_probability_is_the_posterior_of_its_stated_model():
    z = np.array([0, -1, 3, 5.3, -40])
    np.testing.assert_allclose(gap_probability(z), naive.gap_probability(z))
