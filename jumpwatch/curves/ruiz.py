"""Ruiz (2019), tables 7.1 to 7.4, 8.2 and 11.1: trained on Brent, and tested on WTI."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from detector.compiled import Array
from detector.errors import InputError
from jumpwatch.curves.andersen import calibrate_andersen
from jumpwatch.curves.compression import Compressor, Design, fit_compressor, fit_scaling, smape
from jumpwatch.curves.files import read_curves
from jumpwatch.papers.figures import Figure, bootstrap
from jumpwatch.progress import progress

PERIOD = "2014-08-01", "2018-06-01"
_HORIZON, _PATHS = 42, 100
# Mean SMAPE for k = 1 to 4.
_COMPRESSION: dict[tuple[str, Any], dict[Any, tuple[float, ...]]] = {
    ("Table 7.1", "normalise"): {
        "pca": (0.044, 0.027, 0.026, 0.026),
        "ae": (0.033, 0.011, 0.0085, 0.0071),
        "aae": (0.033, 0.025, 0.015, 0.011),
        "vae": (0.051, 0.054, 0.053, 0.054),
    },
    ("Table 7.2", "standardise"): {
        "pca": (0.032, 0.0043, 0.0032, 0.0030),
        "ae": (0.025, 0.0073, 0.0065, 0.0065),
        "aae": (0.025, 0.0086, 0.0065, 0.0083),
        "vae": (0.024, 0.015, 0.016, 0.016),
    },
    ("Table 7.3", "log-returns"): {
        "pca": (0.086, 0.030, 0.033, 0.024),
        "ae": (0.50, 0.18, 0.35, 0.27),
        "aae": (0.22, 0.15, 0.13, 0.15),
        "vae": (0.40, 0.42, 0.37, 0.35),
    },
}
_WINDOWS: dict[Any, float] = {"standardise": 0.057, "normalise": 0.014, "log-returns": 0.030}
_GANS: dict[Any, dict[str, float]] = {
    "pca": {"gan": 0.090, "gan-conv": 0.13, "wgan": 0.084},
    "ae": {"gan": 0.085, "gan-conv": 0.083, "wgan": 0.078},
    "aae": {"gan": 0.082, "gan-conv": 0.15, "wgan": 0.074},
}
_FAKES: dict[str, dict[tuple[int, ...], float]] = {
    "constant": {(5,): 1.2, (10,): 0.83, (20,): 0.38, (50,): 0.093, (70,): 0.06, (100,): 0.041}
    | {(150,): 0.082, (200,): 0.06, (250,): 0.053, (300,): 0.025},
    "step": {(50, 150): 0.25, (100, 150): 0.081, (100, 200): 0.15},
    "random": {(0, 10): 1.2, (10, 70): 0.30, (0, 100): 0.55, (100, 200): 0.22, (200, 300): 0.10}
    | {(0, 200): 0.64, (0, 250): 0.60, (0, 300): 0.52},
    "line": {(0, 100): 0.34, (50, 150): 0.057, (100, 200): 0.029, (150, 250): 0.026}
    | {(200, 300): 0.026, (0, 200): 0.25, (0, 300): 0.35, (100, 0): 0.26, (150, 50): 0.052}
    | {(200, 100): 0.039, (250, 150): 0.028, (300, 200): 0.022, (200, 0): 0.31, (300, 0): 0.50},
}


def load_period(folder: Path, name: str) -> Array:
    found = sorted(path for path in folder.glob("*") if name in path.name.lower())
    if len(found) != 1:
        raise InputError(f"--data must be a folder with one file that has {name!r} in its name")
    prices = read_curves(found[0])[0].between(*PERIOD).complete().prices
    if len(prices) < 200:
        raise InputError(f"{found[0]} needs 200 curves from {PERIOD[0]} to {PERIOD[1]}")
    return prices


def rescaled(compressor: Compressor, prices: Array) -> Compressor:
    """The thesis scales each data set by its own statistics, the test set too."""
    return replace(compressor, weights=compressor.weights | fit_scaling(prices, compressor.design))


def reproduce(seed: int, folder: Path, quick: bool = False) -> Iterator[Figure]:
    from jumpwatch.curves.gans import train_gan

    train, test = load_period(folder, "brent"), load_period(folder, "wti")
    if train.shape[1] != test.shape[1]:
        raise InputError(f"Brent has {train.shape[1]} tenors, and WTI {test.shape[1]}")
    brief = {"steps": 50} if quick else {}
    with progress("Training", 48 + 3 + 9) as advance:

        @cache
        def trained(design: Design) -> Compressor:
            advance(1)
            return fit_compressor(train, design, seed, **brief)

        def error(table: str, name: str, published: float, design: Design) -> Figure:
            redrawn = rescaled(trained(design), test).redraw(test)
            errors = smape(redrawn, test[: len(redrawn)])
            return Figure(table, name, published, bootstrap(errors, np.mean, _HORIZON))

        for (table, scaling), rows in _COMPRESSION.items():
            for k, (method, figures) in product(range(1, 5), rows.items()):
                if not quick or method == "pca" or (k == 2 and scaling == "standardise"):
                    design = Design(method=method, k=k, scaling=scaling)
                    yield error(
                        f"{table}: {scaling}", f"{method.upper()}, k = {k}", figures[k - 1], design
                    )
        for scaling, published in list(_WINDOWS.items())[: 1 if quick else None]:
            design = Design(method="ae", k=2, scaling=scaling, window=20)
            yield error("Table 7.4: windows of 20", scaling, published, design)

        rng = np.random.default_rng(seed)
        yield from _forecasts(
            "repeating the last curve", None, test, lambda past: np.tile(past[-1], (2, _HORIZON, 1))
        )
        yield from _forecasts(
            "Andersen",
            0.26,
            test,
            lambda past: calibrate_andersen(past[-_HORIZON:]).simulate(past, _HORIZON, _PATHS, rng),
        )
        for method, figures_of in list(_GANS.items())[: 1 if quick else None]:
            compressor = trained(Design(method=method, k=2))
            for kind, published in figures_of.items():
                gan = replace(
                    train_gan(kind, compressor, train, seed, **brief),
                    compressor=rescaled(compressor, test),
                )
                advance(1)
                name = f"{method} {kind}".upper()
                yield from _forecasts(
                    name,
                    published,
                    test,
                    partial(gan.simulate, days=_HORIZON, paths=_PATHS, rng=rng),
                )
    yield from _fakes(rescaled(trained(Design(method="ae", k=2)), test), test, rng)


def forecast_scores(paths: Array, actual: Array, last: Array) -> Array:
    """SMAPE; the energy score, as a share of the level; 90% coverage; and covariance error."""

    def distance(first: Array, second: Array) -> float:
        return float(np.sqrt(((first - second) ** 2).mean(axis=(-1, -2))).mean())

    def covariance(curves: Array) -> Array:
        changes = np.diff(curves, axis=-2).reshape(-1, len(last)) / last
        return np.cov(changes.T)

    energy = distance(paths, actual) - distance(paths, np.roll(paths, 1, axis=0)) / 2
    low, high = np.quantile(paths, [0.05, 0.95], axis=0)
    mismatch = np.linalg.norm(covariance(paths) - covariance(actual)) / np.linalg.norm(
        covariance(actual)
    )
    covered = ((low <= actual) & (actual <= high)).mean()
    return np.array([smape(paths, actual).mean(), energy / np.abs(last).mean(), covered, mismatch])


def _forecasts(
    name: str, published: float | None, test: Array, simulate: Callable[[Array], Array]
) -> Iterator[Figure]:
    """The thesis scores its first window alone. The other figures cover every window."""
    table, starts = "Table 8.2: 42 days ahead", range(_HORIZON + 1, len(test) - _HORIZON, _HORIZON)
    runs = [(simulate(test[:at]), test[at : at + _HORIZON], test[at - 1]) for at in starts]
    first = smape(runs[0][0], runs[0][1]).mean(axis=1)
    yield Figure(table, f"{name}: SMAPE, first window", published, bootstrap(first, np.mean))
    scores = np.array([forecast_scores(*run) for run in runs])
    measures = "SMAPE", "energy score", "90% coverage", "covariance error"
    for measure, values in zip(measures, scores.T, strict=True):
        yield Figure(table, f"{name}: {measure}", None, bootstrap(values, np.mean))


def _fakes(compressor: Compressor, test: Array, rng: np.random.Generator) -> Iterator[Figure]:
    table, tenors = "Table 11.1: SMAPE of made-up curves", test.shape[1]
    yield Figure(
        table, "the worst real curve", 0.026, float(smape(compressor.redraw(test), test).max())
    )
    for kind, cases in _FAKES.items():
        for ends, published in cases.items():
            if kind == "random":
                curves = rng.uniform(ends[0], ends[1], (100, tenors))
            else:
                share = np.linspace(0, 1, tenors)
                curves = (
                    ends[0]
                    + (ends[-1] - ends[0]) * (share.round() if kind == "step" else share)[None]
                )
            errors = smape(compressor.redraw(curves), curves)
            ours = bootstrap(errors, np.mean) if len(errors) > 1 else float(errors[0])
            yield Figure(table, f"{kind} {' to '.join(map(str, ends))}", published, ours)
