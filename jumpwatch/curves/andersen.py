"""Andersen's two-factor model, without seasonality.

    dF(t, T) / F = (η₁ e^(-κ(T-t)) + η∞) dW₁ + η₂ e^(-κ(T-t)) dW₂

Tenors are taken to be a month apart, and curves a business day.
"""

from dataclasses import dataclass

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array

_DAY = 1 / 252


def _maturities(tenors: int) -> Array:
    return np.arange(tenors) / 12


@dataclass(frozen=True)
class Andersen:
    kappa: float
    eta_1: float
    eta_2: float
    eta_infinity: float

    def covariance(self, tenors: int) -> Array:
        """Of daily log returns."""
        decay = np.exp(-self.kappa * _maturities(tenors))
        loadings = np.array([self.eta_1 * decay + self.eta_infinity, self.eta_2 * decay])
        covariance: Array = loadings.T @ loadings * _DAY
        return covariance

    def simulate(self, past: Array, days: int, paths: int, rng: np.random.Generator) -> Array:
        """Paths by days by tenors, from the last of `past`. Each contract is a martingale."""
        if (past[-1] <= 0).any():
            raise InputError("the Andersen model is lognormal, so the last curve must be positive")
        maturities, kept = _maturities(past.shape[1]), np.exp(-self.kappa * _DAY)
        decay = np.exp(-self.kappa * maturities)
        loadings = np.array([decay, np.ones_like(decay)])
        shock_sizes = np.array([[self.eta_1, self.eta_2], [self.eta_infinity, 0]]) * np.sqrt(_DAY)
        fading = np.array([kept, 1])
        factors, spread, curves = np.zeros((paths, 2)), np.zeros((2, 2)), []
        for day in range(1, days + 1):
            factors = factors * fading + rng.standard_normal((paths, 2)) @ shock_sizes.T
            spread = spread * np.outer(fading, fading) + shock_sizes @ shock_sizes.T
            variance = np.einsum("it,ij,jt->t", loadings, spread, loadings)
            start = np.interp(maturities + day * _DAY, maturities, past[-1])
            curves.append(start * np.exp(factors @ loadings - variance / 2))
        return np.stack(curves, axis=1)


def calibrate_andersen(prices: Array) -> Andersen:
    """Least squares on the covariance of returns, which for each κ is linear in three products."""
    with np.errstate(invalid="ignore", divide="ignore"):
        returns = np.diff(np.log(prices), axis=0)
    returns = returns[np.isfinite(returns).all(axis=1)]
    if len(returns) < 20:
        raise InputError("calibration needs 20 changes between complete, positive curves")
    target, fits = np.cov(returns.T), []
    for kappa in np.geomspace(0.02, 30, 300).tolist():
        decay = np.exp(-kappa * _maturities(len(target)))
        terms = np.outer(decay, decay), np.add.outer(decay, decay), np.ones_like(target)
        basis = np.column_stack([term.ravel() for term in terms])
        short, cross, long = np.linalg.lstsq(basis, target.ravel() / _DAY)[0].tolist()
        eta_infinity = max(long, 1e-12) ** 0.5
        eta_1 = cross / eta_infinity
        fits.append(Andersen(kappa, eta_1, max(short - eta_1**2, 0) ** 0.5, eta_infinity))
    return min(fits, key=lambda fit: float(((fit.covariance(len(target)) - target) ** 2).sum()))
