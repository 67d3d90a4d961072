"""Venues in files: their columns and folders, and the columns that only look like them."""

import json

import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files import reader
from tests.replay.files.sets.test_sets import TIMES, bars, contents, read, write

ONE = bars("BTC", 1)
BTC = pd.concat([ONE.assign(venue="kraken"), ONE.assign(venue="okx", close=ONE.close + 0.02)])
BOTH = pd.concat([BTC, BTC.assign(symbol="ETH", close=BTC.close * 3)]).round({"close": 3})
SERIES = ["BTC@kraken", "BTC@okx", "ETH@kraken", "ETH@okx"]


def names(*paths, **options):
    return sorted(read(*paths, **options).symbols)


@pytest.fixture
def expected(tmp_path):
    named = BOTH.assign(symbol=BOTH.symbol + "@" + BOTH.venue).drop(columns="venue")
    return contents(read(write(tmp_path / "named.csv", named)))


@pytest.mark.parametrize("label", ["venue", " VENUE ", "Exchange", "source", "exchange_id"])
@pytest.mark.parametrize("name", ["bars.csv", "bars.parquet"])
def test_a_column_that_tells_bars_apart_names_the_series(tmp_path, expected, label, name):
    data = read(write(tmp_path / name, BOTH.rename(columns={"venue": label})))
    assert contents(data) == expected
    summary = data.summary()
    assert (summary["venues"], summary["venue_column"].strip()) == (
        ["kraken", "okx"],
        label.strip(),
    )


@pytest.mark.parametrize(
    ("place", "without", "label"),
    [
        ("venue={1}/symbol={0}/0.parquet", ["symbol", "venue"], "venue"),
        ("{0}/venue={1}/0.csv", ["symbol", "venue"], "venue"),
        ("exchange={1}/{0}.csv", ["symbol", "venue"], "venue"),
        ("{0}/{1}.csv", ["symbol"], "venue"),
        ("{0}_{1}_5m.csv", ["symbol"], "venue"),
        ("{1}-{0}.csv", [], "exchange"),
    ],
)
@pytest.mark.parametrize("part", [10**6, 900], ids=["in memory", "on disk"])
def test_a_file_for_each_series(tmp_path, monkeypatch, expected, place, without, label, part):
    for key, own in BOTH.groupby(["symbol", "venue"]):
        own = own.drop(columns=without).rename(columns={"venue": label})
        write(tmp_path / "set" / place.format(*key), own)
    monkeypatch.setattr(reader, "PART_ROWS", part)
    assert contents(read(tmp_path / "set")) == expected


def test_json_names_the_venue_in_each_bar_or_beside_them(tmp_path, expected):
    rows = BOTH.assign(time=BOTH.time.astype(str))
    rows.to_json(tmp_path / "lines.json", orient="records", lines=True)
    replies = [
        {"symbol": symbol, "venue": venue, "bars": own[["time", "close"]].to_dict("records")}
        for (symbol, venue), own in rows.groupby(["symbol", "venue"])
    ]
    (tmp_path / "nested.json").write_text(json.dumps(replies))
    assert contents(read(tmp_path / "lines.json")) == expected
    assert contents(read(tmp_path / "nested.json")) == expected


@pytest.mark.parametrize("label", ["venue", "exchange"])
def test_without_a_column_of_symbols_the_path_or_the_option_names_it(tmp_path, label):
    premium = BTC.assign(close=BTC.close * np.where(BTC.venue == "okx", 1.04, 1))
    path = write(
        tmp_path / "XBT_5m.csv", premium.drop(columns="symbol").rename(columns={"venue": label})
    )
    assert names(path) == ["XBT@kraken", "XBT@okx"]
    assert names(path, symbol="BTC") == SERIES[:2]


def test_one_venue_counts_and_a_blank_one_is_none(tmp_path):
    blank = bars("ETH", 2).assign(venue=["", " ", "NULL"] * 260)
    path = write(tmp_path / "bars.csv", pd.concat([ONE.assign(venue=" kraken"), blank]))
    assert names(path) == ["BTC@kraken", "ETH"]
    assert names(path, venue_column="None") == ["BTC", "ETH"]


