"""Many files against one file of the same bars."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.detector.engine import market_events
from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files import reader
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.sets.stored import StoredRecording, as_feed
from tests.support.markets import at, noise, prices, shocked, simulated, times
from tests.support.tools import module, run_cli, shared

TIMES = pd.to_datetime(times(780, "2024-05-06", interval="5m"), utc=True)
LOCAL = TIMES.tz_convert("America/New_York").tz_localize(None)


def bars(symbol, seed, stamps=TIMES, jump=600):
    returns = noise(len(stamps), seed) + 0.04 * (np.arange(len(stamps)) == jump)
    closes = prices(returns, 100 * seed).round(3)
    return pd.DataFrame({"time": stamps, "symbol": symbol, "close": closes})


AAPL = bars("AAPL", 1)
BOTH = pd.concat([AAPL, bars("MSFT", 2, jump=500)]).sort_values("time", kind="stable")
SPREAD = AAPL.assign(symbol="GAP", close=(np.sin(np.arange(780) / 30) + noise(780) * 20).round(2))


def write(path, frame, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        frame.to_parquet(path, index=False)
    else:
        frame.to_csv(path, index=False, **options)
    return path


def by_day(folder, place, frame=BOTH, without=("symbol",), **options):
    return [
        write(folder / place.format(symbol, day), own.drop(columns=[*without]), **options)
        for (symbol, day), own in frame.groupby(["symbol", frame.time.dt.date])
    ]


def read(*paths, **options):
    return reader.read_set(paths, ReadOptions(one_calendar=False, **options))


def contents(data):
    """Each symbol's interval, calendar and adjusted bars."""
    found = {}
    for each in data.recordings:
        for chunk in each.chunks():
            for symbol, *bar in zip(chunk.symbol, chunk.time, chunk.close.round(9), strict=True):
                key = symbol, each.interval, each.calendar_of(symbol)
                found.setdefault(key, []).append(tuple(bar))
    return found


def same_as(folder, frame, *paths):
    assert contents(read(*paths)) == contents(read(write(folder / "whole.csv", frame)))


def events(cli, *arguments):
    return sorted(cli("scan", *arguments, "--format", "jsonl").stdout.splitlines())


@pytest.mark.parametrize(
    "place",
    ["{}-{}.csv", "{1}/{0}.csv.gz", "symbol={}/date={}/part-0.parquet", "{}/{:%Y/%m/%d}.zip"],
)
def test_files_folders_and_patterns_give_the_events_of_one_file(cli, tmp_path, place):
    files = by_day(tmp_path / "set", place)
    expected = events(cli, write(tmp_path / "whole.csv", BOTH))
    assert {(e["symbol"], e["time"]) for e in map(json.loads, expected)} == {
        ("AAPL", "2024-05-15T18:00:00Z"),
        ("MSFT", "2024-05-14T16:10:00Z"),
    }
    for arguments in (files[::-1] + files[:3], [tmp_path / "set"], [f"{tmp_path}/set/**/*.*"]):
        assert events(cli, *arguments) == expected
    notes = cli("scan", *files).stderr.splitlines()
    assert len(notes) == 2 and notes[0].startswith("20 files: 1,560 5m bars of 2 symbols")  # noqa: PT018


def test_python_takes_the_same(tmp_path):
    files = by_day(tmp_path, "{}_{}.csv")
    for data in (tmp_path, f"{tmp_path}/*.csv", list(map(str, files)), tmp_path.iterdir()):
        scores = jumpwatch.scan(data).scores
        assert (len(scores), scores.jump.sum(), scores.attrs["reading"]["files"]) == (1560, 2, 20)
    assert jumpwatch.daily(files).jumps.sum() == 2


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("rows", [1, 3, 50])
def test_interval_zone_and_date_order_are_those_of_the_joined_history(tmp_path, rows, header):
    frame = AAPL[:240].assign(time=LOCAL[:240].strftime("%m/%d/%Y %H:%M"))
    frame["open"] = frame.close.shift().bfill()
    frame["high"] = frame[["open", "close"]].max(axis=1) + 0.125
    frame["low"] = frame[["open", "close"]].min(axis=1) - 0.125
    frame = frame[["time", "open", "high", "low", "close"]]
    for number, start in enumerate(range(0, len(frame), rows)):
        write(tmp_path / f"AAPL/part{number}.csv", frame[start : start + rows], header=header)
    expected = list(zip(times(240, "2024-05-06", interval="5m"), frame.close, strict=True))
    assert contents(read(tmp_path)) == {("AAPL", "5m", "XNYS"): expected}


