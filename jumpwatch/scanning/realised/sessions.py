"""Collects an engine's bars into each symbol's sessions, and measures those that have ended."""

import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import LUNCH
from jumpwatch.scanning.realised.measures import MEASURES, measure_sessions

_AT_ONCE = 1 << 17


class Sessions:
    def __init__(self, intraday: bool) -> None:
        self._intraday = intraday
        self._parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]
        """Symbols, days and returns, which are NaN across a night."""
        self._done = [(*self._parts[0][:2], np.empty(0, MEASURES))]
        self._room = _AT_ONCE

    def add(self, bars: Array, codes: Array) -> None:
        """`BAR`s, each symbol's in order. `codes` has the symbol of each `row`."""
        returns = np.where(self._intraday & (bars["after"] <= LUNCH), bars["return"], np.nan)
        self._parts.append((codes[bars["row"]], bars["day"].astype(np.int32), returns))
        self._room -= len(bars)
        if self._room <= 0:
            self._measure(everything=False)

    def finish(self) -> tuple[Array, Array, Array]:
        """Each session's symbol, its day since the epoch, and its `MEASURES`."""
        self._measure(everything=True)
        symbols, days, measures = map(np.concatenate, zip(*self._done, strict=True))
        order = np.lexsort([days, symbols])
        return symbols[order], days[order], measures[order]

    def _measure(self, everything: bool) -> None:
        """Otherwise each symbol's last session is kept, since it may go on."""
        symbols, days, returns = map(np.concatenate, zip(*self._parts, strict=True))
        if not len(symbols):
            return
        order = np.argsort(symbols.astype(np.min_scalar_type(symbols.max())), kind="stable")
        symbols, days, returns = symbols[order], days[order], returns[order]
        last_of_symbol = np.r_[symbols[1:] != symbols[:-1], True]
        lasts = np.flatnonzero(last_of_symbol | np.r_[days[1:] != days[:-1], True])
        ended = ~last_of_symbol[lasts] | everything
        waiting = np.repeat(~ended, np.diff(lasts, prepend=-1))
        used, lasts = ~(waiting | np.isnan(returns)), lasts[ended]
        measures = measure_sessions(returns[used], np.cumsum(used)[lasts])
        self._done.append((symbols[lasts], days[lasts], measures))
        self._parts = [(symbols[waiting], days[waiting], returns[waiting])]
        self._room = max(_AT_ONCE, 3 * len(self._parts[0][0]))