def test_the_option_names_any_column_or_folder(tmp_path):
    path = write(tmp_path / "bars.csv", BOTH.rename(columns={"venue": "desk"}))
    assert names(path, venue_column="DESK") == names(path, venue_column="4") == SERIES
    assert names(write(tmp_path / "desk=a/BTC.csv", ONE), venue_column="desk") == ["BTC@a"]
    with pytest.raises(InputError, match="--venue-column names no column: 'place'"):
        read(path, venue_column="place")
    path = write(tmp_path / "venues.csv", BTC.drop(columns="symbol"))
    assert names(path, symbol_column="venue") == ["kraken", "okx"]


def test_a_bad_venue_costs_its_rows_and_says_why(tmp_path):
    venues = ["a@b", "x" * 61, *["x" * 60] * 778]
    (recording,) = read(write(tmp_path / "bars.csv", ONE.assign(venue=venues))).recordings
    assert len(recording) == 778
    assert recording.notes() == [
        "skipped 2 with a venue that is unprintable, has an @ or makes too long a name: line 2, 3"
    ]


def tape(stamps):
    rng = np.random.default_rng(0)
    prices = (100 + rng.normal(0, 0.01, len(stamps)).cumsum()).round(2)
    columns = {"symbol": "SPY", "time": stamps, "price": prices, "size": 100}
    return pd.DataFrame(columns | {"exchange": rng.choice([*"NPQZKVXYJB"], len(stamps))})


def after(seconds):
    return TIMES[0] + pd.to_timedelta(seconds, "s")


NO_VENUES = {
    "a listing": pd.concat([ONE.assign(exchange="NYSE"), bars("X", 2).assign(exchange="ARCA")]),
    "a listing that moves": pd.concat(
        [ONE[:405].assign(exchange="NYSE"), ONE[400:].assign(exchange="NASDAQ")]
    ),
    "bars fetched twice": pd.concat([ONE.assign(exchange="live"), ONE[:9].assign(exchange="rest")]),
    "addresses": ONE.assign(exchange=[f"{n}@example.com" if n % 2 else n for n in range(780)]),
    "trades": tape(after(np.random.default_rng(1).exponential(2, 2000).cumsum().round(3))),
    "trades by the second": tape(after(np.arange(2000) // 2)),
    "trades by the minute": tape(after(np.arange(2000) // 12 * 60)),
}


@pytest.mark.parametrize("name", NO_VENUES)
@pytest.mark.parametrize("part", [10**6, 700], ids=["in memory", "on disk"])
def test_any_other_exchange_changes_nothing(tmp_path, monkeypatch, name, part):
    monkeypatch.setattr(reader, "PART_ROWS", part)
    found = read(write(tmp_path / "bars.csv", NO_VENUES[name]))
    plain = read(write(tmp_path / "bars.csv", NO_VENUES[name].drop(columns="exchange")))
    assert (contents(found), found.summary()) == (contents(plain), plain.summary())


def test_a_source_that_names_different_things_is_their_symbol(tmp_path):
    metals = pd.concat([bars("gold", 20), bars("silver", 1)]).rename(columns={"symbol": "source"})
    assert names(write(tmp_path / "metals.csv", metals)) == ["gold", "silver"]


def test_patterns_fit_a_symbol_at_every_venue_or_at_one(tmp_path):
    path = write(tmp_path / "bars.csv", BOTH)
    assert read(path, differences="ETH,BTC@okx").differences == {*SERIES[1:]}


def test_a_venue_that_stops_early_keeps_the_calendar_of_the_others(tmp_path):
    stamps = pd.date_range("2024-05-06 14:00", periods=2500, freq="5min", tz="UTC")
    coin = bars("BTC", 1, stamps)
    both = pd.concat([coin.assign(venue="kraken"), coin[:60].assign(venue="okx")])
    assert {key[2] for key in contents(read(write(tmp_path / "bars.csv", both)))} == {"24/7"}
