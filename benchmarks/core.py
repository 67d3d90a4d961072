"""The engine and the networks alone, on one core."""

import gc
import math
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median

import numpy as np
import psutil

from benchmarks.harness import Row, default_engine, market, ratio_row, seconds
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.autoencoder import REDRAWN
from jumpwatch.shipped import load_model
from jumpwatch.training.examples import observe_evaluations


class _River:
    """A windowed GaussianScorer for each symbol, on log returns."""

    def __init__(self, window: int) -> None:
        from river.anomaly import GaussianScorer

        self._new = partial(GaussianScorer, window_size=window, grace_period=48)
        self._scorers: dict[str, GaussianScorer] = {}
        self._closes: dict[str, float] = {}

    def push(self, bars: Bars) -> None:
        scorers, closes = self._scorers, self._closes
        for symbol, close in zip(bars.symbol, bars.close.tolist(), strict=True):
            if symbol in closes:
                move, scorer = math.log(close / closes[symbol]), scorers[symbol]
                scorer.score_one(None, move)
                scorer.learn_one(None, move)
            else:
                scorers[symbol] = self._new()
            closes[symbol] = close


def engine_against_river() -> Iterator[Row]:
    """The two take turns on the same batches, for one whole session after both have warmed up."""
    for symbols in (1000, 5000):
        engine = default_engine()
        river = _River(engine.config.lm_window)
        ours = theirs = count = 0.0
        for bars in market(symbols, 240 + 195):
            gc.freeze()  # Or either pays, by chance, for a pass over all of River's objects.
            spent = seconds(partial(engine.push, bars)), seconds(partial(river.push, bars))
            if engine.received > 240 * symbols:
                ours, theirs, count = ours + spent[0], theirs + spent[1], count + len(bars)
        gc.unfreeze()
        what = f"Engine, {symbols:,} symbols"
        yield ratio_row(what, count / ours, count / theirs, "bars/s", "River")


def networks_against_keras() -> Iterator[Row]:
    """Both networks on every window, in turns. Keras gets whichever batch size suits it best."""
    from jumpwatch.training import networks

    model = load_model()
    engine = Engine(EngineConfig(score_all=True), model)
    seen = observe_evaluations(engine)
    for bars in market(100, 300):
        engine.push(bars)
    _, windows, contexts = (np.concatenate(part)[:16_384] for part in zip(*seen, strict=True))
    architecture = model.manifest.architecture
    bilstm = networks.import_weights(networks.build_bilstm(architecture), model.weights)
    autoencoder = networks.import_weights(networks.build_autoencoder(architecture), model.weights)
    redrawn = np.ascontiguousarray(windows[:, :, REDRAWN])

    def served(size: int) -> None:
        for part in _parts(windows, size):
            model.bilstm(windows[part], contexts[part])
            model.autoencoder(windows[part])

    def keras(size: int) -> None:
        for part in _parts(windows, size):
            bilstm.predict_on_batch([windows[part], contexts[part]])
            autoencoder.predict_on_batch(redrawn[part])

    runs = [partial(served, 1024), *(partial(keras, size) for size in (256, 1024, 4096))]
    turns = [[seconds(run) for run in runs] for _ in range(15)]
    ours, *others = map(median, zip(*turns, strict=True))
    theirs = min(others)
    count = len(windows)
    yield ratio_row("Networks, screen off", count / ours, count / theirs, "windows/s", "Keras")


def _parts(windows: Array, size: int) -> Sequence[slice]:
    return [slice(start, start + size) for start in range(0, len(windows), size)]


def _cost_of(symbols: int) -> tuple[float, float]:
    """Seconds for each bar over one session, and resident bytes for each symbol."""
    engine, process = default_engine(), psutil.Process()
    for bars in market(10, 300):
        default_engine().push(bars)
    before, spent, count = 0, 0.0, 0
    for bars in market(symbols, 60 + 195):
        before = before or process.memory_info().rss
        elapsed = seconds(partial(engine.push, bars))
        if engine.received > 60 * symbols:
            spent, count = spent + elapsed, count + len(bars)
    return spent / count, (process.memory_info().rss - before) / symbols


def scale() -> Iterator[Row]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        small, large = pool.map(_cost_of, (10_000, 100_000))
    for what, index, unit, factor in (("Time a bar", 0, "ns", 1e9), ("Memory a symbol", 1, "B", 1)):
        costs = large[index] * factor, small[index] * factor
        yield ratio_row(f"{what}, 100,000 symbols", *costs, unit, "at 10,000")
