import json

import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.networks.model import Architecture, Model
from jumpwatch.detector.times import MINUTE, format_time
from jumpwatch.evaluation.planting import plant_jumps, resampled
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.scanning.scan import Scan
from jumpwatch.shipped import default_model_folder
from jumpwatch.training.examples import collect_examples, untrained_model
from jumpwatch.training.labels import own_jumps
from jumpwatch.training.recipe import read_recipe
from tests.support.markets import SIGMA, model, noise, prices, series
from tests.support.tools import module

RECIPE = """
name = "tiny"
epochs = 6
batch = 128
architecture = {units = 8, width = 16, filters = [8, 4], look_ahead = 3}
markets = [{market = "realistic", interval = "2m", calendar = "XNYS", symbols = 100, bars = 3000}]
recordings = [
    {file = "here.csv", interval = "2m", calendar = "XNYS", plantings = 1},
    {file = "absent.csv", interval = "2m", calendar = "XNYS"},
]
"""


def accuracy(cli, *options):
    printed = cli(
        "evaluate", "--method", "combined", "--format", "json", "--resamples", 10, *options
    )
    return json.loads(printed.stdout)["combined"]["ap"]["value"]


@pytest.mark.slow
def test_a_recipe_gives_a_model_that_serves(cli, tmp_path):
    module("tensorflow")
    (tmp_path / "recipe.toml").write_text(RECIPE)
    cli("simulate", "--market", "realistic", "--out", tmp_path / "here.csv")
    options = "--recipe", tmp_path / "recipe.toml", "--recordings", tmp_path
    said = cli("train", *options, "--out", tmp_path / "out").stderr
    trained, card = Model.load(tmp_path / "out"), (tmp_path / "out" / "card.md").read_text()
    assert trained.id in card
    assert trained.manifest.candle_verdicts["combined"] != trained.manifest.verdicts["combined"]
    assert "dates of news: `here.csv`." in card
    assert all("Left out, since they were not found: absent.csv." in text for text in (said, card))
    assert read_recipe(tmp_path / "out" / "recipe.toml") == read_recipe(tmp_path / "recipe.toml")
    assert accuracy(cli, "--model", tmp_path / "out", "--symbols", 20) > 0.55


def news(length, size, every, seed):
    """A market with its own jumps, each followed by volatility, and their positions."""
    returns, at = noise(length, seed), np.arange(1007, length - 20, every)
    at = at[(at % 195 > 40) & (at % 195 < 180) & (at % 15 > 0)]
    returns[at] = size * SIGMA * np.resize([1, -1], len(at))
    for bar in at:
        returns[bar + 1] = 0
        returns[bar + 2 : bar + 9] *= 2.5
    return series(prices(returns)), at


def adapted(cli, folder, bars, *options):
    pd.DataFrame({"time": bars.time, "close": bars.close}).to_csv(folder / "b.csv", index=False)
    (folder / "recipe.toml").write_text("learning_rate = 0.001\n" + RECIPE)
    given = "--data", folder / "b.csv", "--recipe", folder / "recipe.toml", "--epochs", 2
    cli("train", *given, *options, "--out", folder / "out")
    return Model.load(folder / "out")


def kept(chosen, bars, at):
    """By the network alone."""
    scan = Scan(Engine(EngineConfig(method="bilstm"), chosen), keep_scores=True)
    scan.push(bars)
    return scan.scores()["jump"][at].mean()


def test_a_markets_own_jumps_are_labelled_as_jumps():
    bars, at = news(6000, 14, 301, seed=0)
    half_hour = 195 * 20 + 60
    for bar in (half_hour, half_hour + 101):
        bars.close[bar:] *= np.exp(8.5 * SIGMA)
    history = resampled([bars], EngineConfig(), model())
    labels = own_jumps(history, 2 * MINUTE)
    assert labels[at].min() > 0.7
    assert labels[half_hour] > 0.5 > labels[half_hour + 101]
    assert np.delete(labels, [*at, half_hour, half_hour + 101]).sum() < 3
    assert (
        own_jumps(history, 2 * MINUTE, np.arange(6000) == half_hour + 101)[half_hour + 101] > 0.95
    )


