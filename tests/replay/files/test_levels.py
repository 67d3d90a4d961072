"""Frames with a field and a ticker for each column."""

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.frames import read_frame
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.reader import read_file
from tests.support.markets import noise, prices
from tests.support.tools import module

DAYS = pd.bdate_range("2024-01-02", periods=40, name="Date")
SAVES = {
    "memory": None,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "xlsx": lambda frame, path: frame.to_excel(path),
    "csv": lambda frame, path: frame.to_csv(path),
    "flat.csv": lambda frame, path: frame.reset_index().to_csv(path, index=False),
    "flat.parquet": lambda frame, path: frame.reset_index().to_parquet(path),
    "records.json": lambda frame, path: frame.reset_index().to_json(
        path, orient="records", date_format="iso"
    ),
    **{
        f"{orient}.json": lambda frame, path, orient=orient: frame.to_json(
            path, orient=orient, date_format="iso"
        )
        for orient in ("columns", "index", "split")
    },
}


def download(tickers):
    columns = {}
    for seed, ticker in enumerate(tickers, 1):
        close = pd.Series(prices(noise(40, seed), 50 * seed).round(2), DAYS)
        close[: 5 * (seed - 1)] = np.nan  # Listed later.
        own = {"Adj Close": close - 1e-4, "Close": close, "High": close + 1, "Low": close - 1}
        own |= {"Open": close + 0.5, "Volume": close * 0 + 1000 * seed}
        columns |= {(field, ticker): values for field, values in own.items()}
    return pd.DataFrame(columns).rename_axis(columns=["Price", "Ticker"])


@pytest.mark.parametrize("form", SAVES)
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("ticker_first", [True, False])
@pytest.mark.parametrize("tickers", [["AAPL", "MSFT"], ["C", "LOW", "OPEN", "V"], ["SPY"]], ids=str)
def test_every_format_and_order_gives_the_same_bars(tmp_path, form, named, ticker_first, tickers):
    source = download(tickers)
    frame = (source.swaplevel(axis=1) if ticker_first else source).sort_index(axis=1)
    frame = frame if named else frame.rename_axis(columns=[None, None])
    if save := SAVES[form]:
        save(frame, path := tmp_path / f"saved.{form}")
    found = read_file(path) if save else read_frame(frame, ReadOptions(), None)
    assert (found.symbols, found.interval, found.skipped.notes()) == (tickers, "1d", [])
    for code, ticker in enumerate(tickers):
        for name, values in {"close": found.close, **found.candle}.items():
            np.testing.assert_allclose(
                values[found.code == code], source[name.title(), ticker].dropna()
            )
    assert len(found.candle) == 4


def test_a_named_close_is_every_tickers(tmp_path):
    download(["AAPL", "MSFT"]).to_parquet(tmp_path / "saved")
    found = read_file(tmp_path / "saved", ReadOptions(close_column="Open"))
    assert (found.symbols, len(found)) == (["AAPL", "MSFT"], 75)


@pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")
def test_a_lazy_frame_is_collected():
    polars = module("polars")
    frame = polars.DataFrame({"time": DAYS.to_numpy(), "close": prices(noise(40))})
    assert jumpwatch.scan(frame.lazy()).scores.equals(jumpwatch.scan(frame).scores)
    with pytest.raises(jumpwatch.InputError, match="LazyFrame"):
        jumpwatch.daily(frame.lazy().select("absent"))
