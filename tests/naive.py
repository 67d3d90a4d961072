"""Slow and obvious versions of the fast paths."""

import math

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


def autoencoder_score(window, redrawn, present, centre, floor):
    residuals = window - redrawn
    others = [r for i, r in enumerate(residuals) if present[i] and i != centre]
    return abs(residuals[centre]) / math.sqrt(np.mean(np.square(others)) + floor**2)
