"""Incidents in `scan`, its tables, `daily` and the Python interface."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import jumpwatch
from jumpwatch.printing import EventPrinter, table_row
from jumpwatch.replay.files import reader
from tests.support.incidents import ended, opened
from tests.support.markets import noise, prices

pytestmark = pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")
TIMES = pd.date_range("2024-05-01", periods=1500, freq="2min", tz="UTC")
MARKET = {"interval": "2m", "calendar": "24/7"}


def bars(symbol, seed):
    returns = noise(len(TIMES), seed) + 0.03 * (np.arange(len(TIMES)) == 500 + seed)
    return pd.DataFrame({"symbol": symbol, "time": TIMES, "close": prices(returns)})


FROZEN, SILENT, SCALED = bars("FROZEN", 1), bars("SILENT", 2).drop(range(900, 960)), bars("UNIT", 3)
FROZEN.loc[1000:1099, "close"] = FROZEN.close[999]
SCALED.loc[1490:, "close"] *= 100
BY_SYMBOL = pd.concat([FROZEN, SILENT, SCALED, bars("A", 4), bars("B", 5)])
BY_TIME = BY_SYMBOL.sort_values("time", kind="stable")


@pytest.fixture
def path(tmp_path):
    BY_SYMBOL.to_csv(tmp_path / "bars.csv", index=False)
    return tmp_path / "bars.csv"


def lines(cli, *arguments):
    return sorted(cli("scan", *arguments, "--format", "jsonl").stdout.splitlines())


def test_the_flag_adds_incidents_and_changes_nothing_else(cli, path):
    plain, whole = lines(cli, path), lines(cli, path, "--incidents")
    added = [line for line in whole if json.loads(line)["kind"] == "incident"]
    assert sorted(plain + added) == whole
    assert {(each["symbol"], each["reason"]) for each in map(json.loads, added)} == {
        ("FROZEN", "frozen"),
        ("SILENT", "silent"),
        ("UNIT", "unit_change"),
    }
    assert lines(cli, path, "--kind", "incident") == added


@pytest.mark.parametrize("part", [10**6, 2000], ids=["in memory", "on disk"])
def test_files_of_any_order_and_kind_give_those_of_one_feed(cli, tmp_path, monkeypatch, part):
    BY_TIME.to_csv(tmp_path / "feed.csv", index=False)
    expected = lines(cli, tmp_path / "feed.csv", "--incidents")
    (folder := tmp_path / "set").mkdir()
    for symbol, own in BY_SYMBOL.groupby("symbol"):
        own = own[::-1].rename(columns={"time": "stamp"}) if symbol == "SILENT" else own
        own.to_csv(folder / f"{symbol}.csv", index=False)
    monkeypatch.setattr(reader, "PART_ROWS", part)
    assert lines(cli, folder, "--incidents") == expected


def test_the_table_and_the_closing_note(cli, path):
    result = cli("scan", path, "--incidents")
    header, *rows = result.stdout.splitlines()
    assert {re.search("confirmed|provisional", row).start() for row in rows} == {
        header.index("status")
    }
    assert [row[header.index("note") :] for row in rows if "incident" in row] == [
        "silent for 2 h, until 08:00:00",
        "frozen for 3.3 h, until 12:40:00",
        "change of unit, still open at the end",
    ]
    assert "possible change of unit (×100)" in result.stdout
    assert result.stderr.endswith("incidents: silent 1, frozen 1, unit change 1\n")
    assert cli("scan", path).stderr.endswith("frozen 1, unit change 1; --incidents shows them\n")


def test_a_change_of_unit_is_an_episode_and_an_incident_is_none(cli, path):
    rows = lines(cli, path, "--episodes", "--incidents")
    assert rows == lines(cli, path, "--episodes")
    (row,) = (each for each in map(json.loads, rows) if each.get("reason") == "unit_change")
    assert (row["start"], round(row["change"])) == ("2024-05-03T01:40:00Z", 99)


def test_daily_measures_leave_faulty_bars_out():
    days, sound = jumpwatch.daily(SCALED, **MARKET), jumpwatch.daily(SCALED[:1490], **MARKET)
    pd.testing.assert_frame_equal(days[["returns", "rv"]], sound[["returns", "rv"]])


DIVERGED = opened("X@a", "diverged", change=0.05, venues={"b": 95.0})
UNIT, SILENCE = opened("X", "unit_change", change=-0.99), opened("X", "silent")


@pytest.mark.parametrize(
    ("event", "cells"),
    [
        (opened("X", "halted", cause="LUDP"), "100 halted, noticed at 18:00:00; LUDP"),
        (
            opened("*", "silent", price=0, count=9, of=10),
            "silent, noticed at 18:00:00; 9 of 10 symbols",
        ),
        (ended(SILENCE, 100), "100 silent, but its bars only came late"),
        (
            ended(SILENCE, 200, cause="unfollowed"),
            "100 silent for 20.8 h, until 2024-01-03 14:40:00; no longer followed",
        ),
        (UNIT, "100 ÷100 change of unit, noticed at 18:00:00"),
        (ended(UNIT, 103, 0.001), "100 change of unit for 6 min, until 17:56:00; undone"),
        (
            DIVERGED,
            "100 +5.00% diverged, noticed at 18:00:00; beside b 95, and either may be wrong",
        ),
    ],
)
def test_rows(event, cells):
    assert " ".join(table_row(event).split()[4:]) == cells


def test_csv_has_the_cause_as_text_and_the_venues_as_json(capsys):
    EventPrinter("csv").write([opened("X", "halted", cause="=1+1"), DIVERGED])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert (table.cause[0], json.loads(table.venues[1])) == ("'=1+1", {"b": 95})


def test_a_frame_and_a_detector_agree_on_venues():
    apart = bars("BTC", 1).assign(venue="c")
    apart.loc[1200:1230, "close"] *= 1.05
    frame = pd.concat([bars("BTC", 1).assign(venue="a"), bars("BTC", 1).assign(venue="b"), apart])
    assert "incident" not in {*jumpwatch.scan(frame).events.kind}
    found = jumpwatch.scan(frame, incidents=True).events.query("kind == 'incident'")
    assert found[["symbol", "reason"]].to_numpy().tolist() == [["BTC@c", "diverged"]] * 2

    feed = frame.sort_values("time", kind="stable")

    def pushed(incidents, **more):
        detector = jumpwatch.Detector(**MARKET, incidents=incidents)
        events = detector.push_many("BTC", feed.time, feed.close, venue=feed.venue, **more)
        return [event.id for event in events if event.kind == "incident"]

    assert pushed(True) == found.id.tolist()
    assert pushed(False) == pushed(True, backfill=True) == []


def test_a_detector_counts_bad_venues_and_takes_blank_ones_for_none():
    detector = jumpwatch.Detector(**MARKET)
    detector.push_many("X", TIMES[[0] * 5], [1] * 5, venue=["a", None, np.nan, "", 7])
    detector.push("X", TIMES[0], 1, venue="a")
    assert detector.rejected == {"bad_venue": 1, "duplicate": 3}
    with pytest.raises(jumpwatch.InputError, match="venue and close must have the same length"):
        detector.push_many("X", TIMES[:2], [1, 1], venue=["a"])


@pytest.mark.parametrize("incidents", [True, False])
def test_a_halt_stays_open_across_a_save(tmp_path, incidents):
    detector = jumpwatch.Detector(calendar="XNYS,X=24/7", incidents=incidents)
    detector.push_many("X", TIMES[:4], [4, 5, 4, 5], venue="a")
    told = detector.announce("X", TIMES[4], "halted", cause="News", venue="a")
    detector.save(tmp_path / "state")
    detector = jumpwatch.Detector.load(tmp_path / "state")
    (halt,) = detector.open_incidents()
    assert (halt.symbol, halt.cause, halt.price) == ("X@a", "News", 5)
    told += detector.announce("X@a", TIMES[9], "resumed")
    assert [event.id for event in told] == [halt.id] * 2 * incidents
    assert not detector.open_incidents()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"trading": "paused"}, "halted, resumed or unfollowed"),
        ({"time": "soon"}, "bad time"),
        ({"time": None}, "bad time"),
        ({"symbol": None}, "bad symbol"),
        ({"venue": "a@b"}, "bad venue"),
    ],
)
def test_a_bad_status_is_refused(arguments, cause):
    status = {"symbol": "X", "time": TIMES[0], "trading": "halted"} | arguments
    with pytest.raises(jumpwatch.InputError, match=cause):
        jumpwatch.Detector().announce(**status)
