"""Checking futures curves."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, seconds
from jumpwatch.curves.andersen import Andersen
from jumpwatch.curves.checking import Checker
from jumpwatch.curves.design import Design
from jumpwatch.curves.faults import plant_faults
from jumpwatch.curves.files import Curves
from jumpwatch.curves.model import train_curves


def checking() -> Iterator[Row]:
    """36 tenors, with 2% of the curves corrupt."""
    rng, count = np.random.default_rng(0), 20_000
    moves = Andersen(1.2, 0.03, 0.1, 0.03).simulate(np.ones((1, 36)), count, 1, rng)[0]
    prices = (moves * np.linspace(60, 75, 36)).round(2)
    curves = Curves("CL", list(map(str, range(36))), np.arange(count), prices)
    checker, faulty = (
        Checker(train_curves(curves[:2000], Design())),
        plant_faults(curves, 0.02, 0)[0],
    )
    rate = count / seconds(lambda: [checker.check("CL", *row) for row in enumerate(faulty.prices)])
    yield Row("Checking curves", f"{rate:,.0f} curves/s")
