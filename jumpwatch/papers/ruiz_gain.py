"""Ruiz (2019), chapter 10: GAIN beside other ways of filling the same holes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jumpwatch.curves import filling
from jumpwatch.curves.design import Design
from jumpwatch.curves.files import Curves
from jumpwatch.curves.gain import train_gain
from jumpwatch.curves.holes import day_holes, lasting_holes, tenor_holes
from jumpwatch.curves.model import train_curves
from jumpwatch.detector.jit import Array
from jumpwatch.papers.figures import Figure, bootstrap

_HOLES = {
    "whole curves for 5 to 10 days": day_holes,
    "1 to 6 tenors for a day": tenor_holes,
    "1 to 6 tenors for 5 to 10 days": lasting_holes,
}
_DRAWS = 10


def filling_figures(train: Array, test: Array, seed: int, quick: bool) -> Iterator[Figure]:
    rng, brief = np.random.default_rng(seed), {"steps": 50} if quick else {}
    tenors = list(map(str, range(train.shape[1])))
    model = train_curves(Curves("", tenors, np.arange(len(train)), train), Design())
    methods: dict[str, Callable[[Array], Array]] = {
        "GAIN": partial(train_gain(train, seed, centred=False, **brief).fill, rng=rng),
        "GAIN, centred": partial(train_gain(train, seed, centred=True, **brief).fill, rng=rng),
        "linear in time": filling.linear,
        "linear across tenors": filling.across_tenors,
        "as `curves check`": partial(filling.as_check_does, model=model),
        "bridge": filling.bridge,
    }
    for kind, make in _HOLES.items():
        draws = [make(test.shape, rng) for _ in range(2 if quick else _DRAWS)]
        for name, fill in methods.items():
            scores = np.array(
                [_scores(fill(np.where(holes, np.nan, test)), test, holes) for holes in draws]
            )
            table = f"Chapter 10: {kind}"
            published = "adds noise" if (name, make) == ("GAIN", day_holes) else None
            yield Figure(
                table, f"{name}: error, % of price", None, bootstrap(scores[:, 0], np.mean)
            )
            yield Figure(table, f"{name}: roughness", published, bootstrap(scores[:, 1], np.mean))


def _scores(filled: Array, true: Array, holes: Array) -> tuple[float, float]:
    """The mean absolute error; and the daily changes in and around holes, over the real ones."""
    touched = holes[1:] | holes[:-1]
    ours, real = (np.abs(np.diff(each, axis=0))[touched].mean() for each in (filled, true))
    return 100 * float(np.abs(filled / true - 1)[holes].mean()), float(ours / real)
