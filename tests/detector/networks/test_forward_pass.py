import json
import shutil
from dataclasses import replace

import numba
import numpy as np
import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.networks import lanes
from jumpwatch.detector.networks.autoencoder import REDRAWN, RESIDUAL_FLOOR
from jumpwatch.detector.networks.inputs import CENTRE, PRESENT
from jumpwatch.detector.networks.model import Model
from jumpwatch.shipped import default_model_folder
from jumpwatch.training.examples import Examples, observe_evaluations
from tests import naive
from tests.support.markets import engine, model, simulated
from tests.support.tools import module


@pytest.fixture(scope="module")
def inputs():
    seen = observe_evaluations(detector := engine())
    detector.push(simulated(symbols=20, bars=1500))
    return tuple(map(np.concatenate, zip(*seen, strict=True)))[1:]


@pytest.fixture(scope="module")
def keras_networks():
    module("tensorflow")
    from jumpwatch.training import networks

    architecture = model().manifest.architecture
    built = networks.build_bilstm(architecture), networks.build_autoencoder(architecture)
    return [networks.import_weights(network, model().weights) for network in built]


@pytest.mark.slow
def test_the_served_bilstm_equals_keras(inputs, keras_networks):
    expected = keras_networks[0].predict_on_batch(list(inputs))[:, 0]
    assert np.ptp(expected) > 10
    np.testing.assert_allclose(model().bilstm(*inputs), expected, rtol=0, atol=1e-4)


@pytest.mark.slow
def test_the_served_autoencoder_equals_keras(inputs, keras_networks):
    windows = inputs[0]
    reconstructed = keras_networks[1].predict_on_batch(windows[:, :, REDRAWN])
    expected = [
        naive.autoencoder_score(
            w[:, REDRAWN].astype(float), r, w[:, PRESENT], CENTRE, RESIDUAL_FLOOR
        )
        for w, r in zip(windows, reconstructed, strict=True)
    ]
    np.testing.assert_allclose(model().autoencoder(windows), expected, rtol=0, atol=1e-4)


def test_hiding_candles_in_training_gives_the_inputs_of_closes_alone():
    def seen(bars):
        found = observe_evaluations(detector := engine())
        detector.push(bars)
        candidates, *inputs = map(np.concatenate, zip(*found, strict=True))
        return Examples(candidates, *inputs, *np.ones((2, len(candidates))))

    bars = simulated(symbols=5, bars=600, settings={"stale_rate": "0"})
    bars = replace(bars, open=None, volume=None)  # They bear out closes.
    whole, closes = seen(bars), seen(bars.closes_only())
    assert (whole.windows != closes.windows).any()
    np.testing.assert_array_equal(whole.by_closes().windows, closes.windows)
    np.testing.assert_array_equal(whole.by_closes().contexts, closes.contexts)


def test_tanh():
    points = np.r_[np.linspace(-12, 12, 4001), 1e30].astype(np.float32)
    tanh = numba.njit(lambda x: lanes.tanh(x))
    np.testing.assert_allclose(list(map(tanh, points)), np.tanh(points), rtol=0, atol=1e-6)


def test_a_saved_model_is_the_same_model(tmp_path):
    model().save(tmp_path)
    assert Model.load(tmp_path).id == model().id


def edit(folder, **changes):
    manifest = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(manifest | changes))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: (f / "weights.npz").unlink(), "No such file"),
        (lambda f: (f / "weights.npz").write_bytes(b"PK\3\4 cut"), "zip"),
        (lambda f: np.savez(f / "weights.npz", x=np.array([{}], object)), "allow_pickle"),
        (lambda f: edit(f, format=99), "format 99"),
        (lambda f: edit(f, architecture={"units": 8}), "forward.kernel"),
    ],
)
def test_a_damaged_model_names_its_cause(tmp_path, damage, cause):
    folder = shutil.copytree(default_model_folder(), tmp_path / "model")
    damage(folder)
    with pytest.raises(InputError, match=cause):
        Model.load(folder)
