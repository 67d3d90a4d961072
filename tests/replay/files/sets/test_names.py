from pathlib import Path

import pytest

from jumpwatch.replay.files.sets.names import date_in, symbols_in

PLACES = [
    "{}-2024-05-{:02}.csv",
    "{}_202405{:02}.csv.gz",
    "{}.2024.05.{:02}.csv",
    "202405{1:02}_{0}.csv",
    "2024-05-{1:02}-{0}.csv",
    "{1:02}-05-2024 {0}.csv",
    "{}_{:02}May2024.csv",
    "{}_2024-05-{:02}T093000Z.csv",
    "{}_2024-05-{:02}_to_2024-06-01.csv",
    "{}/2024/05/{:02}.csv",
    "{}/2024-05-{:02}/data.parquet",
    "{}/20{:02}.csv",
    "{}/2024/Q{}.csv",
    "{}/2024{:02}.csv",
    "2024-05-{1:02}/{0}.csv",
    "2024/05/{1:02}/{0}.csv",
    "copy{1}/{0}.csv",
    "{}/1m/part-{}.csv",
    "1min/{}/chunk_{:05}.csv",
    "{}/part-{:05}-0f8fad5b-d9cb-469f-a165-70867728950e-c000.snappy.parquet",
    "{}/download{}.csv",
    "{}-1m-2024-{:02}.zip",
    "{0}-1m-2024-{1:02}.zip/{0}-1m-2024-{1:02}.csv",
    "{}_M1_2024{:02}.csv",
    "{}_2024Q{}.csv",
    "{}_2405{:02}.csv",
    "{}/202405{:02}_093000.csv",
    "{}_part{}.csv",
    "{} ({}).csv",
    "nasdaq_{}_20{:02}.csv",
    "symbol={}/date=2024-05-{:02}/part-0.parquet",
    "year=2024/month={1}/ticker={0}/00000000.parquet",
]
WHOLE = [
    ["AAPL", "MSFT"],
    ["BRK-A", "BRK-B", "BRK.B"],
    ["BTC-USD", "ETH-USD"],
    ["7203.T", "2020.HK", "2002.T"],
    ["ESH24", "ESM24", "ES_H24", "ES_M24"],
    ["ES=F", "EURUSD=X", "^GSPC"],
    ["DAY", "MAR", "DATA", "M", "3M"],
]


@pytest.mark.parametrize("place", PLACES)
def test_the_symbol_is_found_wherever_it_stands(place):
    for symbols in WHOLE[: 6 if "nasdaq" in place else 7]:
        paths = [Path("/home/me/prices", place.format(s, n)) for s in symbols for n in (1, 2, 4)]
        assert symbols_in(paths) == [symbol for symbol in symbols for _ in range(3)]


@pytest.mark.parametrize("place", ["{}.csv", "{}_2024-05-06.csv", "20240506_{}.csv", "{}/2024.csv"])
@pytest.mark.parametrize(
    "symbols",
    [
        *WHOLE,
        ["600519", "000001"],
        ["000001", "000100"],
        ["SH_600519", "SH_600000"],
        ["7203", "2002"],
        ["aapl", "msft"],
    ],
)
def test_symbols_stay_whole_and_apart(place, symbols):
    assert symbols_in([Path("/US", place.format(symbol)) for symbol in symbols]) == symbols


def test_files_that_are_no_parts_keep_their_names():
    names = ["daily", "prices", "oil_prices", "gas_1h"]
    assert symbols_in([Path(f"/home/me/{name}.csv") for name in names]) == names


@pytest.mark.parametrize(
    ("path", "symbol"),
    [
        ("AAPL-2024-05-06.csv", "AAPL"),
        ("20240506_AAPL.csv", "AAPL"),
        ("AAPL20240506.csv", "AAPL"),
        ("BTCUSDT-1m-2024-05.zip", "BTCUSDT"),
        ("AAPL/2024/05/06.csv", "AAPL"),
        ("AAPL/1m/part-0.csv", "AAPL"),
        ("symbol=BTC%2FUSD/date=2024-05-06/part-0.parquet", "BTC/USD"),
        ("SPY_1m_2024.csv.gz", "SPY"),
        ("AAPL-2024.csv", "AAPL"),
        ("AAPL/2024.csv", "AAPL"),
        ("US/export.csv", "export"),
        ("export_2024-05-06.csv", "export"),
        ("600519.csv", "600519"),
        ("2024-05-06.csv", "2024-05-06"),
    ],
)
def test_one_file_alone(path, symbol):
    assert symbols_in([Path("/home/me", path)]) == [symbol]


@pytest.mark.parametrize(
    "path", ["X_20240506.csv", "X/2024/05/06.csv", "year=2024/month=05/day=06/part-0.parquet"]
)
def test_the_date_of_a_path(path):
    assert date_in(Path("/2020-01-01", path)) == "2024-05-06"
