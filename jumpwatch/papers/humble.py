"""The Humble Jump Filter (2020): 10,000 daily returns in percent, with 5% jumps."""

from collections.abc import Iterator

import numpy as np

from jumpwatch.detector.statistics.mixture import MixtureParameters, fit_mixture
from jumpwatch.evaluation.measures import Estimate
from jumpwatch.papers.figures import Figure, bootstrap, cells

TRUTH = MixtureParameters(0.02, 1.26, 0.05, -6.0, 3.0)
_PUBLISHED = MixtureParameters(0.017, 1.265, 0.04574, -6.118, 3.037)
_COUNT = 10_000


def reproduce(seed: int) -> Iterator[Figure]:
    rng = np.random.default_rng(seed)
    truth = rng.random(_COUNT) < TRUTH.jump_rate
    returns = rng.normal(TRUTH.mean, TRUTH.sigma, _COUNT)
    returns += truth * rng.normal(TRUTH.jump_mean, TRUTH.jump_sigma, _COUNT)
    fit = fit_mixture(returns)
    rows = list(zip(TRUTH._fields, TRUTH, _PUBLISHED, fit.parameters, fit.errors, strict=True))
    for name, true, published, value, error in rows:
        estimate = Estimate(value, value - 1.96 * error, value + 1.96 * error)
        yield Figure("Parameters", f"{name} (true: {true:g})", published, estimate)
    furthest = max(abs(value - true) / error for _, true, _, value, error in rows)
    yield Figure("Parameters", "furthest from the truth, in standard errors", "under 2", furthest)
    outcomes = cells(fit.posterior(returns) > 0.5, truth)
    found = bootstrap(outcomes, lambda c: c[:, 0].sum() / c[:, [0, 2]].sum())
    yield Figure("Detection", "share of jumps found", 352 / 469, found)
    yield Figure("Detection", "false in 10,000", 16, bootstrap(outcomes, lambda c: c[:, 1].sum()))
