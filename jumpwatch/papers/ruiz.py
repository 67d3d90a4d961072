"""Ruiz (2019), chapters 7 to 11: trained on Brent, and tested on WTI."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from jumpwatch.curves.andersen import calibrate_andersen
from jumpwatch.curves.compression import Compressor, fit_compressor, fit_scaling, smape
from jumpwatch.curves.design import Design
from jumpwatch.curves.files import read_curves
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.papers.figures import Figure, bootstrap
from jumpwatch.progress import progress

PERIOD = "2014-08-01", "2018-06-01"
PARTS = "compression", "gans", "gru", "gain", "detector"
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


def reproduce(
    seed: int, folder: Path, quick: bool = False, parts: Collection[str] = ()
) -> Iterator[Figure]:
    """A part gives the same figures alone as among the others."""
    train, test = load_period(folder, "brent"), load_period(folder, "wti")
    if train.shape[1] != test.shape[1]:
        raise InputError(f"Brent has {train.shape[1]} tenors, and WTI {test.shape[1]}")
    parts, brief = {*(parts or PARTS)}, {"steps": 50} if quick else {}
    with progress("Training", None) as advance:

        @cache
        def trained(design: Design) -> Compressor:
            advance(1)
            return fit_compressor(train, design, seed, **brief)

        def forecasts(name: str, published: float | None, model: Any) -> Iterator[Figure]:
            rng = np.random.default_rng(seed)
            if hasattr(model, "compressor"):
                model = replace(model, compressor=rescaled(model.compressor, test))
            return _forecasts(
                name, published, test, partial(model.simulate, days=_HORIZON, paths=_PATHS, rng=rng)
            )

        if "compression" in parts:
            yield from _compression(trained, test, quick)
        if parts & {"gans", "gru"}:
            yield from _forecasts(
                "repeating the last curve",
                None,
                test,
                lambda past: np.tile(past[-1], (2, _HORIZON, 1)),
            )
            yield from forecasts("Andersen", 0.26, _RecentAndersen)
        if "gans" in parts:
            from jumpwatch.curves.gans import train_gan

            for method, figures_of in list(_GANS.items())[: 1 if quick else None]:
                for kind, published in figures_of.items():
                    gan = train_gan(kind, trained(Design(method=method, k=2)), train, seed, **brief)
                    yield from forecasts(f"{method} {kind}".upper(), published, gan)
        if "gru" in parts:
            from jumpwatch.curves.gru import train_gru
            from jumpwatch.papers.ruiz_gru import forecast_figures

            epochs = 1 if quick else 40
            gru = train_gru(trained(Design(k=2)), train, seed, noisy=True, epochs=epochs)
            yield from forecasts("PCA GRU", None, replace(gru, errors=None))
            yield from forecasts("PCA GRU and noise", None, gru)
            yield from forecast_figures(train, test, seed, epochs)
        if "gain" in parts:
            from jumpwatch.papers.ruiz_gain import filling_figures

            yield from filling_figures(train, test, seed, quick)
        if "detector" in parts:
            detector = rescaled(trained(Design(method="ae", k=2)), test)
            yield from _fakes(detector, test, np.random.default_rng(seed))


class _RecentAndersen:
    @staticmethod
    def simulate(past: Array, days: int, paths: int, rng: np.random.Generator) -> Array:
        return calibrate_andersen(past[-_HORIZON:]).simulate(past, days, paths, rng)


def _compression(
    trained: Callable[[Design], Compressor], test: Array, quick: bool
) -> Iterator[Figure]:
    def error(table: str, name: str, published: float, design: Design) -> Figure:
        reconstructed = rescaled(trained(design), test).reconstruct(test)
        errors = smape(reconstructed, test[: len(reconstructed)])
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
        table, "the worst real curve", 0.026, float(smape(compressor.reconstruct(test), test).max())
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
            errors = smape(compressor.reconstruct(curves), curves)
            ours = bootstrap(errors, np.mean) if len(errors) > 1 else float(errors[0])
            yield Figure(table, f"{kind} {' to '.join(map(str, ends))}", published, ours)
