"""`scan --messages`, and the filters of `scan`."""

import json

import pandas as pd
import pytest

from tests.support.markets import noise, prices, times
from tests.support.tools import shared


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
    assert list(large) == ["time", "title", "body", "changes"]
    assert large["changes"] == {"=X": pytest.approx(-0.077, abs=1e-3)}
    assert lines(cli("scan", bars, "--messages", "--budget", 1, "--format", "jsonl")) == [large]
    assert f"{large['time']}  {large['title']}\n" in cli("scan", bars, "--messages").stdout
    assert f",'{large['title']}," in cli("scan", bars, "--messages", "--format", "csv").stdout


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
