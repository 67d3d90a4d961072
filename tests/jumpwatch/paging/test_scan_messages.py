"""`scan --messages`, and the filters of `scan`."""

import json

import pandas as pd
import pytest

import jumpwatch
from tests.support.markets import noise, prices, times
from tests.support.tools import module, shared


@pytest.fixture
def bars(tmp_path):
    returns = noise(2000)
    returns[[900, 1500]] = 0.009, -0.08
    table = {
        "time": pd.to_datetime(times(2000), utc=True),
        "=X": prices(returns),
        "Y": prices(noise(2000, 1)),
    }
    pd.DataFrame(table).to_csv(tmp_path / "bars.csv", index=False)
    return tmp_path / "bars.csv"


def lines(result):
    return list(map(json.loads, result.stdout.splitlines()))


def test_each_format_and_a_budget(cli, bars):
    _, large = lines(cli("scan", bars, "--messages", "--format", "jsonl"))
    assert list(large) == ["time", "title", "body", "changes", "facts"]
    assert large["changes"] == {"=X": pytest.approx(-0.077, abs=1e-3)}
    assert lines(cli("scan", bars, "--messages", "--budget", 1, "--format", "jsonl")) == [large]
    assert f"{large['time']}  {large['title']}\n" in cli("scan", bars, "--messages").stdout
    assert f",'{large['title']}," in cli("scan", bars, "--messages", "--format", "csv").stdout


def test_releases_are_named_in_messages_and_episodes_and_in_python(cli, bars, tmp_path):
    due = pd.to_datetime(times(2000)[1500], utc=True).tz_convert("Asia/Tokyo")
    (calendar := tmp_path / "due.csv").write_text(f"Time;Event\n{due:%Y-%m-%d %H:%M};CPI m/m\n")
    flags = "--releases", calendar, "--zone", "Asia/Tokyo", "--format", "jsonl"
    other, named = printed = lines(cli("scan", bars, "--messages", *flags))
    assert ("release" in other["facts"][0], named["facts"][0]["release"]) == (False, "CPI m/m")
    assert " at CPI m/m" in named["title"]
    assert f"Due at {due:%H:%M}: CPI m/m." in named["body"]
    rows = lines(cli("scan", bars, "--episodes", *flags))
    assert [row.get("release") for row in rows] == [None, "CPI m/m"]

    found = jumpwatch.messages(bars, releases=calendar, zone="Asia/Tokyo")
    for name in ("title", "body", "facts"):
        assert found[name].tolist() == [each[name] for each in printed]
    frame = pd.DataFrame({"time": [due], "event": ["CPI m/m"]})
    assert jumpwatch.scan(bars, releases=frame).episodes.release.dropna().tolist() == ["CPI m/m"]
    assert jumpwatch.messages(bars, budget=1).title.str[:4].tolist() == ["=X −"]


def test_messages_come_in_polars_too_and_may_be_none(bars):
    polars = module("polars")
    found = jumpwatch.messages(polars.read_csv(bars))
    assert found["facts"][1][0]["symbol"] == "=X"
    quiet = jumpwatch.messages(polars.read_csv(bars).head(500))
    assert (len(quiet), quiet.columns) == (0, found.columns)


def test_a_flag_filters_events_and_a_variable_only_messages(cli, bars):
    scan, variable = ("scan", bars, "--format", "jsonl"), {"JUMPWATCH_MIN_RARITY": "100"}
    assert [event["rarity"] for event in lines(cli(*scan, "--min-rarity", 100))] == [365, 365]
    assert len(lines(cli(*scan, env=variable))) == 4
    assert len(lines(cli(*scan, "--messages", env=variable))) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--budget", 5], "needs --messages"),
        (["--messages", "--budget", 0], "above 0"),
        (["--messages", "--budget", "nan"], "above 0"),
        (["--messages", "--zone", "Mars/Olympus"], "no time zone"),
        (["--releases", "calendar.csv"], "--messages, --episodes or --html"),
        (["--messages", "--releases", "absent.csv"], "cannot read the releases in absent.csv"),
        (["--min-rarity", 1000], "no rarity exceeds 365"),
    ],
)
def test_mistakes_name_their_cause(cli, bars, arguments, cause):
    assert cause in cli("scan", bars, *arguments, status=2).stderr


def test_a_real_crash_is_a_few_messages_from_its_start_to_its_true_size(cli):
    options = "--interval", "2m", "--calendar", "24/7", "--format", "jsonl", "--budget", 2
    found = lines(
        cli("scan", shared("data/markets/crash_1m_2025-10.csv.gz"), "--messages", *options)
    )
    crash = [each for each in found if "2025-10-10T20:45" <= each["time"] <= "2025-10-10T22:31"]
    assert len(crash) <= 8
    assert crash[0]["time"] <= "2025-10-10T21:02:00Z"
    assert min(each["changes"].get("SUIUSDT", 0) for each in crash) <= -0.75