def test_a_thin_day_joins_its_history(tmp_path):
    thin = BOTH[(BOTH.symbol == "AAPL") | (np.random.default_rng(0).random(len(BOTH)) < 0.2)]
    same_as(tmp_path, thin, *by_day(tmp_path / "set", "{}_{}.csv", thin))


@pytest.mark.parametrize("form", ["{}_{}.csv", "{1}/{0}.parquet"])
def test_a_split_between_two_files_of_one_row(tmp_path, form):
    days = pd.to_datetime(times(60, interval="1d") // 86400e9, unit="D")
    frame = bars("AAPL", 1, days).assign(adj_close=lambda frame: frame.close)
    frame.loc[:39, "close"] *= 4
    data = read(*by_day(tmp_path / "set", form, frame))
    assert [each.split for each in data.recordings[0].adjustment.reported] == ["4:1"]
    same_as(tmp_path, frame, tmp_path / "set")


def test_each_file_may_have_its_own_clock(tmp_path):
    clocks = TIMES, LOCAL, TIMES.as_unit("s").asi8, TIMES.tz_convert("Asia/Tokyo")
    for number, clock in enumerate(clocks):
        write(tmp_path / f"set/{number}.csv", AAPL.assign(time=clock)[195 * number :][:195])
    same_as(tmp_path, AAPL, tmp_path / "set")


def test_sundays_of_one_bar_are_no_weekly_series(tmp_path):
    hours = pd.to_datetime(times(2000, interval="1h", calendar="24/5"), utc=True)
    frame = bars("ES", 1, hours[(hours.day_of_week < 6) | (hours.hour == 23)])
    same_as(tmp_path, frame, *by_day(tmp_path / "set", "{}_{}.csv", frame))


def test_a_files_name_settles_its_one_date(tmp_path):
    frame = AAPL[:78].assign(time=LOCAL[:78].strftime("%d/%m/%Y %H:%M"))
    same_as(tmp_path, AAPL[:78], write(tmp_path / "AAPL-2024-05-06.csv", frame))


def test_differences_are_chosen_on_the_joined_history(tmp_path):
    assert read(*by_day(tmp_path, "{}_{}.csv", pd.concat([AAPL, SPREAD]))).differences == {"GAP"}


def test_training_leaves_spreads_out(cli, tmp_path):
    module("sklearn")
    by_day(tmp_path / "set", "{}_{}.csv", pd.concat([AAPL, SPREAD]))
    command = "train", "--method", "knn", "--data", tmp_path / "set", "--out", tmp_path / "model"
    assert "left out GAP" in cli(*command).stderr
    assert list(json.loads((tmp_path / "model/fitted.json").read_text())["scales"]) == ["AAPL"]
    assert "no symbol is left" in cli(*command, "--differences", "*", status=2).stderr


@pytest.mark.slow
def test_replay_sends_a_folder_and_names_its_spreads(embedded, tmp_path):
    by_day(tmp_path / "set", "{}_{}.csv", pd.concat([AAPL, SPREAD]))
    notes = run_cli("replay", tmp_path / "set", "--kafka", embedded.kafka.servers).stderr
    assert "the worker needs --differences GAP" in notes
    assert "sent 1,560 messages" in notes


def test_where_files_overlap_the_one_that_ends_later_wins(tmp_path):
    unfinished = AAPL[:400].assign(close=lambda frame: frame.close + 0.01 * (frame.index >= 390))
    files = write(tmp_path / "z.csv", unfinished), write(tmp_path / "a.csv", AAPL[300:][::-1])
    for order in (files, files[::-1]):
        same_as(tmp_path, AAPL, *order)
        assert read(*order).recordings[0].skipped.repeats == 100


@pytest.mark.parametrize("start", [301, 200])
def test_trades_count_once_wherever_files_are_cut(tmp_path, start):
    stamps = TIMES[0] + pd.to_timedelta(np.arange(600) // 2 * 1337, "ms")
    trades = bars("X", 1, stamps).assign(size=1)
    files = write(tmp_path / "1.csv", trades[:301]), write(tmp_path / "2.csv", trades[start:])
    assert read(*files).recordings[0].candle["volume"].sum() == 600


def test_intervals_and_layouts_mix(tmp_path):
    hourly = AAPL.groupby("symbol").apply(lambda f: f[f.time.dt.minute == 30]).reset_index(level=0)
    by_day(tmp_path, "{}/fine/{}.csv".replace("fine", "5m"), AAPL)
    by_day(tmp_path, "{}/1h/{}.csv", hourly)
    ends = bars("MSFT", 2)[["time", "close"]]
    write(tmp_path / "MSFT_1.parquet", ends[:300].assign(volume=5))
    later = ends[300:].assign(time=ends.time + pd.Timedelta("5min"))
    write(tmp_path / "MSFT_2.csv", later, header=["close time", "last"], sep=";", decimal=",")
    clock = pd.date_range("2024-05-06", periods=3000, freq="5min")
    write(tmp_path / "BTC-USD.csv", bars("", 3, clock)[["time", "close"]])
    write(tmp_path / "IBM.csv", bars("", 4, LOCAL)[["time", "close"]])
    assert {key: (len(own), own[-1][0]) for key, own in contents(read(tmp_path)).items()} == {
        ("AAPL", "5m", "XNYS"): (780, at("2024-05-17T19:55")),
        ("AAPL", "1h", "XNYS"): (70, at("2024-05-17T19:30")),
        ("MSFT", "5m", "XNYS"): (780, at("2024-05-17T19:55")),
        ("IBM", "5m", "XNYS"): (780, at("2024-05-17T19:55")),
        ("BTC-USD", "5m", "24/7"): (3000, at("2024-05-16T09:55")),
    }


@pytest.mark.parametrize("names", [("CL-1", "CL-2"), ("2002", "2020"), ("nyse/BP", "london/BP")])
def test_files_of_the_same_times_and_other_prices_are_other_symbols(tmp_path, names):
    for seed, name in enumerate(names, 1):
        write(tmp_path / f"{name}.csv", bars("", seed)[["time", "close"]])
    assert sorted(read(tmp_path).symbols) == sorted(names)


def test_an_unknown_name_for_the_close_is_not_every_files_symbol(tmp_path):
    by_day(tmp_path, "{}_{}.csv", BOTH.rename(columns={"close": "ClosePx"}))
    assert read(tmp_path).symbols == ["AAPL", "MSFT"]


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_a_date_that_only_the_path_gives(tmp_path, ending):
    frame = BOTH.assign(clock=BOTH.time.dt.strftime("%H:%M:%SZ"))
    by_day(tmp_path / "set", "symbol={}/date={}/0." + ending, frame, ("symbol", "time"))
    same_as(tmp_path, BOTH, tmp_path / "set")


def test_what_is_not_data_is_named_and_passed_over(cli, tmp_path):
    files = by_day(folder := tmp_path / "set", "{}_{}.csv")
    long = bars("", 5, pd.date_range("2024-01-01", periods=40_000, freq="5min"))
    others = {
        "README.md": b"# Prices\n",
        "_SUCCESS": b"",
        "AAPL.zip.CHECKSUM": b"0f8fad5b  AAPL.zip",
        ".DS_Store": b"\0\0\0\1Bud1",
        "logo": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        "notes.txt": b"to do\n",
        "AAPL_2024-05-20.parquet": b"PAR1 and no more",
        "AAPL_2024.csv.gz": gzip.compress(long.assign(symbol="AAPL").to_csv().encode())[:-99],
    }
    for name, content in others.items():
        (folder / name).write_bytes(content)
    same_as(tmp_path, BOTH, folder)
    notes = cli("scan", folder).stderr
    assert all(str(folder / name) in notes for name in others)
    assert "cannot read" in cli("scan", *files, folder / "notes.txt", status=2).stderr


def test_skipped_rows_are_traced_to_their_files(cli, tmp_path):
    files = by_day(tmp_path, "{}_{}.csv", BOTH.assign(close=BOTH.close.mask(BOTH.index == 80)))
    where = f"skipped 2 with no readable price: {files[1]} line 4; {files[11]} line 4"
    assert where in cli("inspect", tmp_path).stdout
    found = json.loads(cli("inspect", tmp_path, "--json").stdout)["skipped"]["no readable price"]
    assert found["files"] == {str(files[1]): [4], str(files[11]): [4]}


def test_nothing_to_read_is_an_error(tmp_path):
    for path, cause in ((tmp_path, "no data"), (tmp_path / "*.csv", "no file matches")):
        with pytest.raises(InputError, match=cause):
            read(path)
    (tmp_path / "a.csv").write_text("hello\n")
    with pytest.raises(InputError, match=r"(?s)none of these files.*a\.csv"):
        read(tmp_path)


def test_an_output_may_lie_among_the_inputs_but_not_replace_one(cli, tmp_path):
    files = by_day(tmp_path, "{}_{}.csv")
    for _ in range(2):
        cli("scan", tmp_path, "--scores", tmp_path / "scores.csv")
        cli("daily", tmp_path, "--out", tmp_path / "days.csv")
        assert (len(read(tmp_path).files), len(pd.read_csv(tmp_path / "scores.csv"))) == (20, 1560)
    before = files[0].read_bytes()
    assert "is an input" in cli("scan", tmp_path, "--scores", files[0], status=2).stderr
    assert files[0].read_bytes() == before


def as_frame(some):
    columns = {"symbol": some.symbol, "close": some.close} | some.candle_columns()
    return pd.DataFrame(columns).round(4).assign(time=pd.to_datetime(some.time, utc=True))


@pytest.mark.parametrize("part", [5000, 700])
def test_how_a_set_is_cut_into_parts_changes_nothing(cli, tmp_path, monkeypatch, part):
    frame = as_frame(simulated(symbols=12, bars=1200, seed=3))
    prices = ["open", "high", "low", "close"]
    frame.loc[frame.time >= frame.time.iloc[9000], prices] *= 0.95
    if part < 1200:  # A symbol that is cut in time has its prices restored to 12 digits.
        frame[prices] = frame[prices].round(4)
    frame["adj_close"] = frame.close
    frame.loc[(frame.symbol == frame.symbol[0]) & (frame.time < "2024-01-04"), prices] *= 2
    auctions = frame.groupby(["symbol", frame.time.dt.date]).tail(1)
    frame = pd.concat([frame, auctions.assign(time=auctions.time + pd.Timedelta("2min"))])
    for day, own in frame.sort_values("time", kind="stable").groupby(frame.time.dt.date.to_numpy()):
        write(tmp_path / f"set/{day}.csv", own)

    def results():
        found = events(cli, tmp_path / "set", "--scores", tmp_path / "scores.csv")
        scores = pd.read_csv(tmp_path / "scores.csv").sort_values(["symbol", "time"])
        others = [("scan", "--messages"), ("daily",), ("inspect", "--json")]
        return (
            found,
            scores.round(5).to_csv(index=False),
            *(cli(*c, tmp_path / "set").stdout for c in others),
        )

    whole = results()
    assert {"market", "gap", "jump"} <= {json.loads(event)["kind"] for event in whole[0]}
    assert any('"split":"2:1"' in event for event in whole[0])
    monkeypatch.setattr(reader, "PART_ROWS", part)
    monkeypatch.setattr(market_events, "_BARS_TOGETHER", 100)
    assert isinstance(read(tmp_path / "set").recordings[0], StoredRecording)
    for ours, theirs in zip(results(), whole, strict=True):
        assert ours == theirs


@pytest.mark.parametrize("part", [10**6, 500])
def test_a_feed_is_in_order_of_time(tmp_path, monkeypatch, part):
    frame = as_frame(shocked(8, 0, length=200))
    for number, (symbol, own) in enumerate(frame.groupby("symbol")):
        write(
            tmp_path / f"{symbol}.{['csv', 'parquet'][number % 2]}",
            own.assign(**{"volume": 1} if number < 3 else {}),
        )
    monkeypatch.setattr(reader, "PART_ROWS", part)
    sent = pd.concat(map(as_frame, as_feed(read(tmp_path).recordings, part)))
    assert sent.time.is_monotonic_increasing
    np.testing.assert_array_equal(sent.sort_values(["time", "symbol"]).close, frame.close)


@pytest.mark.parametrize(
    ("name", "count", "symbol", "time"),
    [
        ("dated_files/*.csv", 1560, "AAPL", "2024-05-13T14:20Z"),
        ("dated_with_dashes/*.csv", 1560, "AAPL", "2024-05-17T15:45Z"),
        ("binance_zips/*.zip", 4320, "BTCUSDT", "2024-05-08T00:37Z"),
        ("shell_order/*.csv", 1560, "AAPL", "2024-05-16T15:40Z"),
        ("hive", 1560, "AAPL", "2024-05-15T14:55Z"),
        ("yfinance_tickers.parquet", 963, "MSFT", "2023-10-13T00:00Z"),
        ("time_ranges.csv", 1008, "time_ranges", "2024-04-09T03:00Z"),
        ("us_dates.csv", 1950, "us_dates", "2024-03-07T17:57Z"),
    ],
)
@pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")
def test_data_as_people_hold_it(name, count, symbol, time):
    scores = jumpwatch.scan(shared("data/inputs/datasets") / name).scores
    assert len(scores) == count
    assert scores.set_index(["symbol", "time"]).jump[symbol, pd.Timestamp(time)]
