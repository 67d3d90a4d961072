import numpy as np
import pytest

from jumpwatch.detector.times import format_time
from jumpwatch.replay.markets.base import JUMP, SPIKE, STRAY
from jumpwatch.replay.markets.simulation import MARKETS, Simulation
from tests.support.markets import engine, simulated


def whole(**fields):
    (chunk,) = Simulation(**fields).chunks(1 << 30)
    return chunk


@pytest.mark.parametrize("market", MARKETS)
def test_no_candle_contradicts_itself_and_the_chunks_change_none(market):
    bars = whole(market=market, symbols=40, bars=2000).bars
    assert engine().push(bars).bad_candles == 0
    np.testing.assert_array_equal(simulated(market, symbols=40, bars=2000).high, bars.high)


def test_the_range_is_that_of_a_brownian_path():
    chunk = whole(market="merton", symbols=5, bars=4000, settings={"jumps_per_year": "0"})
    ranges = np.log(chunk.bars.high / chunk.bars.low) / chunk.sigma
    assert ranges.mean() == pytest.approx(np.sqrt(8 / np.pi), rel=0.02)


def test_the_candles_settings_change_no_close():
    plain, other = (simulated(settings=each) for each in ({}, {"trades": "2", "spike_rate": "0.1"}))
    np.testing.assert_array_equal(plain.close, other.close)
    assert (plain.high != other.high).any()


def test_the_engine_tells_simulated_spikes_from_stray_trades():
    rates = {"spike_rate": "0.002", "stray_rate": "0.002", "stale_rate": "0"}
    chunk = whole(market="realistic", symbols=30, bars=3000, settings=rates)
    events = engine().push(chunk.bars).events
    kept = {(e.symbol, e.time) for e in events if (e.kind, e.status) == ("spike", "confirmed")}

    def share(truth):
        some = chunk.bars[np.flatnonzero(chunk.truth == truth)]
        keys = zip(some.symbol, map(format_time, some.time.tolist()), strict=True)
        return np.mean([key in kept for key in keys])

    assert share(SPIKE) > 0.8
    assert max(share(STRAY), share(JUMP)) < 0.1
