"""Wagener (2023), tables 7.3 to 7.6: half-year paths of 2-minute bars from three markets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.jit import Array
from jumpwatch.detector.statistics.lee_mykland import critical_value
from jumpwatch.evaluation.measures import confusion_measures
from jumpwatch.papers.figures import Figure, bootstrap, cells
from jumpwatch.progress import progress
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.replay.markets.textbook import TEXTBOOK_MARKETS
from jumpwatch.training import networks
from jumpwatch.training.networks import keras, layers

_BARS, _WINDOW, _YEAR = 24_375, 273, 250 * 195
_PIECE = 64
"""The Bi-LSTM reads paths in pieces. The thesis feeds it whole paths, which takes far longer."""
_PRINTED_OVER_CORRECT = math.sqrt(math.pi)
"""The thesis has c = √2/π for √(2/π), which raises the threshold by this factor."""
_LM_MCC = {
    0.2: 0.91079,
    0.15: 0.91024,
    0.1: 0.90805,
    0.05: 0.90585,
    0.025: 0.90475,
    0.005: 0.89922,
    0.001: 0.89422,
}
_MEASURES = ("f1", "bm", "gm", "mcc", "sns", "spc")
_PUBLISHED = {
    "lm": (0.90691, 0.82968, 0.91087, 0.91079, 0.82968, 1),
    "bilstm": (0.94254, 0.89133, 0.94410, 0.94400, 0.89132, 1),
    "autoencoder": (0.94640, 0.90103, 0.94923, 0.94755, 0.90103, 1),
    "fresh lm": (0.93081, 0.87060, 0.93305, 0.93298, 0.87058, 1),
    "fresh autoencoder": (0.95500, 0.91620, 0.95718, 0.95568, 0.91620, 1),
}


@dataclass(frozen=True)
class Paths:
    """A row for each path."""

    returns: Array
    truth: Array
    oracle: Array

    def lm(self) -> Array:
        sizes = pd.DataFrame(np.abs(self.returns.T))
        bipower = (sizes * sizes.shift()).rolling(_WINDOW - 2).mean().shift()
        return np.asarray(sizes / np.sqrt(np.pi / 2 * bipower)).T

    def in_percent(self) -> Array:
        return 100 * self.returns

    def in_lm_units(self) -> Array:
        """Halved, so that tanh passes ordinary bars and cuts off jumps."""
        values: Array = np.nan_to_num(self.lm()) * np.sign(self.returns) / 2
        return values

    def counts(self, flag: Array) -> Array:
        """tp, fp, fn and tn of each path, past LM's first window."""
        counts: Array = cells(flag, self.truth)[:, _WINDOW:].sum(axis=1)
        return counts


def simulate(count: int, rng: np.random.Generator, jumps: bool = True) -> Paths:
    rows = []
    for market in rng.choice(list(TEXTBOOK_MARKETS), count).tolist():
        run = Simulation(market=market, symbols=1, bars=_BARS + 1, calendar="24/7")
        run = replace(run if jumps else run.without_jumps(), seed=int(rng.integers(2**31)))
        (path,) = run.chunks(_BARS + 1)
        returns = np.diff(np.log(path.bars.close))
        rows.append(
            (returns, path.jump[1:], _bayes_rule(returns, path.sigma[1:], run.drawn_settings()[0]))
        )
    return Paths(*map(np.array, zip(*rows, strict=True)))


def _bayes_rule(returns: Array, sigma: Array, known: Any) -> Array:
    """Flags where a jump is likelier than not, given every parameter and the true volatility."""

    def density(mean: float, variance: Array) -> Array:
        values: Array = np.exp(-((returns - mean) ** 2) / (2 * variance)) / np.sqrt(variance)
        return values

    shifts = np.zeros(1)
    if "variance_jump" in known.dtype.names:  # SVJJ's jump moves with an exponential one.
        rises = -known["variance_jump"] * np.log((np.arange(40) + 0.5) / 40)
        shifts = known["jump_correlation"] * rises
    wide, rate = sigma**2 + known["jump_deviation"] ** 2, known["jumps_per_year"] / _YEAR
    jump = np.mean([density(known["jump_mean"] + shift, wide) for shift in shifts], axis=0)
    flags: Array = rate * jump >= (1 - rate) * density(0, sigma**2)
    return flags


