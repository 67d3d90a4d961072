"""The engine: a batch of bars in, events out."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from detector.bars import Bars, Reason
from detector.compiled import Array
from detector.engine.admission import BAR, REJECTION, Admitted, Schedule, admit
from detector.engine.config import EngineConfig
from detector.engine.measurement import LOOK, Looks, Rules, Tracks, measure
from detector.engine.methods import METHODS
from detector.engine.series import SeriesStage
from detector.engine.symbols import SymbolTable
from detector.engine.verdicts import Judge, Sourced
from detector.events import Event
from detector.networks.fitted import Fitted
from detector.networks.inputs import CHANNELS, CONTEXT, STEPS
from detector.networks.model import Model, Part
from detector.statistics.time_of_day import prior_shape
from detector.times import parse_duration

SWEEP_EVERY = 1 << 17
"""Input bars between searches for idle symbols. A count, so that batching cannot move them."""
_CHUNK = 1 << 13
_LOOKS = 1 << 10


class Rejection(NamedTuple):
    source: int
    """Position in the batch of the bar, or for `FUTURE` of the later one that gave it away."""
    reason: Reason
    symbol: str
    time: int
    close: float


@dataclass(slots=True)
class Outcome:
    """What one batch led to."""

    events: list[Event] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    """For each event, the position in the batch of the bar that caused it. Never decreasing."""
    rejections: list[Rejection] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    """Symbols seen for the first time, in order."""
    evicted: list[str] = field(default_factory=list)
    bars: list[Array] = field(default_factory=list)
    """The bars that were completed, as `BAR` arrays."""
    verdicts: list[Array] = field(default_factory=list)
    """The looks that were taken, as `VERDICT` arrays."""


class Engine:
    """Deterministic: how bars are cut into batches changes nothing that comes out."""

    def __init__(self, config: EngineConfig, model: Model, fitted: Sequence[Fitted] = ()) -> None:
        """A fitted regime model runs beside any method."""
        self.config = config
        series = [config.method] if METHODS[config.method].series else []
        series += ["regime" for each in fitted if each.description.family == "regime"]
        self._series = [SeriesStage(name, config, fitted) for name in dict.fromkeys(series)]
        self.symbols = SymbolTable(config, {k: v for s in self._series for k, v in s.state.items()})
        self.judge = judge = Judge(config, model)
        self.received = 0
        self.emitted = 0
        self.on_looks: Callable[[Array, Array, Array], None] | None = None
        """Shown each batch of looks, windows and contexts, in buffers that are then reused."""
        self.helper: Executor | None = None
        """Runs the networks while the next bars are measured. It changes no result."""
        self._unjudged: deque[tuple[Array, Callable[[], dict[Part, Array]]]] = deque()
        grid = config.grid
        leap = max(grid.bars_per_day + 1, 5)
        self._schedule = Schedule(grid.segments, grid.interval, grid.slot_width, grid.slots, leap)
        self._rules = Rules(
            prior_shape(grid),
            np.zeros((5, grid.slots + 1)),
            grid.bars_per_day,
            judge.look_ahead,
            judge.screen,
            judge.method.textbook,
        )
        self._looks = Looks(
            np.empty(_LOOKS, LOOK),
            np.empty((_LOOKS, STEPS, CHANNELS), np.float32),
            np.empty((_LOOKS, CONTEXT), np.float32),
            np.zeros(1, np.int64),
        )

    def push(self, bars: Bars) -> Outcome:
        outcome = Outcome()
        events: list[Sourced] = []
        start = 0
        while start < len(bars):
            end = min(len(bars), start + min(_CHUNK, SWEEP_EVERY - self.received % SWEEP_EVERY))
            completed = self._admit(bars, start, end, outcome)
            self._measure(completed, bars, outcome, events)
            events.extend(self.judge.gaps(completed, bars.symbol))
            for stage in self._series:
                events.extend(stage.run(self.symbols.arrays, completed, bars.symbol))
            outcome.bars.append(completed)
            self.received += end - start
            if self.received % SWEEP_EVERY == 0:
                self._judge(bars, outcome, events)  # Eviction renumbers the rows.
                outcome.evicted += self.symbols.evict_idle(parse_duration(self.config.evict_after))
            start = end
        self._judge(bars, outcome, events)
        events.sort(key=lambda sourced: (sourced[0], sourced[1].time, sourced[1].kind))
        if self.judge.method.textbook:  # Its one look is final, so there is nothing to wait for.
            events = [sourced for sourced in events if sourced[1].status != "provisional"]
        outcome.sources = list(map(itemgetter(0), events))
        outcome.events = list(map(itemgetter(1), events))
        return outcome

    def compile(self) -> None:
        """Compile every kernel that `push` needs, or load it from the cache. No state changes."""
        self._measure_some(self._admit(Bars([], np.empty(0, int), np.empty(0)), 0, 0, Outcome()))
        looks, windows, contexts = (buffer[:0] for buffer in self._looks[:3])
        scores = self.judge.scores(looks, windows, contexts)
        self.judge.jumps(looks, scores, self.symbols.arrays["alerted"], [])
        for stage in self._series:
            scratch = {
                name: np.zeros((1, size), kind) for name, (size, kind) in stage.state.items()
            }
            bar = np.zeros(1, BAR)
            bar["span"] = 1
            list(stage.run(scratch, bar, [""]))

    def _admit(self, bars: Bars, start: int, end: int, outcome: Outcome) -> Array:
        known = len(self.symbols)
        rows = self.symbols.look_up(bars.symbol[start:end])
        outcome.added += reversed([*islice(reversed(self.symbols.rows), len(self.symbols) - known)])
        times = np.array(bars.time[start:end], np.int64)
        closes = np.array(bars.close[start:end], np.float64)
        out = Admitted(
            np.empty(3 * len(rows), BAR), np.empty(len(rows), REJECTION), np.zeros(2, int)
        )
        admit(self.symbols.arrays["intake"], self._schedule, rows, times, closes, out)
        for source, time, close, reason in out.rejections[: out.counts[1]].tolist():
            symbol = bars.symbol[start + source]
            outcome.rejections.append(
                Rejection(start + source, Reason(reason), symbol, time, close)
            )
        completed = out.bars[: out.counts[0]]
        completed["source"] += start
        return completed

    def _measure(
        self, completed: Array, bars: Bars, outcome: Outcome, events: list[Sourced]
    ) -> None:
        while len(completed):
            completed = completed[self._measure_some(completed) :]
            if count := self._looks.filled[0]:
                inputs = [buffer[:count] for buffer in self._looks[:3]]
                if self.on_looks:
                    self.on_looks(*inputs)
                if self.helper and len(bars) > _CHUNK:
                    inputs = [each.copy() for each in inputs]
                    coming = self.helper.submit(self.judge.scores, *inputs)
                    self._unjudged.append((inputs[0], coming.result))
                    self._judge(bars, outcome, events, leave=2)
                else:
                    self._unjudged.append((inputs[0], partial(self.judge.scores, *inputs)))
                    self._judge(bars, outcome, events)

    def _judge(self, bars: Bars, outcome: Outcome, events: list[Sourced], leave: int = 0) -> None:
        """Give verdicts, in order, until only `leave` sets of looks wait for theirs."""
        while len(self._unjudged) > leave:
            looks, scores = self._unjudged.popleft()
            alerted = self.symbols.arrays["alerted"]
            verdicts, told = self.judge.jumps(looks, scores(), alerted, bars.symbol)
            outcome.verdicts.append(verdicts)
            events.extend(told)

    def _measure_some(self, completed: Array) -> int:
        """Measure bars until the buffer of looks is full, and give how many that was."""
        state = Tracks(*(self.symbols.arrays[name] for name in Tracks._fields))
        self._looks.filled[0] = 0
        done = measure(state, self._rules, completed, self.emitted, self._looks)
        self.emitted += done
        return done
