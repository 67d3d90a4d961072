"""Bad prints: prices that the market never traded at.

Two things are evidence of one, and both are needed. The price leaves in one bar and comes back to
where it was in one bar, at most four later; and the bars around are as calm as before. Real news
is sometimes undone at once too, but post-jump volatility follows it.
"""

import math

from jumpwatch.detector.jit import step

LONGEST_PRINT = 4
"""Bars."""
SMALLEST_PRINT = 3.5
"""In the local σ."""
SMALLEST_DAILY_PRINT = 10.0
"""A day's close is seldom wrong by a little, and a real shock is often undone within days."""

_REMAINDER_SIGMAS = 4.0
_CALM = 1.5
"""The mean |z| of calm bars is 0.8, and that of the bars after real news about 2.2."""
CALM_CLIP = 4.0
"""One large bar among calm ones is no rise in volatility."""


@step
def comes_back(leap: float, distance: float, remainder: float, sigma: float, bars: int) -> bool:
    """Whether a price that left by `leap`, and last stood `distance` away, is back in one bar.

    `remainder` is how far it is now from where it was `bars` ago. A price that fades back is real.
    """
    # A real move of 7 σ often comes most of the way back, so the smaller must come back closer.
    share = 0.2 if abs(distance) < 7.5 * sigma else 0.3
    tolerance = min(share * abs(distance), _REMAINDER_SIGMAS * sigma * math.sqrt(bars))
    return (
        abs(distance) > max(SMALLEST_PRINT * sigma, 0.6 * abs(leap)) and abs(remainder) < tolerance
    )


@step
def is_calm(total: float, count: int) -> bool:
    """From the sum of `count` sizes |z|, each cut to `CALM_CLIP`. No bars count as calm."""
    return total <= _CALM * count + (0.5 if count < 3 else 0.0)
