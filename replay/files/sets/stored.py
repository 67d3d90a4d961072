"""A recording that is too large for memory, and several recordings as one feed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars
from jumpwatch.detector.jit import Array
from jumpwatch.replay.files.artefacts import Adjustment
from jumpwatch.replay.files.recording import Recording
from jumpwatch.replay.files.rows import Rows
from jumpwatch.replay.files.sets.spool import Columns, Place, Shelf, Spool, joined

_BATCH = 1 << 16


class _Adjusted(dict[str, Any]):
    """An `Adjustment`'s series, with only the rows at which a scale changes or a price is negative.

    One that is asked for by name comes whole from the shelf, if it lies in one part. Otherwise its
    prices are restored to 12 digits.
    """

    def __init__(self, shelf: Shelf) -> None:
        self.whole: dict[str, tuple[dict[str, Place], tuple[int, int]]] = {}
        self._shelf, self._last = shelf, ("", None)

    def __getitem__(self, symbol: str) -> Any:
        short: Any = super().__getitem__(symbol)
        if symbol in self.whole and symbol != self._last[0]:
            places, span = self.whole[symbol]
            time, written = (self._shelf.get(places[name], [span]) for name in ("time", "close"))
            scale = self._shelf.get(places["adjusted"], [span]) / np.abs(written)
            shares = short.shares[np.searchsorted(short.time, time, "right") - 1]
            self._last = symbol, type(short)(time, written, scale, shares)
        return self._last[1] if symbol in self.whole else short


class Parts:
    """Finished parts on disk, under one `Adjustment`."""

    def __init__(self, symbols: list[str], differences: set[str]) -> None:
        self._symbols, self._shelf, self._places = symbols, Shelf(), list[dict[str, Place]]()
        self._series = _Adjusted(self._shelf)
        self.adjustment = Adjustment(np.empty(0), series=self._series, differences=differences)
        self.bars = 0
        self._ends: list[Columns] = []
        self._last: Columns = {}
        self._scale = self._shares = 1.0

    def __iter__(self) -> Iterator[Columns]:
        for places in self._places:
            yield {name: self._shelf.get(place) for name, place in places.items()}

    def ends(self) -> Rows:
        """The first and last bar of each part."""
        return Rows.of_columns(joined(self._ends))

    def lead_in(self, rows: Rows) -> int:
        """If a symbol goes on from the part before, put its last row first. Gives rows added."""
        if not self._last or self._last["code"][0] != rows.code[0]:
            self._scale = self._shares = 1.0
            return 0
        vars(rows).update(vars(Rows.of_columns(joined([self._last, rows.columns()]))))
        return 1

    def add(self, rows: Rows, found: Adjustment, lead_in: int) -> None:
        """The rows are in order of symbol."""
        columns = {"code": rows.code, "time": rows.time, "close": rows.close} | rows.candle
        if found.series or self._scale != 1:
            columns["adjusted"] = found.closes * self._scale
        if found.shares is not None or self._shares != 1:
            columns["shares"] = self._shares * (
                np.ones(len(rows.time)) if found.shares is None else found.shares
            )
        self._places.append({n: self._shelf.put(each[lead_in:]) for n, each in columns.items()})
        self.bars += len(rows.time) - lead_in
        at = [rows.time.argmin(), len(rows.time) - 1 - rows.time[::-1].argmax()]
        self._ends.append({name: values[at] for name, values in rows.columns().items()})
        self._last = {name: values[-1:].copy() for name, values in rows.columns().items()}
        self._include(found, rows)
        edges = np.flatnonzero(np.r_[True, np.diff(rows.code) != 0, True]).tolist()
        for start, end in pairwise(edges):
            if lead_in:
                self._series.whole.pop(self._symbols[rows.code[start]], None)
            elif (symbol := self._symbols[rows.code[start]]) in found.series:
                self._series.whole[symbol] = self._places[-1], (start, end)

    def _include(self, found: Adjustment, rows: Rows) -> None:
        whole, last = self.adjustment, self._symbols[rows.code[-1]]
        whole.reported += found.reported
        whole.counts = dict(Counter(whole.counts) + Counter(found.counts))
        whole.futures |= found.futures
        for symbol, series in found.series.items():
            series = series._replace(
                scale=series.scale * self._scale, shares=series.shares * self._shares
            )
            below = series.written < 0
            kept = ~np.isclose(series.scale, np.roll(series.scale, 1), 1e-13, 0)
            kept |= below | np.roll(below, 1) | (series.shares != np.roll(series.shares, 1))
            kept[[0, -1]] = True
            earlier = whole.series.get(symbol) or [each[:0] for each in series]
            pairs = zip(earlier, series, strict=True)
            whole.series[symbol] = type(series)(*(np.r_[old, new[kept]] for old, new in pairs))
        if own := whole.series.get(last):
            own = type(own)(*(np.r_[each, each[-1]] for each in own))
            own.time[-1], own.written[-1] = rows.time[-1], rows.close[-1]
            whole.series[last] = own
            self._scale, self._shares = float(own.scale[-1]), float(own.shares[-1])


@dataclass(frozen=True)
class StoredRecording(Recording):
    """Its own columns hold only the bars that `summary` needs. Read the rest through `parts`."""

    stored: Parts = field(kw_only=True)

    def __len__(self) -> int:
        return self.stored.bars

    def is_by_time(self) -> bool:
        return len(self.symbols) == 1

    def parts(self) -> Iterator[Recording]:
        return map(self._part, self.stored)

    def _part(self, columns: Columns) -> Recording:
        closes, shares = columns.pop("adjusted", columns["close"]), columns.pop("shares", None)
        own: dict[str, Any] = vars(self) | {n: columns.pop(n) for n in ("code", "time", "close")}
        own["adjustment"] = replace(self.adjustment, closes=closes, shares=shares)
        own["candle"] = columns
        del own["stored"]
        return Recording(**own)


def as_feed(
    recordings: Sequence[Recording], most_rows: int, unadjusted: bool = True
) -> Iterator[Bars]:
    """All their bars in order of time, sorted on disk if they are over `most_rows`."""
    if len(recordings) == 1 and recordings[0].is_by_time():
        yield from recordings[0].chunks(_BATCH, unadjusted)
        return
    step = max(min(most_rows // 1000, 1000), 1)
    sample = np.sort(
        np.concatenate([part.time[::step].copy() for each in recordings for part in each.parts()])
    )
    cuts = np.unique(sample[most_rows // step :: max(most_rows // step, 1)])
    spool, names = Spool(most_rows), list[str]()
    for recording in recordings:
        for part in recording.parts():
            for codes, bars in part.coded_chunks(_BATCH, unadjusted):
                keys = np.searchsorted(cuts, bars.time, "right").astype(np.int32)
                columns = {"key": keys, "code": codes + len(names), "time": bars.time}
                spool.add(columns | {"close": bars.close} | bars.candle_columns())
        names += recording.symbols
    symbols: Array = np.array(names, object)
    for key in range(len(cuts) + 1):
        columns = spool.take(np.array([key]))
        order = np.argsort(columns["time"], kind="stable") if columns else np.empty(0, int)
        for start in range(0, len(order), _BATCH):
            own = {name: values[order[start : start + _BATCH]] for name, values in columns.items()}
            candle = {name: own[name] for name in CANDLE_COLUMNS if name in own}
            yield Bars(symbols[own["code"]].tolist(), own["time"], own["close"], **candle)
