"""Ways to fill the holes of a whole file of curves. Each leaves the known prices as they are."""

from collections import defaultdict

import numpy as np

from jumpwatch.curves.checking import Checker
from jumpwatch.curves.model import CurveModel
from jumpwatch.detector.jit import Array

_SHRINKAGE = 1e-4


def linear(prices: Array) -> Array:
    """Each tenor between its own days, and flat beyond them. An empty one follows the others."""
    filled = _along_rows(prices.T).T
    return _along_rows(filled) if np.isnan(filled).any() else filled


def across_tenors(prices: Array) -> Array:
    """Each curve between its own tenors, and a curve without any between its days."""
    return _along_rows(_along_rows(prices).T).T


def _along_rows(table: Array) -> Array:
    filled, places = table.copy(), np.arange(table.shape[1])
    for row in filled:
        if (missing := np.isnan(row)).any() and not missing.all():
            row[missing] = np.interp(places[missing], places[~missing], row[~missing])
    return filled


def bridge(prices: Array) -> Array:
    """A line between the days around a hole, bent as the other tenors were bent on that day.

    If changes are normal and independent from day to day, that is the missing price's expectation.
    """
    filled, known = linear(prices), ~np.isnan(prices)
    if len(prices) < 2:
        return filled
    covariance, days = _covariance(prices), np.arange(len(prices))[:, None]
    before = np.maximum.accumulate(np.where(known, days, -1))
    after = np.minimum.accumulate(np.where(known, days, len(prices))[::-1])[::-1]
    holes = defaultdict(list)
    for day, tenor in np.argwhere(
        ~known & known.any(axis=0) & known.any(axis=1, keepdims=True)
    ).tolist():
        holes[day, int(before[day, tenor]), int(after[day, tenor])].append(tenor)
    for (day, first, last), tenors in holes.items():
        first, last = first if first >= 0 else last, last if last < len(prices) else first
        others = np.flatnonzero(known[[first, day, last]].all(axis=0))
        share = (day - first) / (last - first) if last > first else 0
        bend = (
            prices[day, others] - (1 - share) * prices[first, others] - share * prices[last, others]
        )
        weights = np.linalg.solve(covariance[np.ix_(others, others)], bend)
        filled[day, tenors] += covariance[tenors][:, others] @ weights
    filled[:, ~known.any(axis=0)] = np.nan
    return _along_rows(filled)


def _covariance(prices: Array) -> Array:
    """Of daily changes, with less weight on outliers. A short file leans on a smooth prior."""
    changes, tenors = np.diff(prices, axis=0), np.arange(prices.shape[1])
    changes = _along_rows(changes[np.isnan(changes).mean(axis=1) < 0.5])
    sizes = np.sqrt((changes**2).mean(axis=1, keepdims=True))
    usual = float(np.median(sizes)) if len(sizes) else 0.0
    changes = changes / np.maximum(sizes, usual + 1e-300)
    prior = np.exp(-np.abs(tenors[:, None] - tenors) / 100)
    covariance: Array = (changes.T @ changes + 5 * prior) / (len(changes) + 5)
    return covariance + _SHRINKAGE * np.eye(len(tenors))


def as_check_does(prices: Array, model: CurveModel) -> Array:
    """From the past alone. `check` has no curve for an empty day, so there the last one stands."""
    checker, filled = Checker(model), prices.copy()
    some = np.flatnonzero(~np.isnan(prices).all(axis=1))
    filled[some] = [checker.check("", day, prices[day]).curve for day in some.tolist()]
    latest = np.maximum(np.searchsorted(some, np.arange(len(prices)), "right") - 1, 0)
    found: Array = filled[some[latest]]
    return found
