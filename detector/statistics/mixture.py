"""The two-normal jump filter.

    r ~ (1 - λ) N(μ, σ²) + λ N(μ + μ_J, σ² + σ_J²)

It takes volatility as constant, so on real bars the second normal soaks up every busy stretch.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array, kernel, step

FEWEST_RETURNS = 100


class MixtureParameters(NamedTuple):
    """For one bar, in the returns' own unit."""

    mean: float
    sigma: float
    jump_rate: float
    jump_mean: float
    jump_sigma: float


@dataclass(frozen=True)
class MixtureFit:
    """What `fit_mixture` gives."""

    parameters: MixtureParameters
    errors: MixtureParameters
    """White's sandwich standard errors. They mean little if the data shows no jumps."""
    log_likelihood: float

    def posterior(self, returns: ArrayLike) -> NDArray[np.float64]:
        """The probability that each return holds a jump."""
        calm, jump = _log_densities(np.asarray(returns, float), np.array(self.parameters))
        return np.asarray(np.exp(jump - np.logaddexp(calm, jump)))


def fit_mixture(returns: ArrayLike) -> MixtureFit:
    """Fit two normals to returns by maximum likelihood. NaN is left out.

    >>> rng = np.random.default_rng(0)
    >>> returns = rng.normal(0, 1, 5000) + (rng.random(5000) < 0.05) * rng.normal(-6, 3, 5000)
    >>> fit = fit_mixture(returns)
    >>> round(fit.parameters.jump_rate, 2), fit.posterior([0, -8]).round(1).tolist()
    (0.05, [0.0, 1.0])
    """
    values = np.asarray(returns, float).ravel()
    values = values[np.isfinite(values)]
    if len(values) < FEWEST_RETURNS or not values.std():
        raise InputError(f"the mixture needs {FEWEST_RETURNS} returns that are not all equal")
    theta = np.zeros(5)
    _fit(values, theta, 5000)

    sizes = np.diag(1e-3 * np.array([theta[1], theta[1], theta[2], theta[1], theta[1]]))

    def gradients(point: Array) -> Array:
        """Of each observation's log likelihood, by central differences."""
        sides = (
            [np.logaddexp(*_log_densities(values, point + s * h)) for s in (1, -1)] for h in sizes
        )
        return np.column_stack([(up - down) / 2 for up, down in sides])

    scores = gradients(theta)
    hessian = np.array(
        [(gradients(theta + h) - gradients(theta - h)).sum(axis=0) / 2 for h in sizes]
    )
    bread = np.linalg.pinv(hessian)
    errors = np.sqrt(np.diag(bread @ (scores.T @ scores) @ bread.T)) * np.diag(sizes)
    total = float(np.logaddexp(*_log_densities(values, theta)).sum())
    return MixtureFit(
        MixtureParameters(*theta.tolist()), MixtureParameters(*errors.tolist()), total
    )


def _log_densities(returns: Array, theta: Array) -> tuple[Array, Array]:
    mean, sigma, rate, jump_mean, jump_sigma = theta

    def part(weight: float, centre: float, variance: float) -> Array:
        return math.log(weight / math.sqrt(2 * math.pi * variance)) - (returns - centre) ** 2 / (
            2 * variance
        )

    return part(1 - rate, mean, sigma**2), part(rate, mean + jump_mean, sigma**2 + jump_sigma**2)


@step
def jump_log_odds(value: float, theta: Array) -> float:
    calm, wide = theta[1] ** 2, theta[1] ** 2 + theta[4] ** 2
    prior = math.log(theta[2] / (1 - theta[2]) * math.sqrt(calm / wide))
    odds: float = (
        prior + ((value - theta[0]) ** 2 / calm - (value - theta[0] - theta[3]) ** 2 / wide) / 2
    )
    return odds


@step
def maximise_likelihood(returns: Array, theta: Array, most_rounds: int) -> None:
    """Expectation-maximisation. `theta` gets the parameters, or a σ of zero if all are equal."""
    count, total, squares, sizes = len(returns), 0.0, 0.0, 0.0
    for value in returns:
        total, squares = total + value, squares + float(value) ** 2
    for value in returns:
        sizes += abs(value - total / count)
    # The likelihood grows without bound as σ shrinks onto repeated prices, so σ has a floor.
    floor = (0.25 * sizes / count) ** 2
    theta[0], theta[1], theta[2] = total / count, sizes / count, 0.02
    theta[3], theta[4] = 0.0, 5 * math.sqrt(squares / count)
    for _ in range(most_rounds if floor > 0 else 0):
        weight, weighted, weighted_squares = 1e-9, 0.0, 0.0
        for value in returns:
            share = 1 / (1 + math.exp(min(-jump_log_odds(value, theta), 700.0)))
            weight += share
            weighted += share * value
            weighted_squares += share * value * value
        mean, centre = (total - weighted) / (count - weight), weighted / weight
        calm = max((squares - weighted_squares) / (count - weight) - mean**2, floor)
        # Jumps must add some spread, or a far return on the other side would count as calm.
        extra = max(weighted_squares / weight - centre**2 - calm, calm)
        rate = min(max(weight / count, 1e-6), 0.5)
        change = abs(rate / theta[2] - 1) + abs(math.sqrt(extra) / theta[4] - 1)
        theta[0], theta[1], theta[2] = mean, math.sqrt(calm), rate
        theta[3], theta[4] = centre - mean, math.sqrt(extra)
        if change < 1e-9:
            break


@kernel
def _fit(returns: Array, theta: Array, most_rounds: int) -> None:
    maximise_likelihood(returns, theta, most_rounds)
