import json
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

from jumpwatch.curves.andersen import Andersen, calibrate_andersen
from jumpwatch.curves.compression import fit_compressor
from jumpwatch.curves.design import Design
from jumpwatch.curves.files import read_curves, write_curves
from jumpwatch.papers.ruiz import forecast_scores
from tests.support.tools import module, shared

TRUE = Andersen(1.5, 0.15, 0.2, 0.2)


def test_andersen_is_a_martingale_and_calibration_recovers_it():
    rng, start = np.random.default_rng(0), np.full((1, 24), 50.0)
    assert TRUE.simulate(start, 250, 4000, rng)[:, -1].mean(axis=0) == pytest.approx(
        start[0], rel=0.02
    )
    fit = calibrate_andersen(TRUE.simulate(start, 20_000, 1, rng)[0])
    assert astuple(fit) == pytest.approx(astuple(TRUE), rel=0.08)


def test_the_proper_scores_prefer_the_true_model_where_smape_does_not():
    rng, last = np.random.default_rng(0), np.full((1, 12), 50.0)
    paths, still = TRUE.simulate(last, 42, 200, rng), np.tile(last, (2, 42, 1))
    futures = TRUE.simulate(last, 42, 100, rng)
    true, repeated = (
        np.mean([forecast_scores(each, f, last[0]) for f in futures], axis=0)
        for each in (paths, still)
    )
    assert repeated[0] < true[0]
    assert true[1] < repeated[1]
    assert true[2] == pytest.approx(0.9, abs=0.05)
    assert true[3] < 0.4 < repeated[3]


@pytest.mark.parametrize("simulator", ["andersen", "gan", "gan-conv", "wgan", "gru-noise"])
@pytest.mark.slow
def test_a_simulation_goes_on_from_the_file_at_about_its_volatility(
    cli, history, tmp_path, simulator
):
    if simulator != "andersen":
        module("tensorflow")
    write_curves(tmp_path / "past.csv", history)
    options = [
        "--simulator",
        simulator,
        "--days",
        100,
        "--faults",
        0.1,
        "--out",
        tmp_path / "next.csv",
    ]
    cli("curves", "simulate", tmp_path / "past.csv", *options)
    made, sound = (
        read_curves(tmp_path / "next.csv")[0],
        pd.read_csv(tmp_path / "next.csv").fault == "ok",
    )
    assert (made.tenors, len(made)) == (history.tenors, 100)
    assert made.time[0] > history.time[-1]
    assert 0.75 < sound.mean() < 1
    np.testing.assert_allclose(made.prices[0], history.prices[-1], rtol=0.15)
    assert 0.25 < np.diff(made.prices[sound, 0]).std() / np.diff(history.prices[:, 0]).std() < 4


@pytest.mark.slow
def test_the_seed_fixes_what_noisy_networks_learn(history):
    module("tensorflow")
    from jumpwatch.curves.gans import train_gan

    def path(seed):
        encoder = fit_compressor(history.prices, Design(method="vae", k=2), seed, steps=30)
        gan = train_gan("gan", encoder, history.prices, seed, steps=30)
        return gan.simulate(history.prices, 5, 1, np.random.default_rng(0))

    first = path(1)
    np.testing.assert_array_equal(first, path(1))
    assert not np.allclose(first, path(2))


@pytest.mark.slow
def test_ruiz_in_brief(cli):
    module("tensorflow")
    found = json.loads(
        cli(
            "reproduce", "ruiz", "--quick", "--data", shared("data/curves"), "--format", "json"
        ).stdout
    )
    assert {each["table"].split(":")[0].split()[1] for each in found} == {
        "7.1",
        "7.2",
        "7.3",
        "7.4",
        "8.2",
        "11.1",
        "9",
        "10",
    }
    repeated = next(
        each for each in found if each["name"] == "repeating the last curve: SMAPE, first window"
    )
    assert repeated["ours"][0] == pytest.approx(0.083, abs=0.02)


@pytest.mark.slow
def test_the_gru_continues_sines():
    module("tensorflow")
    from jumpwatch.curves.gru import fit_gru, forecast
    from jumpwatch.papers.ruiz_gru import noisy_sines

    rng = np.random.default_rng(0)
    network, (noisy, clean) = fit_gru(noisy_sines(2000, rng)[0], 0, 12), noisy_sines(100, rng)
    assert [each.units for each in network.layers if hasattr(each, "cell")] == [35] * 4
    assert (forecast(network, noisy[:, :42]) - clean[:, 42:]).var() < clean.var() / 2