def _train_bilstm(paths: Paths, rng: np.random.Generator, pieces: int) -> Any:
    network = keras.Sequential(
        [
            keras.Input((_PIECE, 1)),
            layers.Bidirectional(layers.LSTM(70, return_sequences=True)),
            layers.Dropout(0.05),
            layers.Dense(1),
        ]
    )
    # Jumps are one bar in 2,000, so half of the pieces are cut around one.
    returns, truth = paths.returns.ravel(), paths.truth.ravel()
    around = rng.choice(np.flatnonzero(truth), pieces // 2) - rng.integers(_PIECE, size=pieces // 2)
    starts = np.r_[around, rng.integers(len(truth), size=pieces // 2)].clip(0, len(truth) - _PIECE)
    chosen = starts[:, None] + np.arange(_PIECE)
    with progress("Training the Bi-LSTM", 1.0) as advance:
        networks.fit(
            network,
            [100 * returns[chosen, None]],
            truth[chosen, None],
            None,
            epochs=3,
            batch=64,
            learning_rate=0.01,
            on_progress=advance,
            classify=True,
        )
    return network


def _bilstm_logits(network: Any, paths: Paths) -> Array:
    """From the middle half of overlapping pieces."""
    half = _PIECE // 2
    padded = np.pad(paths.in_percent(), ((0, 0), (half // 2, half // 2 + -_BARS % half)))
    pieces = np.lib.stride_tricks.sliding_window_view(padded, _PIECE, axis=1)[:, ::half]
    logits = network.predict(pieces.reshape(-1, _PIECE, 1), batch_size=2048, verbose=0)
    middle: Array = logits[:, half // 2 : -half // 2, 0].reshape(len(padded), -1)[:, :_BARS]
    return middle


def _train_autoencoder(calm: Array) -> Any:
    shared = {"kernel_size": 7, "padding": "same", "activation": "tanh"}
    network = keras.Sequential(
        [
            keras.Input((None, 1)),
            layers.Conv1D(16, **shared),
            layers.AveragePooling1D(2),
            layers.Dropout(0.2),
            layers.Conv1D(8, **shared),
            layers.Conv1DTranspose(8, **shared),
            layers.Dropout(0.2),
            layers.UpSampling1D(2),
            layers.Conv1DTranspose(16, **shared),
            layers.Conv1DTranspose(1, 7, padding="same"),
        ]
    )
    pieces = calm[:, : _BARS // 200 * 200].reshape(-1, 200, 1)
    with progress("Training the autoencoder", 1.0) as advance:
        networks.fit(
            network,
            [pieces],
            pieces,
            None,
            epochs=20,
            batch=16,
            learning_rate=0.003,
            on_progress=advance,
        )
    return network


def _residuals(network: Any, values: Array) -> Array:
    inputs = np.pad(values, ((0, 0), (0, _BARS % 2)))[:, :, None]
    residuals: Array = np.abs(inputs - network.predict(inputs, batch_size=4, verbose=0))
    return residuals[:, :_BARS, 0]


def _peaks(residuals: Array) -> Array:
    """A jump raises the reconstruction error of its neighbours too. This drops those."""
    around = pd.DataFrame(residuals.T).rolling(31, center=True, min_periods=1).max()
    return np.where(residuals >= around.to_numpy().T, residuals, 0)


def _best_limit(paths: Paths, scores: Array) -> float:
    def mcc(limit: float) -> float:
        return confusion_measures(*paths.counts(scores > limit).sum(axis=0).tolist())["mcc"]

    return float(max(np.geomspace(0.02, 5, 80).tolist(), key=mcc))


def _figure(
    table: str, name: str, published: float | None, counts: Array, measure: str = "mcc"
) -> Figure:
    ours = bootstrap(counts, lambda paths: confusion_measures(*paths.sum(axis=0).tolist())[measure])
    return Figure(table, f"{name}: {measure.upper()}", published, ours)


def _comparison(
    table: str, paths: Paths, name: str, flags: Array, keys: tuple[str, str]
) -> Iterator[Figure]:
    lm, critical = paths.lm(), critical_value(_BARS - _WINDOW, 0.2)
    printed = lm > critical * _PRINTED_OVER_CORRECT
    for label, flag, key in ((name, flags, keys[0]), ("LM as printed", printed, keys[1])):
        for measure, published in zip(_MEASURES, _PUBLISHED[key], strict=True):
            yield _figure(table, label, published, paths.counts(flag), measure)
    yield _figure(table, "LM, correct constant", None, paths.counts(lm > critical))
    yield _figure(table, "Bayes oracle", None, paths.counts(paths.oracle))


def reproduce(seed: int, paths: int = 40, pieces: int = 120_000) -> Iterator[Figure]:
    rng = np.random.default_rng(seed)
    networks.seed_training(seed)
    test, fresh = simulate(paths, rng), simulate(paths, rng)
    lm = test.lm()
    for alpha, published in _LM_MCC.items():
        critical = critical_value(_BARS - _WINDOW, alpha)
        printed = test.counts(lm > critical * _PRINTED_OVER_CORRECT)
        yield _figure("Table 7.3", f"LM as printed, α = {alpha}", published, printed)
        yield _figure(
            "Table 7.3", f"LM, correct constant, α = {alpha}", None, test.counts(lm > critical)
        )

    # Cutting pieces around jumps inflates the odds, so paths of its own set the network's limit.
    network = _train_bilstm(simulate(pieces // 80, rng), rng, pieces)
    held_out = simulate(4 * paths, rng)
    flags = _bilstm_logits(network, test) > _best_limit(held_out, _bilstm_logits(network, held_out))
    yield from _comparison("Table 7.4", test, "Bi-LSTM on 100 × r", flags, ("bilstm", "lm"))

    yield from _autoencoders(simulate(max(paths // 4, 1), rng, jumps=False), test, fresh)


def _autoencoders(calm: Paths, test: Paths, fresh: Paths) -> Iterator[Figure]:
    """The thesis's, what bounds it, and the variant that its section 7.4.3 only suggests."""
    plain, scaled = _train_autoencoder(calm.in_percent()), _train_autoencoder(calm.in_lm_units())
    others: dict[str, Callable[[Paths], Array]] = {
        "one threshold on |r|, no network": lambda paths: np.abs(paths.in_percent()),
        "autoencoder on LM, peaks only": lambda paths: _peaks(
            _residuals(scaled, paths.in_lm_units())
        ),
    }
    limits = {name: _best_limit(test, score(test)) for name, score in others.items()}
    limit = _best_limit(test, _residuals(plain, test.in_percent()))
    yield Figure("Table 7.5", "ε, the best on these very paths", 0.000853, limit / 100)
    for table, paths, key in (("Table 7.5", test, ""), ("Table 7.6", fresh, "fresh ")):
        flags = _residuals(plain, paths.in_percent()) > limit
        yield from _comparison(
            table, paths, "autoencoder", flags, (f"{key}autoencoder", f"{key}lm")
        )
        for name, score in others.items():
            yield _figure(table, name, None, paths.counts(score(paths) > limits[name]))
