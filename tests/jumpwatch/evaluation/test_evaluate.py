import json

import numpy as np
import pytest

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.evaluation.measures import Predictions
from jumpwatch.evaluation.planting import plant_jumps, resampled
from tests.support.markets import SIGMA, model, prices, series
from tests.support.tools import module


def predictions(count=20_000, seed=0, skew=1.0):
    rng = np.random.default_rng(seed)
    chance = rng.random(count) ** 4
    truth = rng.random(count) < chance
    return Predictions(truth, chance > 0.5, chance.round(2), np.arange(count) // 100, chance**skew)


def test_measures_equal_scikit_learns():
    metrics, given = module("sklearn.metrics"), predictions()
    found = {name: estimate.value for name, estimate in given.estimates(10).items()}
    sns, spc = (
        metrics.recall_score(given.truth, given.flag),
        metrics.recall_score(~given.truth, ~given.flag),
    )
    del found["ece"]
    assert found == pytest.approx(
        {
            "sns": sns,
            "spc": spc,
            "f1": metrics.f1_score(given.truth, given.flag),
            "bm": metrics.balanced_accuracy_score(given.truth, given.flag, adjusted=True),
            "gm": (sns * spc) ** 0.5,
            "mcc": metrics.matthews_corrcoef(given.truth, given.flag),
            "ap": metrics.average_precision_score(given.truth, given.score),
        }
    )


def test_calibration_error_tells_honest_probabilities_from_skewed_ones():
    assert predictions().estimates(10)["ece"].value < 0.02
    assert predictions(skew=0.5).estimates(10)["ece"].value > 0.1


def test_intervals_are_as_wide_as_the_spread_between_samples():
    spread = np.std([predictions(seed=seed).estimates(1)["mcc"].value for seed in range(40)])
    mcc = predictions().estimates(300)["mcc"]
    assert mcc.high - mcc.low == pytest.approx(3.92 * spread, rel=0.3)


def test_planted_jumps_have_the_stated_size_and_avoid_gaps():
    bars = series(prices(SIGMA * np.random.default_rng(0).standard_normal(195 * 200)))
    planted = plant_jumps(resampled([bars], EngineConfig(), model()), seed=1)
    added = np.diff(np.log(planted.bars.close / bars.close), prepend=0) / SIGMA
    assert ((np.abs(added) > 1e-6) == planted.jump).all()
    assert np.abs(added[planted.jump]).mean() == pytest.approx(7, abs=0.6)
    assert not planted.jump[::195].any()


@pytest.mark.slow
def test_the_shipped_model_beats_lm_and_is_calibrated(cli, tmp_path):
    module("matplotlib")
    options = ["--seed", 77, "--symbols", 60, "--bars", 6000, "--resamples", 50]
    found = json.loads(
        cli("evaluate", *options, "--format", "json", "--plot", tmp_path / "p.png").stdout
    )
    order = ["lm", "local σ alone", "first look", "combined"]
    assert (np.diff([found[name]["ap"]["value"] for name in order]) > 0).all()
    assert found["combined"]["mcc"]["low"] > found["lm"]["mcc"]["high"] + 0.15
    assert found["combined"]["ece"]["value"] < 0.04
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_one_method_on_a_file(cli, tmp_path):
    cli("simulate", "--symbols", 2, "--bars", 6000, "--out", tmp_path / "bars.csv")
    lines = cli("evaluate", tmp_path / "bars.csv", "--method", "lm").stdout.splitlines()
    assert lines[1].split() == ["SNS", "SPC", "F1", "BM", "GM", "MCC", "AP", "ECE"]
    assert len(lines) == 4
    assert float(lines[2].split()[1]) > 0.7
    assert (
        "no jump lies past"
        in cli("evaluate", tmp_path / "bars.csv", "--warm-up", 9999, status=2).stderr
    )


def test_faults_of_the_feed_are_neither_misses_nor_false_alarms(cli, tmp_path):
    market = "--market", "bates", "--symbols", 10, "--bars", 3000, "--set", "jumps_per_year=200"
    scoring = "--method", "combined", "--resamples", 10, "--format", "json"

    def mcc(*arguments):
        return json.loads(cli("evaluate", *arguments, *scoring).stdout)["combined"]["mcc"]["value"]

    assert mcc(*market, "--plant", "all") == pytest.approx(mcc(*market), abs=0.03)
    calm = *market[:-1], "jumps_per_year=0"
    cli("simulate", *calm, "--plant", "all", "--out", tmp_path / "faulty.csv")
    assert mcc(tmp_path / "faulty.csv") > 0.85
