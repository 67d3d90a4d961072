import json

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from tests.support.markets import noise, prices

pytestmark = pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")

DATES = pd.bdate_range("2022-01-03", periods=300, tz="UTC")
RETURNS = noise(300) * 8
RETURNS[250] += 0.2
TRUE = prices(RETURNS, 80)
AT = np.arange(300) == 150
BEFORE = np.arange(300) < 150


def scanned(close, **columns):
    events, scores = jumpwatch.scan(pd.DataFrame({"date": DATES, "close": close, **columns}))
    np.testing.assert_array_equal(scores.close, close)
    events = events[events.status == "confirmed"].sort_values("time")
    np.testing.assert_array_equal(events.price, np.asarray(close)[DATES.get_indexer(events.time)])
    return list(
        zip(
            DATES.get_indexer(events.time),
            events.kind,
            events.reason.fillna(""),
            events.split.fillna(""),
            strict=True,
        )
    )


JUMP = 250, "jump", "", ""
CASES = {
    "dividend": (1 / 0.9, {"Dividends": AT * TRUE[149] / 9}, "dividend", ""),
    "adjusted close": (1 / 0.9, {"Adj Close": TRUE.round(2)}, "dividend", ""),
    "split": (4, {"Stock Splits": AT * 4.0}, "split", "4:1"),
    "reverse split": (0.1, {"split": np.where(AT, "1:10", "")}, "split", "1:10"),
    "split in the adjusted close": (1.5, {"adjClose": TRUE}, "split", "3:2"),
    "factor": (2, {"CFACPR": 1 + BEFORE}, "split", "2:1"),
    "roll": (0.9, {"contract": np.where(BEFORE, "CLH2", "CLM2")}, "roll", ""),
    "pence": (100, {}, "unit_change", ""),
    "pounds": (0.01, {}, "unit_change", ""),
}


@pytest.mark.parametrize("case", CASES)
def test_an_artefact_is_named_and_real_jumps_stay(case):
    factor, columns, reason, split = CASES[case]
    assert scanned(TRUE * np.where(BEFORE, factor, 1), **columns) == [
        (150, "gap", reason, split),
        JUMP,
    ]


def test_closes_that_are_adjusted_already_are_left_alone():
    assert scanned(TRUE, **{"Stock Splits": AT * 4.0, "Dividends": np.roll(AT, 9) * 6.0}) == [JUMP]


def test_news_on_the_day_of_a_split_is_still_a_jump():
    found = scanned(TRUE * np.where(np.arange(300) < 250, 4, 1), splits=np.roll(AT, 100) * 4.0)
    assert sorted(found) == [(250, "gap", "split", "4:1"), JUMP]


def test_numbers_that_change_every_day_are_no_rolls():
    assert scanned(TRUE, instrument_id=np.arange(300)) == [JUMP]


def test_a_negative_price_is_told_and_its_recovery_is_no_split():
    close = TRUE * np.where(BEFORE, 1, np.where(np.arange(300) == 151, 0.5, 0.75))
    close[150] = -37
    found = scanned(close)
    assert found[:2] == [(150, "jump", "negative_price", ""), (151, "jump", "negative_price", "")]
    assert not any(split for *_, split in found)


@pytest.mark.parametrize("false", [-999, -1, -TRUE[150]])
def test_a_placeholder_or_a_lost_sign_is_skipped(false):
    with pytest.warns(jumpwatch.DataWarning, match="skipped 1 with a price of zero or less"):
        events, _ = jumpwatch.scan(pd.Series(np.where(AT, false, TRUE), DATES))
    assert set(events.time) == {DATES[250]}


def test_the_table_and_json_name_an_artefact(cli, tmp_path):
    bars = pd.DataFrame({"date": DATES, "close": TRUE * (1 + 3 * BEFORE), "split": AT * 4.0})
    bars.to_csv(path := tmp_path / "X.csv", index=False)
    assert "  4:1 split" in cli("scan", path).stdout
    events = map(json.loads, cli("scan", path, "--format", "jsonl").stdout.splitlines())
    (split,) = (event for event in events if event["kind"] == "gap")
    assert split["change"] == pytest.approx(TRUE[150] / TRUE[149] / 4 - 1)


def test_a_roll_within_a_resampled_bar():
    stamps = pd.date_range("2024-05-04", periods=900, freq="1min", tz="UTC")
    later = np.arange(900) >= 603
    close = prices(noise(900)) * (1 + 0.05 * later)
    bars = pd.DataFrame({"time": stamps, "close": close, "instrument_id": 7 + later})
    events, scores = jumpwatch.scan(bars, interval="5m")
    assert list(zip(events.time, events.reason, strict=True)) == [(stamps[600], "roll")]
    np.testing.assert_array_equal(scores.close, close[4::5])


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("at", [20, 150, 251])
def test_one_bar_in_another_unit_is_a_bad_print(factor, at):
    close = TRUE * np.where(np.arange(300) == at, factor, 1)
    assert scanned(close) == [JUMP]
    events = jumpwatch.scan(pd.DataFrame({"date": DATES, "close": close})).events
    own = events[events.time == DATES[at]]
    assert (own.id.nunique(), own.status.tolist()) == (1, ["provisional", "retracted"])
    assert (own.reason.iloc[-1], own.price.iloc[-1]) == ("bad_print", close[at])


@pytest.mark.parametrize("wrong", [[-3], [-41.5], [-3, -2.5], [-250]])
@pytest.mark.parametrize("wildness", [1, 4])
def test_a_negative_close_that_leaves_no_trace_is_a_bad_row(wrong, wildness):
    close = prices(RETURNS * wildness)
    close[150 : 150 + len(wrong)] = wrong
    events, scores = jumpwatch.scan(pd.DataFrame({"date": DATES, "close": close}))
    assert len(scores) == 300 - len(wrong)
    assert {*events.time} == {DATES[250]}


@pytest.mark.parametrize("around", [(17, 14, 11, 10.5), (20, 20, 20, 10)], ids=["before", "after"])
def test_a_negative_close_beside_a_fall_is_real(around):
    close = TRUE * 20 / TRUE[146]
    close[147:] = np.r_[around[:3], -37, close[151:] * around[3] / close[151]]
    events = jumpwatch.scan(pd.DataFrame({"date": DATES, "close": close})).events
    (event,) = events[events.price == -37].itertuples()
    assert (event.reason, event.difference) == ("negative_price", -37 - around[2])
