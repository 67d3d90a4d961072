"""The engine on recorded bars: its events, a table of scores, and an account of every bar."""

from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np

from detector.bars import Bars, Reason
from detector.compiled import Array
from detector.engine.core import Engine, Outcome, Rejection
from detector.engine.measurement import WARM_MOVES, WARM_RETURNS
from detector.events import Event
from detector.sessions.grid import FIRST
from replay.files.writer import symbol_column, time_column, write_csv

SCORE = np.dtype(
    [
        ("symbol", "i4"),  # An index into `Scan.symbols`.
        ("time", "i8"),
        ("close", "f8"),
        ("return", "f8"),
        ("lm", "f8"),
        ("score", "f8"),
        ("alert", "i1"),
        ("jump", "i1"),
        ("probability", "f4"),
        ("local", "f4"),
        ("first_score", "f4"),
    ]
)
SCORE_COLUMNS = ("symbol", "time", "close", "return", "lm", "score", "alert", "jump", "probability")
_PAGE = 1 << 18


class Scan:
    def __init__(self, engine: Engine, keep_scores: bool = False) -> None:
        self.engine = engine
        self.symbols: dict[str, int] = {}
        self.received = self.judged = self.followers = self.after_gaps = 0
        self.rejected: Counter[Reason] = Counter()
        self.first_rejection: dict[Reason, Rejection] = {}
        self._keep_scores = keep_scores
        self._first_serial = engine.emitted
        self._pages: list[Array] = []
        """The scores, in pages so that growing never copies them."""
        self._rows = 0

    def push(self, bars: Bars) -> list[Event]:
        outcome = self.engine.push(bars)
        self.received += len(bars)
        for rejection in outcome.rejections:
            self.rejected[rejection.reason] += 1
            self.first_rejection.setdefault(rejection.reason, rejection)
        for symbol in outcome.added:
            self.symbols.setdefault(symbol, len(self.symbols))
        for completed in outcome.bars:
            scores = self.engine.judge.unscreened_scores(completed)
            self.judged += int(np.isfinite(scores).sum())
            self.followers += int((completed["after"] != FIRST).sum())
            self.after_gaps += int((completed["span"] > 1).sum())
            if self._keep_scores:
                self._add_rows(bars, completed, scores)
        if self._keep_scores:
            self._apply_verdicts(outcome)
        return outcome.events

    def pages(self) -> Iterator[Array]:
        for number, page in enumerate(self._pages):
            yield page[: self._rows - number * _PAGE]

    def scores(self) -> Array:
        """A `SCORE` row for each bar. One that still waits for its second look has no score."""
        return np.concatenate([np.empty(0, SCORE), *self.pages()])

    def write_scores(self, file: IO[bytes]) -> None:
        parts = (
            {name: np.ascontiguousarray(page[name]) for name in SCORE_COLUMNS}
            | {"symbol": symbol_column(list(self.symbols), page["symbol"].copy())}
            | {"time": time_column(page["time"])}
            for page in self.pages()
        )
        write_csv(file, SCORE_COLUMNS, parts)

    def notes(self) -> list[str]:
        """What a reader must know before trusting the events."""
        config, notes = self.engine.config, []
        for reason, count in self.rejected.items():
            if reason != Reason.OUTSIDE_HOURS:
                notes.append(f"skipped {count:,} bars as {reason.label}, {self._example(reason)}")
        if outside := self.rejected[Reason.OUTSIDE_HOURS]:
            note = f"skipped {outside:,} of {self.received:,} bars outside {config.calendar} hours"
            if not config.extended_hours and not config.grid.calendar.round_the_clock:
                note += "; --extended-hours includes the pre- and post-market"
            notes.append(note)
        if self.after_gaps > self.followers / 2:
            notes.append(
                f"most bars do not follow the one before within {config.interval}, so they can "
                "only be gaps; is --interval shorter than the bars?"
            )
        if not self.judged:
            needed = f"{WARM_RETURNS} returns, {WARM_MOVES} of them not zero"
            if self.engine.judge.method.textbook:
                needed = f"{config.lm_window} bars (see --window)"
            notes.append(f"too short to warm up, so no bar was judged: a symbol needs {needed}")
        elif cold := int((~self.engine.symbols.warm()).sum()):
            notes.append(f"{cold:,} of {len(self.symbols):,} symbols never finished warming up")
        return notes

    def _example(self, reason: Reason) -> str:
        first = self.first_rejection[reason]
        return (
            f"the first {first.symbol[:70]!r} at {np.datetime64(first.time, 'ns').astype('M8[s]')}Z"
        )

    def _add_rows(self, bars: Bars, completed: Array, scores: Array) -> None:
        _, first, inverse = np.unique(completed["row"], return_index=True, return_inverse=True)
        codes = [self.symbols[bars.symbol[source]] for source in completed["source"][first]]
        rows = np.zeros(len(completed), SCORE)
        rows["symbol"], rows["score"] = np.array(codes, np.int32)[inverse], scores
        rows["probability"] = np.where(np.isnan(scores), np.nan, 0)
        rows["first_score"] = scores
        rows["local"] = np.where(np.isnan(scores), np.nan, completed["z"])
        for name in ("time", "close", "return", "lm"):
            rows[name] = completed[name]
        while len(rows):
            used = self._rows % _PAGE
            if not used:
                self._pages.append(np.empty(_PAGE, SCORE))
            fitting, rows = rows[: _PAGE - used], rows[_PAGE - used :]
            self._pages[-1][used : used + len(fitting)] = fitting
            self._rows += len(fitting)

    def _apply_verdicts(self, outcome: Outcome) -> None:
        for verdicts in outcome.verdicts:
            page_of, row_of = np.divmod(verdicts["serial"] - self._first_serial, _PAGE)
            for number in np.unique(page_of[page_of >= 0]):
                for final in (False, True):
                    chosen = (page_of == number) & (verdicts["final"] == final)
                    page, rows, given = self._pages[number], row_of[chosen], verdicts[chosen]
                    page["jump"][rows] = given["jump"]
                    page["score"][rows] = given["score"] if final else np.nan
                    page["probability"][rows] = given["probability"] if final else np.nan
                    if not final:
                        page["alert"][rows], page["first_score"][rows] = (
                            given["jump"],
                            given["score"],
                        )
