import io
import json

import numpy as np
import pandas as pd
import pytest

from jumpwatch.curves import filling
from jumpwatch.curves.files import read_curves
from jumpwatch.curves.holes import day_holes, lasting_holes, tenor_holes
from tests.support.tools import module, shared


def error(fill, prices, holes):
    filled = fill(np.where(holes, np.nan, prices))
    np.testing.assert_array_equal(filled[~holes], prices[~holes])
    return np.abs(filled - prices)[holes].mean()


@pytest.mark.parametrize("make", [tenor_holes, lasting_holes])
def test_the_bridge_beats_both_interpolations(history, make):
    holes = make(history.prices.shape, np.random.default_rng(0))
    ours, *others = (
        error(f, history.prices, holes)
        for f in (filling.bridge, filling.linear, filling.across_tenors)
    )
    assert ours < min(others)


def test_whole_days_are_filled_on_a_line(history):
    holed = np.where(
        day_holes(history.prices.shape, np.random.default_rng(0)), np.nan, history.prices
    )
    np.testing.assert_allclose(filling.bridge(holed), pd.DataFrame(holed).interpolate())


@pytest.mark.parametrize("days", [1, 2, 30])
def test_edges_and_an_empty_tenor(history, days):
    prices, holes = history.prices[:days], np.zeros((days, 24), bool)
    holes[0, 5] = holes[-1, 9:12] = holes[:, 17] = True
    assert error(filling.bridge, prices, holes) < 0.2


@pytest.fixture
def holed(history, tmp_path):
    table = pd.DataFrame(
        history.prices, pd.bdate_range("2020-01-01", periods=800, name="date"), history.tenors
    )
    broken = table.copy()
    broken.iloc[500:507] = broken.iloc[600, [0, 3]] = np.nan
    broken.drop(broken.index[700:705]).to_csv(tmp_path / "holed.csv")
    return tmp_path / "holed.csv", table


@pytest.mark.parametrize(
    "method", ["bridge", "linear", "model", pytest.param("gain", marks=pytest.mark.slow)]
)
def test_fill_completes_a_file_and_marks_what_it_made(cli, holed, tmp_path, method):
    if method == "gain":
        module("tensorflow")
    path, true = holed
    cli(
        "curves",
        "fill",
        path,
        "--method",
        method,
        "--add-days",
        "--out",
        out := tmp_path / "out.csv",
    )
    found, marks = read_curves(out)[0], pd.read_csv(out).filled.dropna()
    assert found.tenors == list(true)
    assert marks.index.tolist() == [*range(500, 507), 600, *range(700, 705)]
    assert (marks[600], marks[500]) == ("M1;M4", ";".join(true))
    np.testing.assert_allclose(found.prices, true, rtol=0.15)
    np.testing.assert_array_equal(
        np.delete(found.prices, marks.index, 0), np.delete(true, marks.index, 0)
    )


def test_days_without_a_row_are_pointed_out(cli, holed):
    result = cli("curves", "fill", holed[0])
    assert "5 weekdays have no row, the first 2022-09-07: see --add-days" in result.stderr
    assert len(pd.read_csv(io.StringIO(result.stdout))) == 795


@pytest.mark.slow
def test_gain_learns_from_rows_with_holes(history):
    module("tensorflow")
    from jumpwatch.curves.gain import train_imputer

    rng = np.random.default_rng(0)
    scaled = (history.prices - history.prices.mean(axis=0)) / history.prices.std(axis=0)
    holes = tenor_holes(scaled.shape, rng, share=1)
    untrained, trained = (
        train_imputer(np.where(holes, np.nan, scaled), 0, False, n) for n in (1, 600)
    )
    assert (
        error(lambda x: trained(x, rng), scaled, holes)
        < error(lambda x: untrained(x, rng), scaled, holes) / 4
    )


@pytest.mark.slow
def test_gain_can_be_reproduced_alone(cli):
    module("tensorflow")
    options = "--quick", "--only", "gain", "--format", "json"
    found = json.loads(cli("reproduce", "ruiz", "--data", shared("data/curves"), *options).stdout)
    assert {each["table"].partition(":")[0] for each in found} == {"Chapter 10"}
