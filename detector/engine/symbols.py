"""The per-symbol state: a row in each of a few arrays, and the names of the rows."""

from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from detector.bars import Reason
from detector.compiled import Array
from detector.engine.admission import INTAKE
from detector.engine.config import EngineConfig
from detector.engine.measurement import CANDIDATE, TRACK, WAITING, WARM_MOVES, WARM_RETURNS
from detector.statistics.time_of_day import SLOT

MAX_SYMBOL_LENGTH = 64


def valid_symbol(symbol: object) -> bool:
    return isinstance(symbol, str) and 0 < len(symbol) <= MAX_SYMBOL_LENGTH and symbol.isprintable()


class SymbolTable:
    """Rows are dense and in order of first arrival. A row of zeros is a symbol without history."""

    def __init__(self, config: EngineConfig, extras: Mapping[str, tuple[int, str]]) -> None:
        """`extras` are the arrays that series methods keep: each one's length and dtype."""
        self.extras = dict(extras)
        self.rows: dict[str, int] = {}
        self.history: SymbolTable | None = None
        """Where a symbol that is new here finds its past, if anywhere."""
        self._limit = config.max_symbols
        self.arrays: dict[str, Array] = {
            "intake": np.zeros(0, INTAKE),
            "tracks": np.zeros(0, TRACK),
            "bipower": np.zeros((0, config.lm_window - 2)),
            "slots": np.zeros((0, config.grid.slots), SLOT),
            "candidates": np.zeros((0, WAITING), CANDIDATE),
            "alerted": np.zeros((0, WAITING), bool),
            **{name: np.zeros((0, size), kind) for name, (size, kind) in extras.items()},
        }

    def __len__(self) -> int:
        return len(self.rows)

    def used(self, name: str) -> Array:
        """One array, without its spare rows."""
        return self.arrays[name][: len(self)]

    def warm(self) -> Array:
        volatility = self.used("tracks")["volatility"]
        warm: Array = (volatility["count"] >= WARM_RETURNS) & (volatility["moves"] >= WARM_MOVES)
        return warm

    def look_up(self, symbols: Sequence[str]) -> Array:
        """Each symbol's row, made if need be; for a symbol that is refused, minus the `Reason`."""
        rows = np.fromiter(map(self.rows.get, symbols, repeat(-1)), np.int64, len(symbols))
        for position in np.flatnonzero(rows < 0).tolist():
            row = self.rows.get(symbols[position])
            rows[position] = self._add(symbols[position]) if row is None else row
        return rows

    def evict_idle(self, idle: int) -> list[str]:
        """Forget symbols that were silent since the last call, and are `idle` behind the rest."""
        intake = self.used("intake")
        active = intake["active"].copy()
        intake["active"] = False
        current = intake["time"][active & (intake["seen"] > 0)]
        keep = active | (intake["seen"] > 0)
        if len(current):
            keep &= active | (intake["time"] >= np.median(current) - idle)
        if keep.all():
            return []
        names = list(self.rows)
        self.arrays = {name: self.used(name)[keep] for name in self.arrays}
        self.rows = {names[old]: new for new, old in enumerate(np.flatnonzero(keep).tolist())}
        return [names[row] for row in np.flatnonzero(~keep).tolist()]

    def _add(self, symbol: str) -> int:
        if not valid_symbol(symbol):
            return -Reason.BAD_SYMBOL
        row = len(self)
        if row >= self._limit:
            return -Reason.TOO_MANY_SYMBOLS
        if row == len(self.arrays["intake"]):
            for name, array in self.arrays.items():
                # Spare rows are untouched pages, so they cost no memory until they are used.
                self.arrays[name] = np.zeros((max(2 * row, 16), *array.shape[1:]), array.dtype)
                self.arrays[name][:row] = array
        self.rows[symbol] = row
        if self.history is not None and symbol in self.history.rows:
            for name in ("intake", "tracks", "bipower", "slots", *self.extras):
                self.arrays[name][row] = self.history.arrays[name][self.history.rows[symbol]]
            track = self.arrays["tracks"][row]
            track["settled"] = track["queued"]  # History's own bars are never published.
        return row
