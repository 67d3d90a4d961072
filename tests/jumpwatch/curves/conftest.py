import numpy as np
import pytest

from jumpwatch.curves.andersen import Andersen
from jumpwatch.curves.design import Design
from jumpwatch.curves.files import Curves
from jumpwatch.curves.model import train_curves
from jumpwatch.detector.times import DAY


@pytest.fixture(scope="session")
def history():
    """800 days of 24 tenors: Andersen's two factors on a sloping curve, in cents."""
    rng = np.random.default_rng(0)
    moves = Andersen(1.2, 0.1, 0.15, 0.2).simulate(np.ones((1, 24)), 800, 1, rng)[0]
    prices = (moves * (70 - 20 * np.exp(-np.arange(24) / 10))).round(2)
    return Curves("CL", [f"M{n}" for n in range(1, 25)], (16_000 + np.arange(800)) * DAY, prices)


@pytest.fixture(scope="session")
def curve_model(history):
    return train_curves(history[:500], Design())
