"""A fresh engine on recorded bars: its events, its scores, and an account of every bar."""

from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from detector.bars import Bars, Reason
from detector.compiled import Array
from detector.engine.core import Engine, Rejection
from detector.engine.measurement import WARM_MOVES, WARM_RETURNS
from detector.events import Event
from detector.sessions.grid import FIRST
from detector.times import format_time
from jumpwatch.score_table import SCORE_COLUMNS, ScoreTable
from replay.files.hours import suggest_hours
from replay.files.writer import symbol_column, time_column


class Scan:
    def __init__(self, engine: Engine, keep_scores: bool = False, since: int | None = None) -> None:
        """Bars before `since` only warm the engine up."""
        self._since = -(2**63) if since is None else since
        self._since_text = "" if since is None else format_time(since)
        self.engine = engine
        engine.helper = ThreadPoolExecutor(1)
        self.symbols: dict[str, int] = {}
        self.judged = 0
        self.rejected: Counter[Reason] = Counter()
        self.table = ScoreTable()
        self._keep_scores = keep_scores
        self._first_rejection: dict[Reason, Rejection] = {}
        self._followers = self._after_gaps = 0
        self._sample: list[Array] = []

    def push(self, bars: Bars) -> list[Event]:
        outcome = self.engine.push(bars)
        self._sample.append(bars.time[::37].copy())
        for rejection in outcome.rejections:
            self.rejected[rejection.reason] += 1
            self._first_rejection.setdefault(rejection.reason, rejection)
        for symbol in outcome.added:
            self.symbols.setdefault(symbol, len(self.symbols))
        for completed in outcome.bars:
            scores = self.engine.judge.unscreened_scores(completed)
            self.judged += int((np.isfinite(scores) & (completed["time"] >= self._since)).sum())
            self._followers += int((completed["after"] != FIRST).sum())
            self._after_gaps += int((completed["span"] > 1).sum())
            if self._keep_scores:
                self.table.add_bars(completed, self._codes(bars, completed), scores)
        for verdicts in outcome.verdicts if self._keep_scores else ():
            self.table.add_verdicts(verdicts)
        return [event for event in outcome.events if event.time >= self._since_text]

    def pages(self) -> Iterator[Array]:
        for page in self.table.pages():
            yield page[page["time"] >= self._since] if self._since_text else page

    def scores(self) -> Array:
        """A `SCORE` row for each bar."""
        return np.concatenate(list(self.pages()))

    def csv_parts(self) -> Iterator[dict[str, Any]]:
        for page in self.pages():
            part = {name: np.ascontiguousarray(page[name]) for name in SCORE_COLUMNS}
            names = symbol_column(list(self.symbols), part["symbol"])
            yield part | {"symbol": names, "time": time_column(part["time"])}

    def notes(self) -> list[str]:
        """What a reader must know before trusting the events."""
        config, notes = self.engine.config, []
        for reason, first in self._first_rejection.items():
            if reason != Reason.OUTSIDE_HOURS:
                time = np.datetime64(first.time, "ns").astype("M8[s]")
                notes.append(
                    f"skipped {self.rejected[reason]:,} bars as {reason.label}, "
                    f"the first {first.symbol[:70]!r} at {time}Z"
                )
        if self.rejected[Reason.OUTSIDE_HOURS]:
            notes.append(self._hours_note())
        if self._after_gaps > self._followers / 2:
            notes.append(
                f"most bars do not follow the one before within {config.interval}, so they can "
                "only be gaps; is --interval shorter than the bars?"
            )
        if not self.judged:
            needed = f"{WARM_RETURNS} returns, {WARM_MOVES} of them not zero"
            if self.engine.judge.method.textbook:
                needed = f"{config.lm_window} bars (see --window)"
            elif self.engine.judge.method.series:
                needed = f"more of them for --method {config.method}"
            notes.append(f"too short to warm up, so no bar was judged: a symbol needs {needed}")
        elif cold := int((~self.engine.symbols.warm()).sum()):
            notes.append(f"{cold:,} of {len(self.symbols):,} symbols never finished warming up")
        return notes

    def _hours_note(self) -> str:
        config, outside = self.engine.config, self.rejected[Reason.OUTSIDE_HOURS]
        note = (
            f"skipped {outside:,} of {self.engine.received:,} bars outside {config.calendar} hours"
        )
        if outside > self.engine.received / 2:
            return f"{note}; {suggest_hours(np.concatenate(self._sample), config.grid)}"
        if config.extended_hours or config.grid.calendar.round_the_clock or config.grid.slots == 1:
            return note
        return f"{note}; see --extended-hours, or --stamps close if times mark each bar's end"

    def _codes(self, bars: Bars, completed: Array) -> Array:
        _, first, inverse = np.unique(completed["row"], return_index=True, return_inverse=True)
        codes = [
            self.symbols[bars.symbol[source]] for source in completed["source"][first].tolist()
        ]
        return np.array(codes, np.int32)[inverse]
