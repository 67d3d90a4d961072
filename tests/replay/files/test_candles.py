"""Finding a file's open, high, low and volume, and adjusting them with its closes."""

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.reader import read_file
from tests.support.markets import candles, engine, noise, prices

BARS = candles(prices(noise(1200)))
TABLE = pd.DataFrame(
    {"time": pd.to_datetime(BARS.time, utc=True), **BARS.candle_columns(), "close": BARS.close}
).round({"open": 4, "high": 4, "low": 4, "close": 4})[
    ["time", "open", "high", "low", "close", "volume"]
]


def read(tmp_path, table, header=True, **options):
    table.to_csv(tmp_path / "X.csv", index=False, header=header)
    return read_file(tmp_path / "X.csv", ReadOptions(**options))


def named(names):
    return TABLE.set_axis(["time", *names.split()], axis=1)


@pytest.mark.parametrize(
    ("table", "header"),
    [
        (named("<OPEN> <HIGH> <LOW> <CLOSE> <TICKVOL>").assign(**{"<VOL>": 0}), True),
        (named("Eröffnung Hoch Tief Schluss Volumen"), True),
        (named("o h l c v"), True),
        (named("X.Open X.High X.Low X.Close X.Volume"), True),
        (named("Open High Low Close Volume_BTC"), True),
        (TABLE.assign(volume=(TABLE.volume / 1000).astype(str) + "K"), True),
        (TABLE, False),
        (TABLE[["time", "low", "high", "open", "close", "volume"]], False),
        (TABLE.drop(columns="volume").assign(vwap=TABLE.close, volume=TABLE.volume), False),
    ],
)
def test_the_candle_is_found_by_name_or_by_shape(tmp_path, table, header):
    found = read(tmp_path, table, header).candle
    assert {k: v.tolist() for k, v in found.items()} == TABLE[[*CANDLE_COLUMNS]].to_dict("list")


def test_other_symbols_and_other_prices_lend_a_close_no_high(tmp_path):
    tickers = pd.DataFrame({"time": TABLE.time, "A": 5 * TABLE.close, "LOW": TABLE.close})
    assert read(tmp_path, tickers.assign(B=TABLE.low / 7, C=TABLE.low / 3)).candle == {}
    adjusted = TABLE.assign(**{"Adj Close": TABLE.close / 2})
    assert list(read(tmp_path, adjusted, close_column="Adj Close").candle) == ["volume"]


@pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")
@pytest.mark.parametrize(("factor", "shares"), [(1 / 4, 4), (100, 1)], ids=["split", "unit"])
def test_a_split_or_a_change_of_unit_applies_to_the_whole_candle(tmp_path, factor, shares):
    plain = TABLE.copy()
    plain.loc[1100, ["low", "volume"]] = round(plain.low[1100] * 0.95, 4), 30_000
    changed = plain.assign(splits=np.where(plain.index == 975, shares, 1))
    changed.loc[975:, ["open", "high", "low", "close"]] *= factor
    changed.loc[975:, "volume"] *= shares
    before, after = (
        jumpwatch.scan(each).events.query("kind != 'gap'") for each in (plain, changed)
    )
    assert after.kind.tolist() == ["spike"] * 2
    assert after.volume_ratio.tolist() == pytest.approx(before.volume_ratio.tolist(), rel=0.01)
    assert after.change.tolist() == pytest.approx(before.change.tolist())
    written = changed.loc[1100, ["low", "low", "high", "volume"]].tolist()
    assert after.iloc[0][["price", "low", "high", "volume"]].tolist() == pytest.approx(
        written, 1e-11
    )


@pytest.mark.parametrize("running", [False, True], ids=["sizes", "the day's totals"])
def test_trades_that_share_a_stamp_all_count_in_the_candle(tmp_path, running):
    rng = np.random.default_rng(0)
    stamps = pd.Timestamp("2024-01-06", tz="UTC") + pd.to_timedelta(
        np.sort(rng.integers(1200, size=1500)) * 997, "ms"
    )
    trades = pd.DataFrame({"time": stamps, "price": prices(noise(1500)).round(3), "volume": 10.0})
    totals = {"high": trades.price.cummax() + 9, "low": 50, "volume": trades.volume.cumsum()}
    recording = read(tmp_path, trades.assign(**totals) if running else trades)
    (found,) = engine(calendar="24/7").push(next(recording.chunks())).bars
    expected = trades.resample("2min", on="time").agg({"price": ["max", "min"], "volume": "sum"})
    assert found[["high", "low", "volume"]].tolist()[1:] == [*map(tuple, expected[1:9].to_numpy())]


def test_scan_says_how_many_candles_contradict_themselves():
    with pytest.warns(jumpwatch.DataWarning, match="judged 3 candles by their close alone"):
        scores = jumpwatch.scan(TABLE.assign(low=TABLE.low.mask(TABLE.index % 400 == 7, 0))).scores
    assert len(scores) == len(TABLE)