@pytest.mark.slow
def test_adapting_keeps_a_markets_own_jumps_on_bars_that_it_did_not_see(cli, tmp_path):
    module("tensorflow")
    cli("simulate", "--symbols", 1, "--bars", 300, "--out", tmp_path / "few.csv")
    refusal = cli("train", "--data", tmp_path / "few.csv", "--out", tmp_path / "out", status=2)
    assert "needs 5,000" in refusal.stderr
    own = adapted(cli, tmp_path, news(12_000, 12, 151, seed=0)[0])
    for name in ("forward.kernel", "encode.kernel"):
        old, new = model().weights[name].ravel(), own.weights[name].ravel()
        assert not np.allclose(old, new)
        assert np.corrcoef(old, new)[0, 1] > 0.9
    assert kept(own, *news(6000, 12, 151, seed=1)) > 0.95
    assert accuracy(cli, "--model", tmp_path / "out", "--symbols", 20) > 0.7


@pytest.mark.slow
def test_dated_events_teach_what_the_rule_would_call_ordinary(cli, tmp_path):
    module("tensorflow")
    bars, at = news(12_000, 4.4, 151, seed=0)
    (tmp_path / "e.csv").write_text("\n".join(map(format_time, bars.time[at].tolist())))
    without, own = (
        adapted(cli, tmp_path, bars, *x) for x in ([], ["--events", tmp_path / "e.csv"])
    )
    later, at = news(9000, 4.4, 151, seed=1)
    assert kept(own, later, at) > kept(without, later, at) + 0.4
    assert "`e.csv`" in (tmp_path / "out" / "card.md").read_text()
    said = cli("train", "--events", tmp_path / "e.csv", "--out", tmp_path, status=2).stderr
    assert "give --data" in said


@pytest.mark.parametrize(
    ("change", "cause"),
    [(("units = 8", "units = 7"), "multiple of 4"), (("epochs", "epocs"), "epocs")],
)
def test_a_bad_recipe_names_its_cause(cli, tmp_path, change, cause):
    (tmp_path / "r.toml").write_text(RECIPE.replace(*change))
    assert (
        cause in cli("train", "--recipe", tmp_path / "r.toml", "--out", tmp_path, status=2).stderr
    )


def test_the_shipped_model_matches_its_recipe_and_card():
    folder = default_model_folder()
    assert read_recipe(folder / "recipe.toml").architecture == model().manifest.architecture
    assert model().id in (folder / "card.md").read_text()


def test_a_bar_that_is_large_only_in_a_collapsed_local_sigma_is_not_labelled_a_jump():
    history = resampled([series(prices(noise(3000)))], EngineConfig(), model())
    history.bars.loc[[1001, 2001], ["z", "day_z"]] = np.float32([[14, 2], [14, 8]])
    labels = own_jumps(history, EngineConfig().grid.interval)
    assert labels[1001] < 0.01 < 0.5 < labels[2001]


def test_faults_of_the_feed_give_no_example_and_no_label():
    calm = Simulation(symbols=4, plant=("all",)).without_jumps()
    config, architecture = EngineConfig(), Architecture()
    history = resampled(
        (each.bars for each in calm.chunks()), config, untrained_model(architecture)
    )
    assert own_jumps(history, config.grid.interval).max() < 0.1
    planted = plant_jumps(history, seed=0)
    rng = np.random.default_rng(0)
    examples = collect_examples([(planted.bars, planted.jump)], config, architecture, rng)
    assert examples.jump.any()
    assert np.isfinite(examples.windows).all()
    assert np.abs(examples.candidates["z"]).max() < 20
