import io
import json

import pandas as pd
import pytest

from tests.support.markets import noise, prices, times
from tests.support.tools import run_cli, shared


def write_bars(path, symbol="X", count=1100, shift=None, **settings):
    returns = noise(count)
    returns[1000:1001] = 0.02
    stamps = pd.to_datetime(times(count, **settings), utc=True)
    stamps = stamps.tz_convert(shift).tz_localize(None) if shift else stamps
    pd.DataFrame({"symbol": symbol, "time": stamps, "close": prices(returns)}).to_csv(
        path, index=False
    )
    return path


@pytest.fixture
def bars(tmp_path):
    return write_bars(tmp_path / "bars.csv")


def events_of(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_spy_has_the_feds_jump_and_no_overnight_jump(cli):
    path = shared("data/real/SPY_1m_2024-2025.csv.gz")
    result = cli("scan", path, "--interval", "2m", "--calendar", "XNYS", "--format", "jsonl")
    jumps = pd.DataFrame(events_of(result)).query("kind == 'jump'")
    assert jumps[jumps.time == "2024-09-18T18:00:00Z"].status.tolist() == [
        "provisional",
        "confirmed",
    ]
    local = pd.to_datetime(jumps.time).dt.tz_convert("America/New_York")
    assert local.dt.strftime("%H:%M").between("09:32", "15:58").all()
    assert "outside XNYS hours" in result.stderr


def test_aapls_split_and_oxys_bad_print(cli):
    apple = cli("scan", shared("data/real/AAPL_1m_2019-2020.csv.gz"), "--format", "jsonl")
    splits = [(e["time"], e["kind"], e["split"]) for e in events_of(apple) if "split" in e]
    assert splits == [("2020-08-31T13:30:00Z", "gap", "4:1")]
    options = ["--extended-hours", "--calendar", "XNYS", "--interval", "1m", "--format", "jsonl"]
    oxy = events_of(cli("scan", shared("data/real/OXY_1m_2019-2020.csv.gz"), *options))
    around = [e for e in oxy if e["time"] in ("2020-03-09T20:17:00Z", "2020-03-09T20:18:00Z")]
    assert [e.get("reason") for e in around] == [None, "bad_print"]


def test_the_three_formats_and_the_scores_agree(cli, bars, tmp_path):
    events = events_of(cli("scan", bars, "--format", "jsonl", "--scores", tmp_path / "s.csv"))
    rows = pd.read_csv(io.StringIO(cli("scan", bars, "--format", "csv").stdout))
    assert rows.status.tolist() == [e["status"] for e in events] == ["provisional", "confirmed"]
    _, line = cli("scan", bars).stdout.splitlines()
    assert line.split()[:4] == [events[0]["time"], "X", "jump", "confirmed"]
    scores = pd.read_csv(tmp_path / "s.csv")
    assert list(scores)[:8] == ["symbol", "time", "close", "return", "lm", "score", "alert", "jump"]
    assert len(scores) == 1100
    assert scores.score.idxmax() == 1000
    assert (
        scores.time[scores.jump == 1].tolist()
        == scores.time[scores.alert == 1].tolist()
        == [events[0]["time"]]
    )


@pytest.mark.parametrize("symbol", ["=1+1", '=HYPERLINK("a","b")', "@x", "-2"])
def test_a_formula_stays_text_in_csv_and_exact_in_json(cli, tmp_path, symbol):
    path, scores = write_bars(tmp_path / "bars.csv", symbol), tmp_path / "s.csv"
    printed = cli("scan", path, "--format", "csv", "--scores", scores).stdout
    assert {*pd.read_csv(io.StringIO(printed)).symbol, *pd.read_csv(scores).symbol} == {
        f"'{symbol}"
    }
    assert events_of(cli("scan", path, "--format", "jsonl"))[0]["symbol"] == symbol


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ({"shift": "America/New_York", "calendar": "XNYS"}, "--tz America/New_York"),
        ({"calendar": "XSHG"}, "--calendar XSHG"),
        ({"calendar": "24/7", "count": 6000}, "--calendar 24/7"),
    ],
)
def test_bars_mostly_outside_the_hours_get_advice(cli, tmp_path, written, advice):
    path = write_bars(tmp_path / "bars.csv", **written)
    assert advice in cli("scan", path, "--calendar", "XNYS", "--tz", "UTC").stderr


def test_a_short_file_says_so_rather_than_no_jumps(cli, tmp_path):
    messages = cli("scan", write_bars(tmp_path / "short.csv", count=30)).stderr
    assert "too short to warm up" in messages
    assert "jumps 0" not in messages


def test_flags_beat_variables_which_beat_the_file(cli, bars, tmp_path):
    (tmp_path / "c.toml").write_text('interval = "4m"\nformat = "jsonl"\nkafka = "other:1"\n')

    def interval(*flags, **env):
        return events_of(cli("scan", bars, "--config", tmp_path / "c.toml", *flags, env=env))[0][
            "interval"
        ]

    assert interval() == "4m"
    assert interval(JUMPWATCH_INTERVAL="6m") == "6m"
    assert interval("--interval", "2m", JUMPWATCH_INTERVAL="6m") == "2m"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("intervall = '2m'", "did you mean interval"),
        ("interval = ", "cannot read"),
        ("window = 1.5", "integer"),
        ("window = [1]", "single value"),
    ],
)
def test_a_bad_settings_file(cli, bars, tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    assert cause in cli("scan", bars, "--config", tmp_path / "c.toml", status=2).stderr


def test_a_failed_scan_leaves_earlier_scores_alone(cli, bars, tmp_path):
    (tmp_path / "bad.csv").write_text("a,b\nx,y\n")
    (tmp_path / "s.csv").write_text("precious")
    assert (
        "bad.csv"
        in cli("scan", bars, tmp_path / "bad.csv", "--scores", tmp_path / "s.csv", status=2).stderr
    )
    assert (tmp_path / "s.csv").read_text() == "precious"
    assert (
        "cannot write" in cli("scan", bars, "--scores", tmp_path / "no" / "s.csv", status=2).stderr
    )


def test_simulate_writes_what_scan_finds_and_tensorflow_stays_out(cli, tmp_path):
    path, scores = tmp_path / "market.csv.gz", tmp_path / "s.csv"
    cli("simulate", "--market", "merton", "--symbols", 30, "--set", "jump_mean=0.05", "--out", path)
    result = run_cli("scan", path, "--scores", scores, env={"PYTHONPROFILEIMPORTTIME": "1"})
    both = pd.read_csv(path).merge(pd.read_csv(scores), on=["symbol", "time"])[3000:]
    assert both.jump_x.sum() > 15
    assert both.jump_x.corr(both.jump_y) > 0.9
    assert "numba" in result.stderr
    assert "tensorflow" not in result.stderr
