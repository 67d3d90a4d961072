"""A published figure beside ours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.evaluation.measures import Estimate


@dataclass(frozen=True)
class Figure:
    table: str
    name: str
    published: float | str | None
    ours: Estimate | float | str


def bootstrap(units: Array, measure: Callable[[Array], float], block: int = 1) -> Estimate:
    """`measure` of the rows of `units`, with a 95% interval from resampling runs of `block`."""
    rng = np.random.default_rng(0)
    starts = rng.integers(len(units), size=(300, -(-len(units) // block), 1))
    samples = [measure(units[(each + np.arange(block)).ravel() % len(units)]) for each in starts]
    known = [sample for sample in samples if not np.isnan(sample)] or [np.nan]
    return Estimate(float(measure(units)), *np.quantile(known, [0.025, 0.975]).tolist())


def cells(flag: Array, truth: Array) -> Array:
    """tp, fp, fn and tn, along a new last axis."""
    return np.stack([flag & truth, flag & ~truth, ~flag & truth, ~flag & ~truth], axis=-1)


def _text(value: float | str | None) -> str:
    if isinstance(value, str):
        return value
    if value is None or np.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def table(figures: Sequence[Figure]) -> str:
    lines, title = [], None
    for figure in figures:
        if figure.table != title:
            title = figure.table
            lines += ["", title, f"{'':<46}{'published':>12}{'ours':>12}  95% interval"]
        ours, interval = figure.ours, ""
        if isinstance(ours, Estimate):
            interval = f"{_text(ours.low)} to {_text(ours.high)}"
            ours = ours.value
        lines.append(
            f"{figure.name:<46}{_text(figure.published):>12}{_text(ours):>12}  {interval}".rstrip()
        )
    return "\n".join(lines[1:])
