"""Open, high, low and volume on their way through admission."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.times import MINUTE, SECOND
from tests.support.markets import at, candles, engine, joined, noise, prices, series, times

COLUMNS = ["time", "close", *CANDLE_COLUMNS]
MERGES = {"close": "last", "open": "first", "high": "max", "low": "min", "volume": "sum"}


def completed(*outcomes):
    return pd.DataFrame(np.concatenate([bars for each in outcomes for bars in each.bars])[COLUMNS])


def merged(table, length):
    return table.groupby(table["time"] // length * length).agg(MERGES).reset_index()


def test_finer_candles_merge_even_across_a_restart_in_the_middle_of_a_bar():
    bars = candles(prices(noise(300)), interval="1m")
    first, second = engine(interval="5m"), engine(interval="5m")
    early = first.push(bars[:153])
    restore_state(second, dump_state(first))
    table = pd.DataFrame({"time": bars.time, "close": bars.close} | bars.candle_columns())
    found = completed(early, second.push(bars[153:]))
    pd.testing.assert_frame_equal(found, merged(table, 5 * MINUTE))


def test_trades_make_candles_in_whatever_order_they_come():
    rng = np.random.default_rng(0)
    stamps = at("2024-01-02T00:00:00") + np.sort(rng.integers(20 * MINUTE, size=4000))
    trades = replace(series(prices(noise(4000)), stamps), volume=rng.integers(1, 99, 4000) * 1.0)
    arrival = np.argsort(stamps + (np.arange(4000) > 5) * rng.integers(SECOND, size=4000))
    table = pd.DataFrame(dict.fromkeys(MERGES, trades.close) | {"volume": trades.volume})
    found = completed(engine(calendar="24/7").push(trades[arrival]))
    pd.testing.assert_frame_equal(found, merged(table.assign(time=stamps), 2 * MINUTE)[:9])


def test_the_closes_of_finer_bars_make_no_candle():
    found = completed(engine().push(series(prices(noise(100)), interval="1m")))
    assert len(found) == 50
    assert found[list(CANDLE_COLUMNS)].isna().all(axis=None)


def test_a_bar_that_is_held_after_an_outage_keeps_its_candle():
    bars = candles(prices(noise(60)), np.delete(times(160), slice(30, 130)))
    assert completed(engine().push(bars))["high"].tolist() == bars.high.tolist()


@pytest.mark.parametrize(
    ("name", "value"),
    [("high", 50), ("low", 0), ("low", 200), ("open", 200), ("volume", -1), ("high", np.inf)],
)
def test_a_contradictory_candle_is_counted_and_judged_by_its_close(name, value):
    bars = candles(prices([*noise(300), 0.03, *noise(20)]))
    getattr(bars, name)[300] = value
    outcome = engine().push(joined([bars[:301], bars[300:]]))  # Its duplicate is not counted.
    assert (outcome.bad_candles, len(outcome.rejections)) == (1, 1)
    found = [(e.kind, e.status, e.price, e.high, e.volume) for e in outcome.events]
    assert found == [
        ("jump", status, bars.close[300], None, None) for status in ("provisional", "confirmed")
    ]
    np.testing.assert_equal(getattr(bars, name)[300], value)  # The caller's own is left alone.


def test_a_close_copied_into_the_candle_changes_no_verdict_and_nor_does_volume():
    returns = noise(2000)
    returns[300::100] = np.linspace(0.003, 0.008, 17)
    whole = candles(prices(returns))

    def verdicts(bars):
        return [(e.id, e.status, e.probability) for e in engine().push(bars).events]

    flat = replace(whole, open=whole.close, high=whole.close, low=whole.close)
    assert verdicts(flat) == verdicts(whole.closes_only()) != []
    assert verdicts(whole) == verdicts(replace(whole, volume=None)) != verdicts(flat)
