import json

import numpy as np
import pandas as pd
import pytest

from jumpwatch.curves.checking import Checker
from jumpwatch.curves.compression import fit_compressor, savitzky_golay, smape
from jumpwatch.curves.design import Design
from jumpwatch.curves.faults import FAULTS, UNTOUCHED, plant_faults
from jumpwatch.curves.files import read_curves, write_curves
from jumpwatch.curves.model import CurveModel, train_curves
from jumpwatch.papers.ruiz import load_period, rescaled
from tests.support.tools import module, run_cli, shared


def verdicts(model, curves):
    checker = Checker(model)
    return [
        checker.check("CL", *row) for row in zip(curves.time.tolist(), curves.prices, strict=True)
    ]


def later(history):
    return history[np.arange(500, 800)]


def test_on_wti_planted_faults_are_caught_and_few_real_days_are_flagged():
    wti, _ = read_curves(shared("data/curves/wti_36.csv.gz"))
    model = train_curves(wti.between("2000", "2015-12-31"), Design())
    assert wti.prices.min() == -37.63
    curves, labels = plant_faults(wti.between("2016", "2100"), 0.15, seed=9)
    flagged = (
        pd.Series([verdict.score > 1 for verdict in verdicts(model, curves)]).groupby(labels).mean()
    )
    assert flagged.pop(UNTOUCHED) <= 0.02
    assert len(flagged) == len(FAULTS)
    assert flagged.min() >= 0.95


@pytest.mark.parametrize(("method", "most"), [("pca", 0.0043), ("ae", 0.0073)])
@pytest.mark.slow
def test_brent_to_wti_meets_the_thesis(method, most):
    module("tensorflow")
    brent, wti = (load_period(shared("data/curves"), name) for name in ("brent", "wti"))
    compressor = rescaled(fit_compressor(brent, Design(method=method, k=2)), wti)
    assert smape(compressor.reconstruct(wti), wti).mean() <= most


@pytest.mark.parametrize(
    "design",
    [
        Design(),
        Design(k=3, scaling="normalise", smooth=True),
        Design(k=2, scaling="log-returns"),
        Design(k=3, window=5),
        *(Design(method=method, k=3) for method in ("vae", "aae")),
    ],
    ids=str,
)
@pytest.mark.slow
def test_every_design_survives_saving_and_catches_every_fault(history, tmp_path, design):
    if design.method != "pca":
        module("tensorflow")
    train_curves(history[:500], design).save(tmp_path)
    curves, labels = plant_faults(later(history), 0.2, seed=1)
    found = verdicts(CurveModel.load(tmp_path), curves)
    flagged = pd.Series([verdict.score > 1 for verdict in found]).groupby(labels).mean()
    assert flagged.pop(UNTOUCHED) < 0.1
    assert flagged.min() == 1


def test_the_tenors_at_fault_are_named_and_the_next_curve_is_good_again(history, curve_model):
    curves = later(history)
    curves.prices[100, [0, 11]] *= 1.05
    (event,) = [verdict.event for verdict in verdicts(curve_model, curves) if verdict.event]
    assert (event.kind, event.tenors) == ("curve", ["M1", "M12"])


@pytest.mark.parametrize(("factor", "flagged"), [(2.5, 2), (100, 200)])
def test_a_lasting_move_is_believed_but_a_lasting_wrong_unit_is_not(
    history, curve_model, factor, flagged
):
    curves = later(history)
    curves.prices[100:] *= factor
    assert sum(verdict.score > 1 for verdict in verdicts(curve_model, curves)) == flagged


def test_missing_tenors_are_filled_and_reported(cli, history, curve_model, tmp_path):
    curves = later(history)
    curves.prices[50, [0, 7, 23]] = np.nan
    write_curves(tmp_path / "in.csv", curves)
    curve_model.save(tmp_path / "m")
    result = cli(
        "curves",
        "check",
        tmp_path / "in.csv",
        "--model",
        tmp_path / "m",
        "--out",
        tmp_path / "out.csv",
    )
    assert result.stdout == ""
    assert "filled M1 = " in result.stderr
    np.testing.assert_allclose(
        read_curves(tmp_path / "out.csv")[0].prices, later(history).prices, rtol=2e-3
    )


def test_negative_prices_train_and_check(history):
    curves = history[np.arange(800)]
    curves.prices[:] -= np.median(curves.prices[:, 0])
    scores = [
        verdict.score for verdict in verdicts(train_curves(curves[:500], Design()), curves[500:])
    ]
    assert curves.prices.min() < 0
    assert np.mean(np.array(scores) <= 1) > 0.9


def test_savitzky_golay_equals_scipys():
    values = np.random.default_rng(0).normal(size=36)
    expected = module("scipy.signal").savgol_filter(values, 23, 5)
    np.testing.assert_allclose(values @ savitzky_golay(36), expected, atol=1e-8)


def test_the_commands_and_the_wrong_number_of_tenors(cli, history, tmp_path):
    path, model = tmp_path / "curves.csv", tmp_path / "m"
    curves = history[np.arange(800)]
    curves.prices[700] = 60
    write_curves(path, curves)
    cli("curves", "train", path, "--until", "2015-03-01", "--out", model)
    result = run_cli(
        "curves",
        "check",
        path,
        "--model",
        model,
        "--format",
        "jsonl",
        env={"PYTHONPROFILEIMPORTTIME": "1"},
    )
    assert [json.loads(line)["price"] for line in result.stdout.splitlines()] == [60]
    assert "tensorflow" not in result.stderr

    lines = path.read_text().splitlines()
    for cut, cause in (
        (lambda n: True, "has 23 tenors, and the model 24"),
        (lambda n: n == 9, "line 10 has 23 tenors"),
    ):
        path.write_text(
            "\n".join(x.rpartition(",")[0] if cut(n) else x for n, x in enumerate(lines))
        )
        assert cause in cli("curves", "check", path, "--model", model, status=2).stderr
