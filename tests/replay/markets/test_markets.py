import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.markets.base import BAD_PRINT, JUMP
from jumpwatch.replay.markets.simulation import MARKETS, Simulation

OFF = "open_peak close_peak waves news overnight slow_swing daily_swing fast_swing feedback "
OFF += "burst_rate tails autocorrelation jump_rate jump_excitation jump_volatility "
OFF += "market_jump_share tick stale_rate missing_rate bad_print_rate "
OFF += "release_rate news_rate gradual_share"


def frame(size=1 << 16, **fields):
    parts = [
        pd.DataFrame(
            {"symbol": c.bars.symbol, "time": c.bars.time, "close": c.bars.close, "truth": c.truth}
        )
        for c in Simulation(**fields).chunks(size)
    ]
    bars = pd.concat(parts, ignore_index=True)
    bars["r"] = np.log(bars.close).groupby(bars.symbol).diff()
    bars["slot"] = bars.groupby("symbol").cumcount() % 195
    return bars


@pytest.mark.parametrize("market", MARKETS)
def test_the_seed_decides_and_the_chunk_size_does_not(market):
    fields = {"market": market, "symbols": 3, "bars": 500}
    pd.testing.assert_frame_equal(frame(**fields), frame(size=50, **fields))
    assert not frame(**fields).close.equals(frame(seed=1, **fields).close)
    assert frame(**fields).time.is_monotonic_increasing


@pytest.mark.parametrize("market", ["merton", "bates", "svjj"])
def test_textbook_markets_have_the_stated_variance_and_true_labels(market):
    settings = {
        "variance": "0.09",
        "jumps_per_year": "250",
        "jump_mean": "0.03",
        "jump_deviation": "0",
    }
    settings |= {"variance_jump": "0"} if market == "svjj" else {}
    bars = frame(market=market, symbols=40, bars=2500, settings=settings)
    assert bars.r[bars.truth != JUMP].std() == pytest.approx(0.3 / (250 * 195) ** 0.5, rel=0.02)
    assert (bars.truth == JUMP).mean() == pytest.approx(1 / 195, rel=0.15)
    assert ((bars.r > 0.015) == (bars.truth == JUMP)).all()


def test_only_svjj_jumps_raise_the_variance():
    def late_over_early(market, **settings):
        bars = frame(market=market, symbols=20, settings={"jumps_per_year": "500", **settings})
        calm = bars.r[bars.truth != JUMP]
        return calm[-5000:].std() / calm[:1000].std()

    assert late_over_early("bates") < 1.2 < 1.5 < late_over_early("svjj", variance_jump="0.05")


def ordinary(bars):
    return bars.r[(bars.slot > 0) & (bars.truth == 0)]


def clustering(bars, lag=1):
    return bars.r.abs().corr(bars.r.abs().groupby(bars.symbol).shift(lag))


def jumps_soon_after_jumps(bars):
    jump = bars.truth == JUMP
    return (bars[jump].groupby("symbol").time.diff() < 20 * 120e9).mean()


