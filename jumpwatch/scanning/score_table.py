"""A row of scores for each bar, kept on disk once there are many."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import IO

import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.jit import Array

SCORE = np.dtype(
    [
        ("symbol", "i4"),  # An index into the scan's symbols.
        ("time", "i8"),
        *((name, "f8") for name in ("close", "return", "lm", "score")),
        ("alert", "i1"),
        ("jump", "i1"),
        ("regime", "i1"),
        *((name, "f4") for name in ("probability", "first_score", "local", "day_z", "sigma")),
        *((name, "f4") for name in ("bilstm", "autoencoder")),
        ("day", "i4"),
        *((name, "f4") for name in CANDLE_COLUMNS),  # For charts.
    ]
)
SCORE_COLUMNS = (
    "symbol",
    "time",
    "close",
    "return",
    "lm",
    "score",
    "alert",
    "jump",
    "probability",
    "regime",
    "sigma",
)
"""The columns that are public."""
PAGE = 1 << 18


class ScoreTable:
    """A verdict can come long after its bar, so verdicts are applied when a page is read."""

    def __init__(self) -> None:
        self._page = np.empty(PAGE, SCORE)
        self._rows = 0
        self._spilled: IO[bytes] | None = None
        self._verdicts: defaultdict[int, list[Array]] = defaultdict(list)

    def __del__(self) -> None:
        if self._spilled:
            self._spilled.close()

    def add_bars(self, completed: Array, symbols: Array, columns: Mapping[str, Array]) -> None:
        rows, scores = np.zeros(len(completed), SCORE), columns["score"]
        rows["symbol"], rows["score"], rows["first_score"] = symbols, scores, scores
        rows["probability"] = np.where(np.isnan(scores), np.nan, columns["probability"])
        rows["alert"] = rows["jump"] = columns["flag"]
        rows["regime"] = columns.get("regime", 0)
        rows["local"] = np.where(np.isnan(scores), np.nan, completed["z"])
        rows["bilstm"] = rows["autoencoder"] = np.nan
        for name in ("time", "close", "return", "lm", "sigma", "day_z", "day", *CANDLE_COLUMNS):
            rows[name] = completed[name]
        while len(rows):
            used = self._rows % PAGE
            fitting, rows = rows[: PAGE - used], rows[PAGE - used :]
            self._page[used : used + len(fitting)] = fitting
            self._rows += len(fitting)
            if self._rows % PAGE == 0:
                self._spilled = self._spilled or tempfile.TemporaryFile()  # noqa: SIM115
                self._spilled.seek(0, 2)
                self._spilled.write(self._page.view(np.uint8).data)

    def add_verdicts(self, verdicts: Array) -> None:
        page_of = verdicts["serial"] // PAGE
        for number in np.unique(page_of).tolist():
            self._verdicts[number].append(verdicts[page_of == number])

    def pages(self) -> Iterator[Array]:
        """A bar that still waits for its final evaluation has no score."""
        for number in range(self._rows // PAGE + 1):
            if self._spilled and number < self._rows // PAGE:
                self._spilled.seek(number * self._page.nbytes)
                page = np.frombuffer(bytearray(self._spilled.read(self._page.nbytes)), SCORE)
            else:
                page = self._page[: self._rows % PAGE].copy()
            for verdicts in self._verdicts[number]:
                _apply(page, verdicts[~verdicts["final"]], final=False)
                _apply(page, verdicts[verdicts["final"]], final=True)
            yield page


def _apply(page: Array, verdicts: Array, final: bool) -> None:
    rows = verdicts["serial"] % PAGE
    for name in ("jump", "bilstm", "autoencoder"):
        page[name][rows] = verdicts[name]
    for name in ("score", "probability"):
        page[name][rows] = verdicts[name] if final else np.nan
    if not final:
        page["alert"][rows], page["first_score"][rows] = verdicts["jump"], verdicts["score"]
