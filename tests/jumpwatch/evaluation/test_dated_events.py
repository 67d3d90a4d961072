import json

import numpy as np
import pandas as pd
import pytest

from tests.support.markets import SIGMA, noise, prices, times

STAMPS = pd.to_datetime(times(195 * 8), utc=True)
NEWS = {"2024-01-08T19:00Z": 15, "2024-01-09T14:30Z": 150, "2024-01-10T16:00Z": 0.5}


@pytest.fixture
def evaluate(cli, tmp_path):
    """A jumps and gaps at the first two times of `NEWS`. B never does."""
    frames = []
    for seed, symbol in enumerate("AB"):
        returns = pd.Series(noise(len(STAMPS), seed), STAMPS)
        for time, size in NEWS.items() if symbol == "A" else ():
            returns[time] = size * SIGMA
        frames.append(
            pd.DataFrame({"symbol": symbol, "time": STAMPS, "close": prices(returns.values)})
        )
    pd.concat(frames).to_csv(tmp_path / "bars.csv", index=False)

    def run(text, *options, encoding="utf-8", **expected):
        (tmp_path / "events.csv").write_text(text, encoding)
        files = tmp_path / "bars.csv", "--events", tmp_path / "events.csv"
        return cli("evaluate", *files, *options, **expected)

    return run


def summary(result):
    found = json.loads(result.stdout)
    return found["cases"], found["methods"]["combined"]["kept"], len(found["misses"])


def test_it_scores_beside_baselines_and_lists_the_misses(evaluate):
    text = "time,symbol\n" + "".join(f"{time},A\n" for time in (*NEWS, "2031-01-02T15:00Z"))
    result = evaluate(text, "--format", "json", "--within", 0)
    found = json.loads(result.stdout)
    assert summary(result) == (3, 2 / 3, 1)
    assert len(found["methods"]) == 4
    assert {each["rate"] for each in found["methods"].values()} == {2000 / found["bars"]}
    (miss,) = found["misses"]
    assert (miss["line"], miss["symbol"], miss["time"]) == (4, "A", "2024-01-10T16:00:00Z")
    assert "1 events fall on no bar past the warm-up: line 5" in result.stderr
    table = evaluate(text, "--within", 0).stdout
    assert "66.7%" in table
    assert "2024-01-10T16:00:00Z  A            +0.05%" in table
    assert summary(evaluate(text, "--format", "json", "--min-size", 4)) == (2, 1, 0)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Name;Ticker;Date;Time\r\nFed;a;2024-01-08;14:00\r\n", "utf-16"),
        ('event,symbol,announced\n"Fed, rates",A,2024-01-08 14:01:30\n\n', "utf-8-sig"),
        ("2024-01-08T13:59:00-05:00,A\n", "utf-8"),
        ('{"symbol": "A", "time": 1704740400}\n', "utf-8"),
        ("symbol,date\nA,2024-01-08\n", "utf-8"),
        ("symbol,time\nA,2024-01-08 16:30\n", "utf-8"),
    ],
    ids=["two columns", "local time", "a bar early", "epoch", "a date", "after the close"],
)
def test_events_as_people_write_them(evaluate, text, encoding):
    assert summary(evaluate(text, "--format", "json", encoding=encoding)) == (1, 1, 0)


def test_an_event_without_a_symbol_is_one_for_each(evaluate):
    assert summary(evaluate("time\n2024-01-08T19:00Z\n", "--format", "json")) == (2, 0.5, 1)


@pytest.mark.parametrize("method", ["lm", "hampel"])
def test_any_method_can_be_scored(evaluate, method):
    result = evaluate("time,symbol\n2024-01-08T19:00Z,A", "--format", "json", "--method", method)
    assert json.loads(result.stdout)["methods"][method]["told"] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time\n2024-01-08T19:00Z\nsoon\n", "line 3 has no readable time: 'soon'"),
        ("a,b\nc,d\n", "no column holds dates"),
        ("time,symbol\n2024-01-08T19:00Z,Z\n", "no event falls among the bars"),
        ("", "empty"),
    ],
)
def test_bad_events_name_their_cause(evaluate, text, cause):
    assert cause in evaluate(text, status=2).stderr


def test_daily_bars_take_an_event_on_its_day(cli, tmp_path):
    days, returns = pd.bdate_range("2023-01-02", periods=200), 10 * noise(200)
    returns[150] = -0.2
    pd.DataFrame({"date": days, "close": prices(returns)}).to_csv(tmp_path / "b.csv", index=False)
    stamps = np.array([f"{days[150]:%Y-%m-%d}", f"{days[160]:%Y-%m-%d} 15:00"])
    (tmp_path / "e.csv").write_text("\n".join(stamps))
    options = "--events", tmp_path / "e.csv", "--within", 0, "--format", "json"
    result = cli("evaluate", tmp_path / "b.csv", *options)
    assert summary(result) == (2, 0.5, 1)
    assert json.loads(result.stdout)["misses"][0]["time"].startswith(f"{days[160]:%Y-%m-%d}")
