"""What a trader must hear of."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.networks.calibration import log_odds
from jumpwatch.detector.networks.model import Architecture, Calibration
from jumpwatch.shipped import load_model
from jumpwatch.training.examples import untrained_model
from tests.support.markets import SIGMA, joined, noise, prices, scanned, series, story, upheld
from tests.support.tools import shared

ALWAYS = {"calendar": "24/7"}
FIRST_MODEL = Path(__file__).parents[2] / "stored/format1/model"


@pytest.mark.parametrize("volatility", [1, 2, 4, 8])
def test_post_jump_volatility_never_retracts_a_jump(volatility):
    for seed in range(5):
        returns = [*noise(1060, seed), 7.5 * SIGMA, SIGMA, *volatility * noise(20, seed + 1)]
        scores = scanned(series(prices(returns)))[1]
        assert scores["alert"][1060] == scores["jump"][1060] == 1


def test_the_first_bar_of_news_hides_no_larger_one():
    returns = [*noise(1060), *SIGMA * np.array([9, 14, 20]), *4 * noise(20, seed=3)]
    assert scanned(series(prices(returns)))[1]["jump"][1060:1063].all()


@pytest.mark.parametrize(
    "model", [load_model(), load_model(FIRST_MODEL), untrained_model(Architecture())]
)
def test_a_huge_bar_is_lost_to_no_model_and_to_no_time_of_day_factor(model):
    days, slot = 40, 375
    returns = noise(720 * days)
    returns[slot::720] = 7 * SIGMA * np.resize([1, -1], days)
    at = 720 * (days - 1) + slot
    returns[at], returns[at + 1 : at + 9] = 10 * SIGMA, 4 * noise(8, seed=3)
    bars = series(prices(returns), **ALWAYS)
    outcome = Engine(EngineConfig(**ALWAYS), model).push(bars)
    own = [e for e in outcome.events if e.kind == "jump" and e.price == bars.close[at]]
    assert [event.status for event in own] == ["provisional", "confirmed"]
    assert own[0].scores["local"] < 3 < 8 < own[0].scores["day"]


def test_a_shock_at_an_exchange_gets_even_odds_and_no_more_until_it_is_huge():
    doubter = Calibration(bias=-10.0, weights={}, huge=8.0, huge_at_exchange=5.2)
    size = np.array([4.0, 5.2, 7.0, 16.0])
    odds = np.exp(log_odds(doubter, {"day": size}, size, exchange=True))
    assert odds == pytest.approx([0, 1, 1, 8], abs=0.01)
    assert (log_odds(doubter, {"day": size}, size)[:3] < -3).all()


def test_a_large_opening_is_told_in_a_crisis_too_and_a_usual_one_is_not():
    returns = noise(195 * 110)
    returns[195 * 100 :] *= 5
    returns[::195] = 0.006 * np.resize([1, -0.7, 1.4, -1, 0.4], 110)
    returns[195 * 100 :: 195] = [0.03, -0.03, 0.035, 0.03, -0.03, 0.03, 0.03, -0.03, -0.06, 0.03]
    gaps = [e for e in scanned(series(prices(returns)))[0] if e.kind == "gap"]
    assert story(gaps) == upheld("gap", "overnight")
    assert [round(e.log_return, 2) for e in gaps] == [-0.06] * 2
    assert abs(gaps[0].scores["gap"]) < 4 < 8 < abs(gaps[0].scores["opening"]) < 12
    returns[::195] = 0.05 * np.resize([1, -0.7, 1.4, -1, 0.4], 110)
    assert all(e.time < "2024-02" for e in scanned(series(prices(returns)))[0] if e.kind == "gap")


@pytest.mark.parametrize("method", ["combined", "lm"])
@pytest.mark.parametrize(("ratio", "split"), [(0.25, "4:1"), (10, "1:10"), (0.8, None)])
def test_a_split_is_marked_in_daily_bars(method, ratio, split):
    bars = series(prices([*10 * noise(200), np.log(ratio), *10 * noise(20)]), interval="1d")
    events = scanned(bars, interval="1d", method=method)[0]
    assert story(events)[-1] == ("jump", "confirmed", split and "possible_split")
    assert {event.split for event in events} == {split}


def test_the_tariff_pause_of_april_2025():
    with gzip.open(shared("data/news/stocks_2m_2024-2025.csv.gz")) as file:
        bars = pd.read_csv(file, usecols=["symbol", "time", "close"])
    events, _ = jumpwatch.scan(bars[bars["time"].between("2025-02", "2025-04-10")])
    last = events.drop_duplicates("id", keep="last")
    last = last[last["time"].between("2025-04-09 17:18Z", "2025-04-09 17:28Z")]
    kept = last[(last["status"] == "confirmed") & (last["kind"] != "market")]
    assert kept["symbol"].nunique() == 14
    assert (kept["time"] == "2025-04-09 17:18Z").sum() >= 13
    assert (kept["kind"] == "move").sum() >= 12
    assert kept["return"].max() > 0.08


@pytest.mark.parametrize(("move", "told"), [(0.04, False), (0.05, True)])
def test_five_percent_across_missing_bars_is_told_at_fewer_sigma(move, told):
    bars = series(prices([*4 * noise(1060), *[0] * 11, move, *4 * noise(20)]))
    events = scanned(joined([bars[:1060], bars[1071:]]))[0]
    assert story(events) == [("gap", "confirmed", "missing_bars")] * told
