import json

import numpy as np
import pytest

from detector.networks.model import Model
from jumpwatch.shipped import default_model_folder
from jumpwatch.training.recipe import read_recipe
from tests.support.markets import model
from tests.support.tools import module

RECIPE = """
name = "tiny"
epochs = 6
batch = 128
architecture = {units = 8, width = 16, filters = [8, 4], look_ahead = 3}
markets = [{market = "realistic", interval = "2m", calendar = "XNYS", symbols = 100, bars = 3000}]
"""


def accuracy(cli, *options):
    printed = cli(
        "evaluate", "--method", "combined", "--format", "json", "--resamples", 10, *options
    )
    return json.loads(printed.stdout)["combined"]["ap"]["value"]


def test_a_recipe_gives_a_model_that_serves(cli, tmp_path):
    module("tensorflow")
    (tmp_path / "recipe.toml").write_text(RECIPE)
    cli("train", "--recipe", tmp_path / "recipe.toml", "--out", tmp_path / "out")
    trained = Model.load(tmp_path / "out")
    assert trained.id in (tmp_path / "out" / "card.md").read_text()
    assert read_recipe(tmp_path / "out" / "recipe.toml") == read_recipe(tmp_path / "recipe.toml")
    assert accuracy(cli, "--model", tmp_path / "out", "--symbols", 20) > 0.55


def test_adapting_to_unlabelled_bars(cli, tmp_path):
    module("tensorflow")
    data, recipe = tmp_path / "bars.csv", tmp_path / "recipe.toml"
    recipe.write_text("learning_rate = 0.001\n" + RECIPE)
    cli("simulate", "--market", "realistic", "--symbols", 1, "--bars", 300, "--out", data)
    assert "needs 5,000" in cli("train", "--data", data, "--out", tmp_path / "out", status=2).stderr
    cli("simulate", "--market", "realistic", "--symbols", 1, "--bars", 12_000, "--out", data)
    cli("train", "--data", data, "--recipe", recipe, "--epochs", 1, "--out", tmp_path / "out")
    adapted = Model.load(tmp_path / "out")
    for name in ("forward.kernel", "encode.kernel"):
        old, new = model().weights[name].ravel(), adapted.weights[name].ravel()
        assert not np.allclose(old, new)
        assert np.corrcoef(old, new)[0, 1] > 0.9
    assert accuracy(cli, data, "--model", tmp_path / "out") > accuracy(cli, data)
    assert accuracy(cli, "--model", tmp_path / "out", "--symbols", 20) > 0.7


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
