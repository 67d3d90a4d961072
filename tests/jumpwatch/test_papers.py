import json

import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.networks.fitted import Description
from tests.support.markets import noise, prices, times
from tests.support.tools import module


def figures(cli, *arguments):
    found = json.loads(cli("reproduce", *arguments, "--format", "json").stdout)
    return {(each["table"], each["name"]): each["ours"] for each in found}


def write(path, returns, start="2024-01-02", **settings):
    stamps = pd.to_datetime(times(len(returns), start, **settings), utc=True)
    pd.DataFrame({"time": stamps, "close": prices(returns)}).to_csv(path, index=False)
    return stamps


@pytest.mark.parametrize("name", ["knn", "nb", "svm", "tree"])
def test_a_stored_classifier_agrees_with_scikit_learn(name):
    module("sklearn")
    from jumpwatch.training.series import fit_classifier, with_classifier

    rng = np.random.default_rng(0)
    labels = rng.random(3000) < 0.05
    values, fresh = rng.normal(0, 1 + 4 * labels), np.arcsinh(rng.normal(0, 4, 5000))
    stored = with_classifier(
        Description(family="knn", interval="2m", scale=1, scales={}), {}, name, values, labels
    )
    expected = fit_classifier(name, np.arcsinh(values), labels)(fresh) > 0.5
    assert 0.1 < expected.mean() < 0.6
    assert ((stored.classify(fresh) > 0.5) == expected).mean() > 0.995


@pytest.mark.slow
@pytest.mark.parametrize("method", ["knn", "hybrid"])
def test_train_until_learns_and_reports_only_on_later_bars(cli, tmp_path, method):
    module("tensorflow")
    path, returns = tmp_path / "bars.csv", noise(1500)
    returns[1200:] /= 3  # Some planted jumps end up as small as the largest ordinary returns.
    returns[[300, 1400]] = 0.008  # The first has no label, and must not mask the second.
    stamps = write(path, returns)
    assert "--train-until" in cli("scan", path, "--method", method, status=2).stderr
    options = ["--train-until", stamps[1200].isoformat(), "--scores", tmp_path / "s.csv"]
    printed = cli("scan", path, "--method", method, *options, "--format", "jsonl").stdout
    reported = [pd.Timestamp(json.loads(line)["time"]) for line in printed.splitlines()]
    assert reported == [stamps[1400]]
    assert len(pd.read_csv(tmp_path / "s.csv")) == 300


@pytest.mark.slow
def test_a_trained_regime_model_finds_a_storm_and_the_report_shades_it(cli, page, tmp_path):
    module("tensorflow")
    path, folder, returns = tmp_path / "bars.csv", tmp_path / "regime", noise(1200)
    write(path, returns[:700])
    cli("train", "--method", "regime", "--data", path, "--epochs", 1, "--out", folder)
    returns[900:1000] *= 4
    write(path, returns)
    cli(
        "scan",
        path,
        "--regime-model",
        folder,
        "--scores",
        tmp_path / "s.csv",
        "--html",
        tmp_path / "r.html",
    )
    marks = pd.read_csv(tmp_path / "s.csv").regime
    assert marks[915:1000].all()
    assert marks[:890].mean() < 0.3
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_function("() => $('chart').layout")
    shades = page.evaluate(
        "$('chart').layout.shapes.filter((shape) => shape.type === 'rect' && !shape.name)"
    )
    assert sum(shade["x1"] - shade["x0"] for shade in shades) == marks.sum()
    assert "another --method" in cli("scan", path, "--model", folder, status=2).stderr
    assert (
        "--interval 2m"
        in cli("scan", path, "--regime-model", folder, "--interval", "4m", status=2).stderr
    )


def test_a_merton_market_calibrated_to_a_file_has_its_parameters(cli, tmp_path):
    known = {"variance": 0.04, "jumps_per_year": 500, "jump_mean": -0.01, "jump_deviation": 0.005}
    options = [f"--set={name}={value}" for name, value in known.items()]
    cli("simulate", "--market", "merton", *options, "--bars", 5000, "--out", tmp_path / "a.csv")
    told = cli("simulate", "--calibrate", tmp_path / "a.csv", "--out", tmp_path / "b.csv").stderr
    found = dict(word.split("=") for word in told.split() if "=" in word)
    assert {name: float(text) for name, text in found.items()} == pytest.approx(known, rel=0.15)
    assert pd.read_csv(tmp_path / "b.csv").jump.mean() == pytest.approx(500 / 48_750, rel=0.25)


def test_humble(cli):
    found = figures(cli, "humble")
    assert found["Parameters", "furthest from the truth, in standard errors"] < 3
    assert 0.7 < found["Detection", "share of jumps found"][0] < 0.82
    assert found["Detection", "false in 10,000"][0] < 40
    assert "published" in cli("reproduce", "humble").stdout


@pytest.mark.slow
def test_wagener_in_brief(cli):
    module("tensorflow")
    found = figures(cli, "wagener", "--quick")
    assert {table for table, _ in found} == {f"Table 7.{number}" for number in (3, 4, 5, 6)}
    assert (
        found["Table 7.4", "Bayes oracle: MCC"][0]
        >= found["Table 7.4", "LM as printed: MCC"][0]
        > 0.7
    )


@pytest.mark.slow
def test_au_yeung_in_brief(cli, tmp_path):
    module("tensorflow")
    write(tmp_path / "bars.csv", noise(3900), interval="15m")
    found = figures(cli, "au-yeung", "--quick", "--data", tmp_path / "bars.csv")
    on_file = {name: ours for (table, name), ours in found.items() if table.startswith("Table 2")}
    assert len(found) == 2 * len(on_file) == 2 * 8 * 6
    assert on_file["RKNN: F1"][0] > 0.8


@pytest.mark.slow
def test_albu_lupu_in_brief(cli, tmp_path):
    module("tensorflow")
    returns = noise(900)
    returns[800:830] *= 5
    stamps = write(tmp_path / "X_1d.csv", returns, "2008-01-02", interval="1d")
    found = figures(cli, "albu-lupu", "--quick", "--data", tmp_path)
    assert found["X", "parameters"] == 198_273
    assert (
        str(stamps[820])
        < found["X", "last day of the window with the largest error"]
        < str(stamps[840])
    )