@pytest.mark.parametrize(
    ("feature", "measure", "level"),
    [
        ({"open_peak": 2}, lambda b: b.r[b.slot.between(1, 5)].std() / b.r.std(), 1.5),
        ({"close_peak": 2}, lambda b: b.r[b.slot == 194].std() / b.r.std(), 1.5),
        ({"waves": 1}, lambda b: b.r.groupby([b.symbol, b.slot // 8]).std().max() / b.r.std(), 1.4),
        ({"news": 5}, lambda b: b.r.groupby([b.symbol, b.slot]).std().max() / b.r.std(), 2.2),
        ({"overnight": 0.5}, lambda b: b.r[b.slot == 0].std() / ordinary(b).std(), 3),
        ({"slow_swing": 0.5}, lambda b: clustering(b, 400), 0.05),
        ({"daily_swing": 0.5}, lambda b: clustering(b, 30), 0.05),
        ({"fast_swing": 0.5}, clustering, 0.05),
        ({"feedback": 0.15}, clustering, 0.05),
        ({"burst_rate": 0.01}, clustering, 0.05),
        ({"tails": 0.2}, lambda b: b.r.kurt(), 1),
        ({"autocorrelation": 0.4}, lambda b: b.r.corr(b.r.groupby(b.symbol).shift()), 0.3),
        ({"jump_rate": 0.003, "jump_excitation": 0.6}, jumps_soon_after_jumps, 0.2),
        (
            {"jump_rate": 1e-9, "market_jump_share": 1},
            lambda b: (b.truth == JUMP).groupby(b.time).mean().max(),
            0.8,
        ),
        (
            {"jump_rate": 1e-9, "release_rate": 0.5},
            lambda b: ((b.truth == JUMP) & (b.time % 1800e9 == 0)).sum(),
            100,
        ),
        ({"jump_rate": 1e-9, "news_rate": 0.002}, lambda b: (b.truth == JUMP).sum(), 100),
        (
            {"jump_rate": 1e-9, "news_rate": 0.002, "aftermath": 0, "gradual_share": 1},
            lambda b: b.r.corr(b.r.groupby(b.symbol).shift()),
            0.05,
        ),
        ({"tick": 0.05}, lambda b: np.isclose(b.close * 20, (b.close * 20).round()).mean(), 0.999),
        ({"stale_rate": 0.05}, lambda b: (b.r == 0).mean(), 0.04),
        ({"missing_rate": 0.05}, lambda b: 1 - len(b) / 120_000, 0.04),
        ({"bad_print_rate": 0.01}, lambda b: (b.truth == BAD_PRINT).mean(), 0.005),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_each_realistic_feature_is_a_setting(feature, measure, level):
    def market(**changes):
        settings = dict.fromkeys(OFF.split(), 0) | {"volatility": 0.3} | changes
        return frame(
            market="realistic", bars=12_000, settings={k: str(v) for k, v in settings.items()}
        )

    *others, _ = feature.items()
    assert measure(market(**dict(others))) < level < measure(market(**feature))


def test_news_has_the_aftermath_of_real_news():
    """After real news of about 11 σ, the medians are 3.5, 3.0, 2.3 and 1.9 times the σ before."""
    settings = dict.fromkeys(OFF.split(), "0") | {"jump_rate": "1e-9", "news_rate": "0.001"}
    bars = frame(market="realistic", calendar="24/7", symbols=60, bars=8000, settings=settings)
    sizes = bars.pivot(index="time", columns="symbol", values="r").abs()
    before = sizes.rolling(30).mean().shift()
    news = (sizes / before / 1.25).apply(lambda size: size.between(8, 15)).to_numpy()
    assert news.sum() > 80
    for first, last, real in ((2, 4, 3.0), (5, 8, 2.3), (9, 30, 1.9)):
        after = sizes.rolling(last + 1 - first).mean().shift(-last) / before
        assert np.nanmedian(after.to_numpy()[news]) == pytest.approx(real, rel=0.2)
    labels = bars.pivot(index="time", columns="symbol", values="truth").to_numpy()
    assert (labels[news] == JUMP).mean() > 0.9


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"market": "moon"}, "merton"),
        ({"settings": {"tick": "1"}}, "no setting 'tick'"),
        ({"settings": {"variance": "high"}}, "must be a number"),
        ({"settings": {"correlation": "2"}}, "from -1 to 1"),
        ({"interval": "1d", "bars": 50_000}, "2099"),
    ],
)
def test_bad_settings_name_their_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        frame(**fields)


def test_garch_volatility_follows_falls_and_a_day_far_in_the_tail_is_a_jump():
    daily = {"market": "garch", "interval": "1d", "symbols": 30, "bars": 2000}
    settings = {"volatility": "0.5", "slow_swing": "0", "reversion": "0", "leverage": "0.9"}
    bars = frame(**daily, settings=settings | {"jump_rate": "0", "tails": "0"})
    assert bars.r.std() == pytest.approx(0.5 / 250**0.5, rel=0.1)
    before = bars.r.groupby(bars.symbol).shift()
    assert bars.r[before < -0.05].std() > 1.1 * bars.r[before > 0.05].std()
    assert clustering(bars) > 0.1
    assert not (bars.truth == JUMP).any()

    bars = frame(**daily, settings=settings | {"jump_rate": "1e-9", "tails": "0.3"})
    size = bars.r.abs() / bars.groupby("symbol").r.transform(lambda r: r.rolling(60).std().shift())
    assert (bars.truth[size > 6.5] == JUMP).mean() > 0.9
    assert (bars.truth[size < 3.5] == JUMP).mean() < 1e-4
