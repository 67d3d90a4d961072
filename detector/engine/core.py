"""The engine: a batch of bars in, events out."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from math import ceil

import numpy as np

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.admit import EVICTED, FILE_ENDED, Admission, idle_rows
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.detect import Detectors
from jumpwatch.detector.engine.measure import Measurement, warm_rows
from jumpwatch.detector.engine.outcome import Outcome, add_findings
from jumpwatch.detector.engine.symbols import SymbolTable
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.features import BAR, PROFILE, Features
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.fitted import Fitted
from jumpwatch.detector.networks.model import Model
from jumpwatch.detector.stages.base import Findings
from jumpwatch.detector.times import parse_duration

SWEEP_EVERY = 1 << 17
"""Input bars between searches for idle symbols. A count, so that batching cannot move them."""
_CHUNK = 10_000
"""The most bars that take each step together: few enough to stay in the cache until the next."""


class Engine:
    """Deterministic: how bars are cut into batches changes nothing that comes out."""

    def __init__(self, config: EngineConfig, model: Model, fitted: Sequence[Fitted] = ()) -> None:
        """A fitted regime model runs beside any method."""
        if "=" in config.calendar:
            raise InputError("this command takes one --calendar, without patterns")
        self.config, self._models = config, (model, fitted)
        self.detectors = Detectors(config, model, fitted)
        self.admission = Admission(config.grid, config.close_stamps, config.prices != "bars")
        self._measure = Measurement(config.grid, config.lm_window, config.score_all)
        self.own_state = self.admission.state, self._measure.state
        self.symbols = SymbolTable(
            [*self.own_state, *(stage.state for stage in self.detectors.active)], config.max_symbols
        )
        self.received = 0
        self.helper: Executor | None = None
        """A single thread, which detects while the next bars are measured. It changes no result."""

    def push(self, bars: Bars) -> Outcome:
        outcome, start = Outcome(), 0
        while start < len(bars):
            end = min(len(bars), start + SWEEP_EVERY - self.received % SWEEP_EVERY)
            rows = self.symbols.look_up(bars.symbol[start:end], outcome.added)
            # Stages share no state with the steps before them, so they may run a chunk behind.
            each = self.helper.map if self.helper and len(rows) > _CHUNK else map
            chunks = self._admit_and_measure(bars, start, rows, outcome)
            for features, findings in each(self._detect, chunks):
                add_findings(features, findings, self.config.interval, outcome)
            self.received += end - start
            if self.received % SWEEP_EVERY == 0:
                idle = idle_rows(
                    self.symbols.used("admit"), parse_duration(self.config.evict_after)
                )
                self._close(np.flatnonzero(idle), EVICTED, end - 1, outcome)
                outcome.evicted += self.symbols.evict(idle)
            start = end
        for stage in self.detectors.dismiss_settled(self.symbols.state):
            self.symbols.drop(stage.state)
        return outcome

    def finish(self) -> Outcome:
        """A file has ended. Do what the clock would have, had its bars come in order of time."""
        outcome = Outcome()
        self._close(np.arange(len(self.symbols)), FILE_ENDED, -1, outcome)
        return outcome

    @property
    def completed(self) -> int:
        return self.admission.completed

    def open_alerts(self) -> Array:
        """For each symbol, whether it has a provisional event."""
        found = np.zeros(len(self.symbols), bool)
        for stage in (*self.detectors.active, *self.detectors.retiring):
            found |= stage.open_alerts(self.symbols.used(stage.state.name))
        return found

    def warm(self) -> Array:
        """For each symbol, whether it has seen enough bars to be tested."""
        return warm_rows(self.symbols.used("measure"))

    def as_history(self) -> SymbolTable:
        """This engine's state, for others to start from. Its pending alerts are never published."""
        for stage in self.detectors.active:
            stage.forget_candidates(self.symbols.used(stage.state.name))
        return self.symbols

    def compile(self) -> None:
        """Compile every kernel that `push` needs, or load it from the cache. No state changes."""
        times = self.config.grid.bar_times(0, 3)[0]
        scratch = Engine(self.config, *self._models)
        scratch.push(Bars(["X"] * 3, times, np.ones(3)))
        scratch.finish()
        for stage in self.detectors.active:
            stage.compile()

    def compile_jobs(self) -> list[Callable[[], object]]:
        """Parts of `compile` that need nothing of each other, the longest first."""
        scratch, stages = Engine(self.config, *self._models), self.detectors.active
        rows, bar = scratch.symbols.look_up(["X"], []), np.zeros(1, BAR)
        state, features = scratch.symbols.state, Features(bar, np.zeros(1, PROFILE), ["X"])

        def admit() -> None:
            bars = Bars(["X"], self.config.grid.bar_times(0, 1)[0], np.ones(1))
            scratch.admission(state["admit"], bars, 0, rows, [])
            scratch.admission.close(state["admit"], rows, FILE_ENDED, 0)

        return [
            stages[0].compile,
            admit,
            partial(scratch._features, bar[:0]),
            *(partial(each.detect, state[each.state.name], features) for each in stages),
            *(each.compile for each in stages[1:]),
        ]

    def _admit_and_measure(
        self, bars: Bars, start: int, rows: Array, outcome: Outcome
    ) -> Iterator[Features]:
        state, size = self.symbols.used("admit"), ceil(len(rows) / ceil(len(rows) / _CHUNK))
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            yield self._features(
                self.admission(state, bars, start + first, some, outcome.rejections)
            )

    def _close(self, rows: Array, occasion: int, source: int, outcome: Outcome) -> None:
        last = self.admission.close(self.symbols.used("admit"), rows, occasion, source)
        if len(last):
            add_findings(*self._detect(self._features(last)), self.config.interval, outcome)

    def _features(self, bars: Array) -> Features:
        return Features(
            bars, self._measure(self.symbols.state["measure"], bars), self.symbols.names
        )

    def _detect(self, features: Features) -> tuple[Features, list[Findings]]:
        return features, self.detectors(self.symbols.state, features)
