"""Training the papers' methods on a user's bars."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.fitted import Description, Family, Fitted
from jumpwatch.detector.stages.hybrid import prediction_errors
from jumpwatch.detector.stages.regime import reconstruction_errors
from jumpwatch.detector.statistics.logistic import probability
from jumpwatch.evaluation.planting import PLANTED_SIZES, History, plant_jumps
from jumpwatch.progress import progress

HYBRID_UNITS, HYBRID_WINDOW = (64, 256, 100), 10
REGIME_UNITS, REGIME_WINDOW = (128, 128), 30
_FEWEST_RETURNS, _MOST_WINDOWS = 500, 10_000
_PLANTED_SHARE = 0.01


def fit_classifier(name: str, values: Array, labels: Array) -> Callable[[Array], Array]:
    """One of the paper's four, as a function from a value to the probability of a jump."""
    from sklearn import naive_bayes, neighbors, svm, tree

    if min(labels.sum(), (~labels).sum()) < 3:
        raise InputError("too few bars to fit a classifier on: train on a longer period")
    model = {
        "knn": neighbors.KNeighborsClassifier(5, weights="distance"),
        "nb": naive_bayes.GaussianNB(),
        "svm": svm.SVC(),
        "tree": tree.DecisionTreeClassifier(min_samples_leaf=3, random_state=0),
    }[name].fit(values[:, None], labels)
    if name == "svm":
        return lambda points: probability(2 * model.decision_function(points[:, None]))
    return lambda points: model.predict_proba(points[:, None])[:, 1]


def with_classifier(
    description: Description, weights: Mapping[str, Array], name: str, values: Array, labels: Array
) -> Fitted:
    """The classifier reads one variable, so a fine table of it serves, with no pickle."""
    values = np.arcsinh(values)
    nodes = np.union1d(values, np.linspace(values.min(), values.max(), 4000)).astype(np.float32)
    table = {"classifier.x": nodes, "classifier.y": fit_classifier(name, values, labels)(nodes)}
    return Fitted(
        msgspec.structs.replace(description, classifier=name, nodes=len(nodes)),
        {**weights, **table},
    )


def windows_of(series: Sequence[Array], length: int) -> Array:
    parts = [sliding_window_view(each, length) for each in series if len(each) >= length]
    return np.concatenate([np.empty((0, length)), *parts]).astype(np.float32)


def _at_most(count: int, seed: int) -> Array:
    """A sample that keeps its order."""
    return np.sort(np.random.default_rng(seed).permutation(count)[:_MOST_WINDOWS])


def train_predictor(
    description: Description, calm: Sequence[Array], epochs: int, seed: int
) -> Fitted:
    """The hybrid's LSTM, with the limit on its error and as yet no classifier."""
    from jumpwatch.training import networks

    windows = windows_of(calm, description.window + 1)
    windows = windows[_at_most(len(windows), seed)]
    networks.seed_training(seed)
    network = networks.build_stack(description.units, description.window, bottleneck=False)
    _fit(network, windows[:, :-1, None], windows[:, -1:], "mse", epochs, "Training the LSTM")
    weights = networks.export_weights(network) | dict.fromkeys(
        ("classifier.x", "classifier.y"), np.zeros(2)
    )
    errors = prediction_errors(Fitted(description, weights), windows)
    return Fitted(msgspec.structs.replace(description, limit=3 * float(errors.std())), weights)


def train_regime(
    description: Description, series: Sequence[Array], epochs: int, seed: int
) -> Fitted:
    from jumpwatch.training import networks

    windows = windows_of(series, description.window)
    windows = windows[_at_most(len(windows), seed)]
    networks.seed_training(seed)
    network = networks.build_stack(description.units, description.window, bottleneck=True)
    _fit(
        network, windows[:, :, None], windows[:, :, None], "mae", epochs, "Training the autoencoder"
    )
    weights = networks.export_weights(network)
    limit = float(np.quantile(reconstruction_errors(Fitted(description, weights), windows), 0.95))
    return Fitted(msgspec.structs.replace(description, limit=limit), weights)


def _fit(network: Any, inputs: Array, targets: Array, loss: str, epochs: int, title: str) -> None:
    """Until the last tenth has not improved for three epochs, as in Albu and Lupu."""
    from jumpwatch.training.networks import keras

    network.compile("adam", loss)
    with progress(title, epochs) as advance:
        callbacks = [
            keras.callbacks.EarlyStopping(patience=3, min_delta=1e-3, restore_best_weights=True),
            keras.callbacks.LambdaCallback(on_epoch_end=lambda epoch, logs: advance(1)),
        ]
        network.fit(
            inputs, targets, 64, epochs, verbose=0, callbacks=callbacks, validation_split=0.1
        )


def train_series(
    family: Family,
    history: History,
    interval: str,
    classifier: str = "knn",
    epochs: int | None = None,
    seed: int = 0,
) -> Fitted:
    """Bars have no labels, so classifiers learn from planted jumps."""
    frame = history.bars
    usable = frame["return"].notna()
    if usable.sum() < _FEWEST_RETURNS or not frame["return"].std():
        raise InputError(
            f"training needs {_FEWEST_RETURNS} returns that vary, and has {usable.sum():,}"
        )
    grouped = frame["return"].groupby(frame["symbol"])
    spreads = grouped.std()[(grouped.std() > 0) & (grouped.count() > 2 * REGIME_WINDOW)]
    if spreads.empty:
        raise InputError(f"training needs a symbol with more than {2 * REGIME_WINDOW} returns")
    scales = {str(symbol): float(spread) for symbol, spread in spreads.items()}
    description = Description(
        family=family, interval=interval, scale=float(spreads.median()), scales=scales
    )
    scale = frame["symbol"].map(scales)
    usable &= scale.notna()

    def by_symbol(values: Any) -> list[Array]:
        return [part.to_numpy() for _, part in values[usable].groupby(frame["symbol"][usable])]

    calm = by_symbol(frame["return"] / scale)
    if family == "regime":
        description = msgspec.structs.replace(description, window=REGIME_WINDOW, units=REGIME_UNITS)
        return train_regime(description, calm, epochs or 20, seed)

    planted = plant_jumps(history, seed, max(_PLANTED_SHARE, 20 / usable.sum()))
    shift = np.log(planted.bars.close / frame["close"]).groupby(frame["symbol"]).diff()
    spiked = by_symbol((frame["return"] + shift) / scale)
    labels = by_symbol(frame.assign(jump=planted.jump)["jump"])
    # An unplanted bar as large as a planted jump is left out, not called ordinary.
    known = by_symbol(~(frame["return"].abs() >= PLANTED_SIZES[0] * frame["sigma"]) | planted.jump)

    def sample(labelled: Array) -> Array:
        places = np.flatnonzero(labelled)
        return places[_at_most(len(places), seed)]

    if family == "knn":
        values, chosen = np.concatenate(spiked), sample(np.concatenate(known))
        return with_classifier(
            description, {}, "knn", values[chosen], np.concatenate(labels)[chosen]
        )
    description = msgspec.structs.replace(description, window=HYBRID_WINDOW, units=HYBRID_UNITS)
    predictor = train_predictor(description, calm, epochs or 5, seed)
    windows, truth, sure = (windows_of(each, HYBRID_WINDOW + 1) for each in (spiked, labels, known))
    chosen = sample(sure[:, -1])
    errors = prediction_errors(predictor, windows[chosen])
    return with_classifier(
        predictor.description, predictor.weights, classifier, errors, truth[chosen, -1] > 0
    )
