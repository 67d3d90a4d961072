"""Slow and obvious versions of the fast paths."""

import math
from decimal import Decimal

import numpy as np


def lee_mykland(returns, window):
    statistics = []
    for i, value in enumerate(returns):
        if i < window - 1:
            statistics.append(math.nan)
            continue
        products = [abs(returns[j] * returns[j - 1]) for j in range(i - window + 2, i)]
        variance = math.pi / 2 * math.fsum(products) / len(products)
        statistics.append(value / math.sqrt(variance) if variance else math.nan)
    return np.array(statistics)


def autoencoder_score(window, reconstructed, present, centre, floor):
    """The window has a row for each bar, with its return first and then its wicks."""
    residuals = (window - reconstructed) * present[:, None]
    others = np.square(residuals).sum() - residuals[centre, 0] ** 2
    return abs(residuals[centre, 0]) / math.sqrt(others / (present.sum() - 1) + floor**2)


def ewma(values, rate):
    """After each value: the plain mean, until that would move more slowly than `rate`."""
    means, mean = [], 0.0
    for count, value in enumerate(values, 1):
        mean += max(1 / count, rate) * (value - mean)
        means.append(mean)
    return np.array(means)


def half_life(bars):
    return 1 - 0.5 ** (1 / bars)


def gap_probability(z):
    """Bayes's rule for two t distributions with 4 degrees of freedom."""
    from scipy.stats import t

    value = z * math.sqrt(math.pi / 2)
    usual, unusual = 0.98 * t.pdf(value, 4), 0.02 * t.pdf(value, 4, scale=8)
    return unusual / (usual + unusual)


def daily_measures(r):
    """One session's figures, straight from the formulas of docs/daily.md."""
    n, a = len(r), np.abs(r)

    def mu(p):
        return 2 ** (p / 2) * math.gamma((p + 1) / 2) / math.gamma(1 / 2)

    def multipower(terms, power):
        return sum(np.prod(a[i : i + terms]) ** power for i in range(n - terms + 1))

    rv, bv = sum(r**2), math.pi / 2 * multipower(2, 1)
    medians = sum(np.median(a[i : i + 3]) ** 2 for i in range(n - 2))
    tq = n * n / (n - 2) * mu(4 / 3) ** -3 * multipower(3, 4 / 3)
    exact = list(map(Decimal, r))
    swap = 2 * sum(x.exp() - 1 - x for x in exact)
    omega = mu(6) / 9 * max(n**3 / (n - 3) * mu(1.5) ** -4 * multipower(4, 1.5), bv**3)
    pairs = sum((r[i] + r[i + 1]) ** 4 for i in range(0, n - 1, 2))
    pairs += n % 2 * min(2 * r[-1] ** 4, r[-1] ** 4 + 3 * (bv / n) ** 2)
    small = r[a <= 5 * math.sqrt(bv / n)]
    a4, a8 = (n ** (p / 2 - 1) / mu(p) * sum(small**p) for p in (4, 8))
    return {
        "returns": n,
        "rv": rv,
        "bv": bv,
        "medrv": math.pi / (6 - 4 * math.sqrt(3) + math.pi) * n / (n - 2) * medians,
        "rs_down": sum(r[r < 0] ** 2),
        "rs_up": sum(r[r > 0] ** 2),
        "jump_share": max(1 - bv / rv, 0),
        "bns": math.sqrt(n)
        * (1 - bv / rv)
        / math.sqrt((math.pi**2 / 4 + math.pi - 5) * max(1, tq / bv**2)),
        "jo": n * bv / math.sqrt(omega) * float(1 - sum(x * x for x in exact) / swap),
        "aj": (pairs / sum(r**4) - 2) / math.sqrt(160 / 3 / n * max(1, a8 / a4**2)),
    }
