"""Au Yeung and others (2020): table 1 on a simulation, and table 2 on a file of 15-minute bars."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.fitted import Description
from jumpwatch.detector.stages import hampel
from jumpwatch.detector.stages.hybrid import prediction_errors
from jumpwatch.detector.stages.series import ring_arrays, trailing_windows
from jumpwatch.detector.state_spec import StateSpec
from jumpwatch.detector.statistics.lee_mykland import critical_value
from jumpwatch.evaluation.planting import History, plant_jumps
from jumpwatch.papers.figures import Figure, bootstrap, cells
from jumpwatch.training.series import HYBRID_UNITS, HYBRID_WINDOW, fit_classifier, train_predictor

# The cells of the confusion table (tp, fp, fn, tn) above and below each measure's fraction bar.
# The paper's other three rows are one minus sensitivity, specificity and precision.
_MEASURES = {
    "sensitivity": ([0], [0, 2]),
    "specificity": ([3], [1, 3]),
    "precision": ([0], [0, 1]),
    "negative predictive value": ([3], [2, 3]),
    "accuracy": ([0, 3], [0, 1, 2, 3]),
    "F1": ([0, 0], [0, 0, 1, 2]),
}
Published = Mapping[str, tuple[float | None, ...]]
_TABLE_1: Published = {
    "LAD": (0.67, 0.23, 0.10, 0.84, 0.25, 0.17),
    "RKNN": (0.08, 0.93, 0.13, 0.89, 0.83, 0.10),
    "RNB": (0.19, 0.84, 0.13, 0.89, 0.76, 0.16),
    "RSVM": (0.00, 1.00, None, 0.89, 0.89, 0.00),
    "RTREE": (0.11, 0.95, 0.22, 0.89, 0.85, 0.15),
    "KNN": (0.00, 0.98, 0.00, 0.88, 0.87, 0.00),
    "Hampel": (0.03, 0.97, 0.12, 0.89, 0.86, 0.05),
    "LM": (0.00, 1.00, None, 0.89, 0.89, 0.00),
}
_TABLE_2: Published = {
    "LAD": (0.00, 1.00, 0.02, 0.91, 0.91, 0.00),
    "RKNN": (0.07, 0.91, 0.08, 0.91, 0.83, 0.07),
    "RNB": (0.43, 0.60, 0.11, 0.91, 0.58, 0.10),
    "RSVM": (0.00, 1.00, None, 0.91, 0.91, 0.00),
    "RTREE": (0.06, 0.93, 0.08, 0.91, 0.85, 0.07),
    "KNN": (0.18, 0.82, 0.07, 0.91, 0.76, 0.08),
    "Hampel": (0.02, 0.97, 0.09, 0.91, 0.89, 0.04),
    "LM": (0.69, 0.31, 0.09, 0.91, 0.34, 0.16),
}
_FEWEST, _MOST = 3600, 21_600


def reproduce(seed: int, history: History | None, epochs: int = 20) -> Iterator[Figure]:
    """The paper does not describe its index. Ours starts at 3,000, with a σ of 0.2% a bar."""
    rng = np.random.default_rng(seed)
    level = 3000 * np.exp(np.cumsum(rng.normal(0, 0.002, 3601)))
    truth = (rng.random(3601) < 0.11) & (np.arange(3601) > 2400)
    returns = np.diff(np.log(level + truth * 10 * rng.standard_t(2000, 3601)))
    yield from _compare("Table 1: simulated", _TABLE_1, returns, truth[1:], 3100, epochs, seed)
    if history is None:
        return
    # Nor does it describe the break model behind its labels, so ours are planted, at its rate.
    frame = history.bars[history.bars["symbol"] == history.bars["symbol"].iloc[0]]
    planted = plant_jumps(History(frame), seed, 0.09)
    usable = frame["return"].notna().to_numpy()
    spiked = np.diff(np.log(planted.bars.close), prepend=np.nan)
    plain, spiked, truth = (
        x[usable][-_MOST:] for x in (frame["return"].to_numpy(), spiked, planted.jump)
    )
    if len(plain) < _FEWEST:
        raise InputError(
            f"the comparison needs {_FEWEST:,} 15-minute returns, and has {len(plain):,}"
        )
    later = np.arange(len(plain)) >= len(plain) * 2 // 3
    title = "Table 2: the paper's 11 indices, and your file with planted jumps"
    yield from _compare(
        title,
        _TABLE_2,
        np.where(later, spiked, plain),
        truth & later,
        len(plain) * 5 // 6,
        epochs,
        seed,
    )


def _compare(
    table: str,
    published: Published,
    returns: Array,
    truth: Array,
    split: int,
    epochs: int,
    seed: int,
) -> Iterator[Figure]:
    """The first third trains the LSTM; the last third trains and then tests the classifiers."""
    third = len(returns) // 3
    values, rows = returns / returns[:third].std(), np.zeros(len(returns), int)
    description = Description(
        family="hybrid",
        interval="15m",
        scale=1,
        scales={},
        window=HYBRID_WINDOW,
        units=HYBRID_UNITS,
    )
    predictor = train_predictor(description, [values[:third]], epochs, seed)

    def windows(series: Array, length: int) -> Array:
        return trailing_windows(StateSpec("", ring_arrays(length)).blank(1), rows, series)

    errors = prediction_errors(predictor, windows(values, HYBRID_WINDOW + 1))
    learn = slice(2 * third, split)

    def classified(name: str, feature: Array) -> Array:
        return fit_classifier(name, feature[learn], truth[learn])(np.nan_to_num(feature)) > 0.5

    sizes = pd.Series(np.abs(returns))
    lm = sizes / np.sqrt(np.pi / 2 * (sizes * sizes.shift()).rolling(98).mean().shift())
    flags = {
        "LAD": np.abs(errors) > 3 * errors[third : 2 * third].std(),
        **{f"R{name.upper()}": classified(name, errors) for name in ("knn", "nb", "svm", "tree")},
        "KNN": classified("knn", values),
        "Hampel": hampel.hampel_scores(windows(returns, hampel.WINDOW)).flag,
        "LM": lm.to_numpy() > critical_value(27, 0.01),
    }
    for method, flag in flags.items():
        outcomes = cells(flag, truth)[split:]
        for (measure, parts), figure in zip(_MEASURES.items(), published[method], strict=True):
            yield Figure(
                table, f"{method}: {measure}", figure, bootstrap(outcomes, partial(_share, *parts))
            )


def _share(above: list[int], below: list[int], outcomes: Array) -> float:
    counts = outcomes.sum(axis=0)
    return float(counts[above].sum() / counts[below].sum()) if counts[below].sum() else np.nan
