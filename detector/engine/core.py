"""The engine: a batch of bars in, events out."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

import numpy as np

from jumpwatch.detector.bars import Bars, Reason, Rejection, TradingStatus
from jumpwatch.detector.engine.admit import EVICTED, FILE_ENDED, Admission
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.detect import Detectors
from jumpwatch.detector.engine.incidents import Incidents, Screened
from jumpwatch.detector.engine.leaps import last_believed
from jumpwatch.detector.engine.measure import Measurement, warm_rows
from jumpwatch.detector.engine.outcome import Outcome, add_findings
from jumpwatch.detector.engine.resample import Admitted
from jumpwatch.detector.engine.symbols import SymbolTable
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.features import Features
from jumpwatch.detector.jit import Array
from jumpwatch.detector.networks.fitted import Fitted
from jumpwatch.detector.networks.model import Model
from jumpwatch.detector.stages.base import Findings
from jumpwatch.detector.stages.episodes import Measured
from jumpwatch.detector.state_spec import StateSpec
from jumpwatch.detector.times import parse_duration

SWEEP_EVERY = 1 << 17
"""Input bars between searches for idle symbols. A count, so that batching cannot move them."""
_SOONEST_SWEEP = 64
"""While new symbols are refused, a search comes after two inputs for each symbol, or this many."""
_CHUNK = 10_000
"""The most bars that take each step together: few enough to stay in the cache until the next."""


class Engine:
    """Deterministic: how bars are cut into batches changes nothing that comes out."""

    def __init__(self, config: EngineConfig, model: Model, fitted: Sequence[Fitted] = ()) -> None:
        """A fitted regime model runs beside any method."""
        if "=" in config.calendar:
            raise InputError("this command takes one --calendar, without patterns")
        if config.differences not in ("", "none", "*"):
            raise InputError("this command takes --differences for every symbol, as *, or for none")
        self.config, self._models = config, (model, fitted)
        self.detectors = Detectors(config, model, fitted)
        self.admission = Admission(
            config.grid, config.close_stamps, config.prices != "bars", config.in_differences
        )
        self.incidents = Incidents(config)
        self._measure = Measurement(
            config.grid, config.lm_window, config.score_all, config.in_differences
        )
        self.own_state = self.admission.state, self._measure.state
        self.symbols = SymbolTable([*self.own_state, *self.optional_state], config.max_symbols)
        self.received, self._checked_names = 0, self.symbols.names
        self._evict_after = parse_duration(config.evict_after)
        self._sweep_when_full = max(2 * config.max_symbols, _SOONEST_SWEEP)
        self.helper: Executor | None = None
        """A single thread, which detects while the next bars are measured. It changes no result."""

    @property
    def optional_state(self) -> list[StateSpec]:
        """That which starts afresh where a checkpoint lacks it."""
        return [self.incidents.state, *(stage.state for stage in self.detectors.in_use)]

    def push(self, bars: Bars) -> Outcome:
        outcome, start = Outcome(), 0
        if len(bars):
            self._end_orphans(0, outcome)
        while start < len(bars):
            # A part ends where a search may be due, and the table fills only at a part's end.
            periods = [SWEEP_EVERY, self._sweep_when_full][: 1 + self.symbols.is_full]
            end = start + min(each - self.received % each for each in periods)
            rows = self.symbols.look_up(bars.symbol[start:end], outcome.added)
            # Stages share no state with the steps before them, so they may run a chunk behind.
            each = self.helper.map if self.helper and len(rows) > _CHUNK else map
            chunks = self._admit_and_measure(bars, start, rows, outcome)
            for found in each(self._detect, chunks):
                add_findings(*found, self.config, outcome)
            start, self.received = start + len(rows), self.received + len(rows)
            refusing = self.admission.first_refused is not None
            if any(self.received % each == 0 for each in periods[: 1 + refusing]):
                idle = self.admission.idle_rows(self.symbols.used("admit"), self._evict_after)
                self._close(np.flatnonzero(idle), EVICTED, start - 1, outcome)
                outcome.evicted += self.symbols.evict(idle)
                self._end_orphans(start - 1, outcome)
        for stage in self.detectors.dismiss_settled(self.symbols.state):
            self.symbols.drop(stage.state)
        return outcome

    def announce(self, status: TradingStatus) -> Outcome:
        """Take a symbol's halt, resumption or end, in its place among the bars."""
        outcome, table = Outcome(), self.symbols
        if status.trading == "halted" or status.symbol in table.rows:
            (row,) = table.look_up([status.symbol], outcome.added).tolist()
            if row < 0:
                outcome.rejections.append(Rejection(0, Reason(-row), *status[:2], math.nan))
            else:
                if status.trading == "unfollowed":  # Its unfinished bar would have it missed again.
                    self._close(np.array([row]), EVICTED, 0, outcome)
                events = self.incidents.announce(table.used("incidents"), row, status)
                outcome.add_incidents([(0, event) for event in events])
        return outcome

    def open_incidents(self) -> list[Event]:
        """As each was published when it was noticed."""
        return [each for each in self.incidents.register.events.values() if each.kind == "incident"]

    def settle(self, rows: Array) -> Outcome:
        """Settle these symbols' alerts, as if they had gone silent."""
        outcome = Outcome()
        self._close(rows, EVICTED, -1, outcome)
        return outcome

    def finish(self) -> Outcome:
        """A file has ended. Do what the watermark would have done with its bars in time order."""
        outcome = Outcome()
        self._close(np.arange(len(self.symbols)), FILE_ENDED, -1, outcome)
        return outcome

    @property
    def completed(self) -> int:
        return self.admission.completed

    def open_alerts(self) -> Array:
        """For each symbol, whether it has a provisional event."""
        found = np.zeros(len(self.symbols), bool)
        for stage in (*self.detectors.in_use, *self.detectors.retiring):
            found |= stage.open_alerts(self.symbols.used(stage.state.name))
        return found

    def warm(self) -> Array:
        """For each symbol, whether it has seen enough bars to be tested."""
        return warm_rows(self.symbols.used("measure"))

    def last_times(self, now: int) -> dict[str, int]:
        """After which stamp each symbol's feed should resume, whatever wrong ones have come."""
        feed = self.symbols.used("admit")["feed"]
        own = zip(self.symbols.names, feed, strict=True)
        return {name: last_believed(state, now) for name, state in own if state["seen"]}

    def as_history(self) -> SymbolTable:
        """This engine's state, for others to start from. Its pending alerts are never published."""
        for stage in self.detectors.in_use:
            stage.forget_candidates(self.symbols.used(stage.state.name))
        self.incidents.forget(self.symbols.used("incidents"), slice(None))
        return self.symbols

    def compile(self) -> None:
        """Compile every kernel that `push` needs, or load it from the cache. No state changes."""
        times = self.config.grid.bar_times(0, 3)[0]
        scratch = Engine(self.config, *self._models)
        scratch.push(Bars(["X"] * 3, times, np.ones(3)))
        scratch.finish()
        for stage in self.detectors.active:
            stage.compile()

    def _admit_and_measure(
        self, bars: Bars, start: int, rows: Array, outcome: Outcome
    ) -> Iterator[tuple[Features, Screened]]:
        state, chunks = self.symbols.used("admit"), math.ceil(len(rows) / _CHUNK)
        size = math.ceil(len(rows) / chunks)
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            admitted, bad = self.admission(state, bars, start + first, some, outcome.rejections)
            outcome.bad_candles += bad
            yield self._features(admitted, bars.backfill)

    def _close(self, rows: Array, occasion: int, source: int, outcome: Outcome) -> None:
        last = self.admission.close(self.symbols.used("admit"), rows, occasion, source)
        if len(last.bars) or len(last.advances):
            add_findings(*self._detect(self._features(last, None)), self.config, outcome)

    def _end_orphans(self, source: int, outcome: Outcome) -> None:
        """End the incidents of symbols that have been forgotten."""
        register, names = self.incidents.register, self.symbols.names
        if names is not self._checked_names:
            self._checked_names, now = names, self.admission.watermark_time or 0
            for name in dict.fromkeys(name for name, _ in register.events):
                if name != MARKET and name not in self.symbols.rows:
                    outcome.add_incidents([(source, each) for each in register.end_all(name, now)])

    def _features(self, admitted: Admitted, backfill: Array | None) -> tuple[Features, Screened]:
        table = self.symbols
        screened = self.incidents(table.used("incidents"), table.names, admitted, backfill)
        sound = screened.bars[: screened.sound]
        return Features(sound, self._measure(table.state["measure"], sound), table.names), screened

    def _detect(
        self, measured: tuple[Features, Screened]
    ) -> tuple[Features, Screened, list[Findings], list[Measured]]:
        return *measured, *self.detectors(self.symbols.state, measured[0])
