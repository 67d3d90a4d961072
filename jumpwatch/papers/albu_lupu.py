"""Albu and Lupu (2020): an LSTM autoencoder for each index, trained on returns before 2010."""

from collections.abc import Iterator

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.networks.fitted import Description
from jumpwatch.detector.stages.regime import reconstruction_errors
from jumpwatch.detector.times import format_time
from jumpwatch.papers.figures import Figure, bootstrap
from jumpwatch.replay.files.recording import Recording
from jumpwatch.training.series import REGIME_UNITS, REGIME_WINDOW, train_regime, windows_of

_SPLIT = int(np.datetime64("2010-01-01", "ns").astype(np.int64))
_MOST_INDICES = 10


def reproduce(seed: int, recording: Recording, epochs: int = 100) -> Iterator[Figure]:
    if recording.interval != "1d":
        raise InputError(
            f"this paper needs daily closes, and the file has {recording.interval} bars"
        )
    description = Description(
        family="regime", interval="1d", scale=1, scales={}, window=REGIME_WINDOW, units=REGIME_UNITS
    )
    for code, symbol in enumerate(recording.symbols[:_MOST_INDICES]):
        own = recording.code == code
        returns, times = np.diff(np.log(recording.adjustment.closes[own])), recording.time[own][1:]
        early = times < _SPLIT
        if early.sum() < 300 or (~early).sum() < 2 * REGIME_WINDOW:
            raise InputError(f"{symbol} needs 300 closes before 2010, and 60 after")
        values = (returns - returns[early].mean()) / returns[early].std()
        fitted = train_regime(description, [values[early]], epochs, seed)
        errors = reconstruction_errors(fitted, windows_of([values[~early]], REGIME_WINDOW))
        worst = times[~early][REGIME_WINDOW - 1 + errors.argmax()]
        size = sum(weights.size for weights in fitted.weights.values())
        yield Figure(symbol, "parameters", 198_273, size)
        yield Figure(
            symbol,
            "last day of the window with the largest error",
            "2020-03",
            format_time(int(worst))[:10],
        )
        yield Figure(
            symbol, "that error, over the threshold", None, errors.max() / fitted.description.limit
        )
        disturbed = bootstrap(errors > fitted.description.limit, np.mean, block=2 * REGIME_WINDOW)
        yield Figure(symbol, "share of later days that are disturbed", None, disturbed)
