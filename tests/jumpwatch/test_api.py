import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.scanning import score_table
from tests.support.markets import engine, noise, prices, scanned, series, simulated
from tests.support.tools import module

CANDLES = simulated(symbols=3, bars=900, settings={"jump_rate": "0.01", "missing_rate": "0"})
BARS = CANDLES.closes_only()
FRAME = pd.DataFrame(
    {"symbol": BARS.symbol, "time": pd.to_datetime(BARS.time, utc=True), "close": BARS.close}
)
EVENTS, CANDLE_EVENTS = (
    [each for each in engine().push(bars).events if each.kind != "incident"]
    for bars in (BARS, CANDLES)
)
WIDE = FRAME.pivot(index="time", columns="symbol", values="close")


@pytest.mark.parametrize(
    "shape",
    [
        lambda: FRAME,
        lambda: FRAME.astype({"symbol": "category"}).set_index(["symbol", "time"]),
        lambda: FRAME.assign(time=FRAME.time.astype(str)),
        lambda: WIDE.tz_convert("America/New_York").tz_localize(None),
        lambda: pd.concat({"Open": WIDE * 2, "Close": WIDE}, axis=1),
        lambda: module("polars").from_pandas(FRAME),
    ],
    ids=["long", "indexed", "text", "wide and naive", "two levels", "polars"],
)
def test_frames(shape):
    data = shape()
    events, scores = jumpwatch.scan(data)
    assert type(events) is type(scores) is type(data)
    assert sorted(zip(events["id"], events["status"], strict=True)) == sorted(
        (e.id, e.status) for e in EVENTS
    )
    assert (len(scores), scores["jump"].sum()) == (len(BARS), scanned(BARS)[1]["jump"].sum())


def test_series_and_arrays():
    events, _ = jumpwatch.scan(WIDE["SIM001"])
    assert events["id"].tolist() == [event.id for event in EVENTS if event.symbol == "SIM001"]
    closes = prices([*noise(400), 0.02, *noise(50)])
    for data in (closes, closes.tolist(), pd.Series(closes), module("polars").Series("x", closes)):
        assert np.flatnonzero(jumpwatch.scan(data).scores["jump"]).tolist() == [400]
    events, _ = jumpwatch.scan(np.column_stack([prices(noise(451)), closes]))
    assert {*events["symbol"]} == {"1"}


def test_trouble_is_never_silent():
    with pytest.warns(jumpwatch.DataWarning) as caught:
        events, _ = jumpwatch.scan([1.0, np.nan, 2.0])
    assert [str(each.message)[:9] for each in caught] == ["skipped 1", "too short"]
    assert events.empty
    assert "probability" in events
    with pytest.raises(jumpwatch.InputError, match="holds times"):
        jumpwatch.scan(FRAME[["close"]])
    with pytest.raises(TypeError, match="intervall"):
        jumpwatch.scan(FRAME, intervall="2m")


def test_a_detector_goes_on_exactly_where_it_was_saved(tmp_path):
    detector = jumpwatch.Detector(interval="2m", calendar="XNYS")
    events = [
        event for row in FRAME[:1500].itertuples(index=False) for event in detector.push(*row)
    ]
    assert detector.push("SIM000", "2024-01-02T15:00:00Z", 1) == []
    detector.save(tmp_path / "state")
    detector = jumpwatch.Detector.load(tmp_path / "state")
    events += detector.push_many(FRAME.symbol[1500:], FRAME.time[1500:], FRAME.close[1500:])
    assert events == EVENTS
    assert isinstance(events[0], jumpwatch.Event)
    assert detector.rejected == {"late": 1}
    (tmp_path / "state").write_bytes((tmp_path / "state").read_bytes()[:-1])
    with pytest.raises(jumpwatch.InputError, match="checksum"):
        jumpwatch.Detector.load(tmp_path / "state")


def test_scores_that_spill_to_disk_are_the_same(monkeypatch):
    bars = series(prices([*noise(995), 0.02, *noise(1004)]))
    whole = scanned(bars)[1]
    monkeypatch.setattr(score_table, "PAGE", 100)
    assert scanned(bars)[1].tobytes() == whole.tobytes()


@pytest.mark.parametrize(
    "shape",
    [lambda frame: frame, lambda frame: frame.pivot(index="time", columns="symbol")],
    ids=["long", "fields by tickers"],
)
def test_a_frames_candles_reach_the_engine(shape):
    found = jumpwatch.scan(shape(FRAME.assign(**CANDLES.candle_columns()))).events
    expected = [(e.id, e.status, e.high, e.volume_ratio) for e in CANDLE_EVENTS]
    found = found[["id", "status", "high", "volume_ratio"]].itertuples(index=False, name=None)
    assert sorted(found) == sorted(expected) != []


def test_a_detector_takes_candles_and_counts_the_contradictory_ones(tmp_path):
    detector, frame = jumpwatch.Detector(), FRAME.assign(**CANDLES.candle_columns())
    events = [event for row in frame[:900].to_dict("records") for event in detector.push(**row)]
    events += detector.push_many(**frame[900:])
    assert events == CANDLE_EVENTS
    detector.push_many("NEW", FRAME.time[:6:3], [5, 5], high=[4, None])
    detector.save(tmp_path / "state")
    assert (jumpwatch.Detector.load(tmp_path / "state").bad_candles, detector.rejected) == (1, {})
    with pytest.raises(jumpwatch.InputError, match="volume and close must have the same length"):
        detector.push_many("NEW", FRAME.time[:2], [5, 5], volume=[1])
