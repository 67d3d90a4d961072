"""What the GANs and the GRU share: the next 42 changes of the encoded curve, from the last 42."""

from collections.abc import Callable

import numpy as np

from jumpwatch.curves.compression import Compressor
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array

HORIZON = 42


def pairs_of_changes(compressor: Compressor, prices: Array, who: str) -> tuple[Array, Array]:
    """Every window of 84 changes, in units of their spread, and that spread."""
    design = compressor.design
    if design.window > 1 or design.scaling == "log-returns":
        raise InputError(f"{who} needs a model of single curves that is not scaled by log-returns")
    if len(prices) < 4 * HORIZON:
        raise InputError(f"{who} needs at least {4 * HORIZON} complete curves")
    changes = np.diff(compressor.encode(compressor.scale(prices)), axis=0)
    spread = changes.std(axis=0) + 1e-12
    windows = np.lib.stride_tricks.sliding_window_view(changes / spread, (2 * HORIZON, design.k))
    return windows[:, 0], spread


def continue_curves(
    compressor: Compressor,
    spread: Array,
    following: Callable[[Array], Array],
    past: Array,
    days: int,
    paths: int,
) -> Array:
    """Paths by days by tenors. Past 42 days, `following` is given its own output."""
    codes = compressor.encode(compressor.scale(past[-HORIZON - 1 :]))
    windows = [np.tile(np.diff(codes, axis=0) / spread, (paths, 1, 1))]
    for _ in range(-(-days // HORIZON)):
        windows.append(following(windows[-1]))
    moves = np.cumsum(np.concatenate(windows[1:], axis=1)[:, :days] * spread, axis=1)
    later, now = (
        compressor.unscale(compressor.decode(codes[-1] + m), past[-1]) for m in (moves, 0)
    )
    curves: Array = past[-1] + later - now  # So that paths start from the real last curve.
    return curves
