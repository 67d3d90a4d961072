"""Which series of a file are judged by differences, and how their changes are shown."""

import json

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from tests.support.markets import noise, prices

pytestmark = pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")

DAYS = 1500
DATES = pd.bdate_range("2015-01-05", periods=DAYS, tz="UTC")
STEPS, SHARE = noise(DAYS) * 1000, prices(noise(DAYS) * 10)


def wandering(step, middle, pull=0.01):
    values = [middle]
    for each in STEPS[1:]:
        values.append(values[-1] + pull * (middle - values[-1]) + step * each)
    return np.array(values)


def with_values(closes, at, value):
    closes = closes.copy()
    closes[at] = value
    return closes


SPREAD = wandering(0.03, 0.2).round(2)
SPREAD[1000:] -= 0.5
SERIES = {
    "spread": (SPREAD, True),
    "always negative": (wandering(0.02, -3), True),
    "rate at the floor": (np.abs(wandering(0.03, 0.2)).round(3) + 0.001, True),
    "power, now and then below zero": (wandering(9, 42, 0.2).round(2), True),
    "share": (SHARE, False),
    "share with zeros for holidays": (with_values(SHARE, slice(5, None, 4), 0), False),
    "share with placeholders": (with_values(SHARE, slice(5, None, 9), -1), False),
    "share with lost signs": (SHARE * np.where(np.arange(DAYS) % 7 == 3, -1, 1), False),
    "share with bad rows": (with_values(SHARE, [200, 500, 800, 900], -3), False),
    "oil": (with_values(SHARE / np.where(np.arange(DAYS) > 700, 2, 1), 700, -37), False),
    "coin that rises and collapses": (prices(0.1 * STEPS + 0.02 * np.linspace(1, -1, DAYS)), False),
    "failing bank": (np.r_[SHARE[:-9], 31, 8.1, 5.7, 4.2, 3.1, 4.4, 3.5, 2, 0.33], False),
    "failed coin": (np.r_[SHARE[:-60], prices(0.4 * STEPS[:60], 0.003)], False),
    "coin of a few ticks": (1e-8 * np.rint(np.abs(wandering(0.7, 3, 0.2)) + 1), False),
    "fear index": (np.exp(wandering(0.08, 3)), False),
}


@pytest.mark.parametrize("name", SERIES)
def test_differences_are_chosen_only_where_the_prices_call_for_them(name):
    closes, expected = SERIES[name]
    frame = pd.DataFrame({"date": DATES, "close": closes}).sample(frac=1, random_state=0)
    scores = jumpwatch.scan(frame).scores
    assert np.allclose(scores["return"][1:], np.diff(scores.close), atol=1e-12) == expected
    assert any("by differences" in note for note in scores.attrs["reading"]["notes"]) == expected
    if expected:
        np.testing.assert_array_equal(scores.close, closes)


@pytest.fixture
def file(tmp_path):
    share = SHARE * np.where(np.arange(DAYS) >= 1200, 1.2, 1)
    frame = pd.DataFrame({"date": DATES.date, "T10Y2Y": SPREAD.round(2), "SPY": share})
    frame.to_csv(path := tmp_path / "rates.csv", index=False)
    return path


def test_a_spread_beside_a_share_is_told_in_its_own_units(cli, file):
    assert (SPREAD == 0).any()
    fall = round(SPREAD[1000] - SPREAD[999], 2)
    result = cli("scan", file)
    assert "judged T10Y2Y by differences" in result.stderr
    assert "skipped" not in result.stderr
    spread, share = (line.split() for line in result.stdout.splitlines()[1:])
    assert (spread[1], spread[5]) == ("T10Y2Y", str(fall))
    assert (share[1], share[5][-1]) == ("SPY", "%")

    lines = cli("scan", file, "--messages", "--format", "jsonl").stdout.splitlines()
    message = next(each for each in map(json.loads, lines) if "T10Y2Y" in each["title"])
    assert message["title"].startswith(f"T10Y2Y −{-fall} on ")
    assert "%" not in message["title"] + message["body"]


def test_the_flag_overrides_the_choice(cli, file):
    def in_differences(*flags):
        lines = cli("scan", file, "--format", "jsonl", *flags).stdout.splitlines()
        events = [each for each in map(json.loads, lines) if each["model"] != "file"]
        return {event["symbol"] for event in events if "difference" in event}

    assert in_differences("--differences", "S*") == {"SPY", "T10Y2Y"}
    assert in_differences("--differences", "S*", "--differences", "none") == {"SPY"}
    assert in_differences("--differences", "none") == set()


@pytest.mark.filterwarnings("error::jumpwatch.DataWarning")
def test_only_a_choice_that_the_user_did_not_make_is_warned_of():
    series = pd.Series(SPREAD, DATES, name="T10Y2Y")
    with pytest.warns(jumpwatch.DataWarning, match="judged T10Y2Y by differences"):
        chosen = jumpwatch.scan(series).events
    pd.testing.assert_frame_equal(jumpwatch.scan(series, differences="T10*").events, chosen)


def test_daily_measures_are_in_the_price_s_units_and_lack_the_swap_variance_test():
    closes = (20 * noise(3 * 720)).cumsum()
    closes[1000:] -= 0.5
    days = jumpwatch.daily(closes, differences="*")
    assert days.rv[1] == pytest.approx((np.diff(closes)[719:1439] ** 2).sum())
    assert (days.bns_jump.tolist(), days.jo.isna().all()) == ([False, True, False], True)
    assert days.events[1] == f"09:20Z jump {closes[1000] - closes[999]:.5g}"


def test_evaluate_plants_jumps_in_differences(cli, file, tmp_path):
    closes = (20 * noise(6000)).cumsum()
    stamps = pd.date_range("2024-01-01", periods=6000, freq="2min", tz="UTC")
    pd.DataFrame({"time": stamps, "close": closes - closes.mean()}).to_csv(tmp_path / "a.csv")
    result = cli("evaluate", tmp_path / "a.csv", "--method", "lm", "--format", "json")
    assert json.loads(result.stdout)["lm"]["ap"]["value"] > 0.9
    assert "evaluate them apart" in cli("evaluate", file, status=2).stderr


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_spread_keeps_its_candles_beside_a_share_that_is_adjusted():
    closes = {"SPREAD": SPREAD, "SHARE": SHARE * np.where(np.arange(DAYS) < 500, 100, 1)}
    frame = pd.concat(
        pd.DataFrame({"date": DATES, "symbol": name, "high": own + 0.01, "low": own, "close": own})
        for name, own in closes.items()
    )
    events = jumpwatch.scan(frame).events
    assert "unit_change" in {*events.reason.dropna()}
    jump = events[(events.symbol == "SPREAD") & (events.kind == "jump")].iloc[-1]
    assert jump.low == SPREAD[1000] < 0
