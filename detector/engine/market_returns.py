"""The returns of all of a market's symbols, in the form in which partitions pool them.

A market is the symbols of one calendar and interval. Its bars are filed in pages of time. Each
page has every symbol's returns, which a store keeps for some days, and their sums, which it keeps
for a year. Parts of a page can be added in any order, so all readers get the same market.
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.outcome import Outcome
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import SECOND

PAGE_BARS = 64
ABSENT = 128
"""Bars. A symbol that has had none for so long has left its market, and later joins anew."""
SUM = np.dtype([("second", "<f8"), ("sum", "<f8"), ("weight", "<f8")])
"""Of one bar: its open, its symbols' log returns in `UNIT`s, and the bars that those cover.

All are whole numbers, which add up alike in any order. They are floats for Redis's Lua. On average
`weight` is the number of symbols, however seldom each trades.
"""
UNIT = 1e-9
RETURN = np.dtype([("second", "<u4"), ("symbol", "<u4"), ("return", "<f4")])
"""Its second counts from the page's start, and its symbol is a place among the part's names."""
_HEADER = struct.Struct("<II")


class PagePart(NamedTuple):
    market: str
    """Its interval, a space, and its calendar."""
    page: int
    returns: bytes
    """Another part's can be appended to them."""
    sums: bytes


def page_parts(outcome: Outcome, config: EngineConfig) -> Iterator[PagePart]:
    """Symbols in differences have no percentage to share."""
    market, length = f"{config.interval} {config.grid.calendar.name}", config.grid.interval
    seconds_a_page = PAGE_BARS * length // SECOND
    for bars, names in zip(outcome.bars, outcome.names, strict=True):
        if bars["fault"].any():
            bars = bars.compress(bars["fault"] == 0)
        if config.in_differences or not len(bars):
            continue
        order = np.argsort(bars["time"], kind="stable")
        seconds, rows, span, returns = (bars[n][order] for n in ("time", "row", "span", "return"))
        seconds //= SECOND
        joins = (span > ABSENT) | np.isnan(returns)
        returns[joins], span[joins] = 0, 1
        present = np.bincount(rows) > 0
        text = "\n".join([names[row] for row in np.flatnonzero(present).tolist()]).encode()
        pages, cells = seconds // seconds_a_page, np.empty(len(bars), RETURN)
        cells["second"], cells["symbol"] = seconds % seconds_a_page, present.cumsum()[rows] - 1
        cells["return"] = returns
        sums = _by_second(seconds, np.rint(returns / UNIT), span)
        edges = _edges(pages).tolist()
        cuts = pairwise(_edges(sums["second"] // seconds_a_page).tolist())
        for (first, end), own in zip(pairwise(edges), cuts, strict=True):
            part = _HEADER.pack(len(text), end - first) + text + cells[first:end].tobytes()
            yield PagePart(market, int(pages[first]), part, sums[slice(*own)].tobytes())


def read_returns(page: bytes) -> Iterator[tuple[Sequence[str], Array]]:
    """Each part's names and `RETURN`s."""
    at = 0
    while at < len(page):
        text, count = _HEADER.unpack_from(page, at)
        at += _HEADER.size + text
        yield page[at - text : at].decode().split("\n"), np.frombuffer(page, RETURN, count, at)
        at += count * RETURN.itemsize


def as_one_part(page: bytes) -> bytes:
    """The same returns with each name once, which are much quicker to read again."""
    known: dict[str, int] = {}
    parts, places = [], []
    for names, cells in read_returns(page):
        parts.append(cells.tobytes())
        own = np.array([known.setdefault(name, len(known)) for name in names])
        places.append(own[cells["symbol"]])
    cells, text = np.frombuffer(bytearray().join(parts), RETURN), "\n".join(known).encode()
    cells["symbol"] = np.concatenate(places)
    return _HEADER.pack(len(text), len(cells)) + text + cells.tobytes()


def read_sums(parts: bytes) -> Array:
    """A `SUM` for each bar, oldest first."""
    sums = np.frombuffer(parts, SUM)
    sums = sums[np.argsort(sums["second"], kind="stable")]
    return _by_second(sums["second"], sums["sum"], sums["weight"]) if len(sums) else sums


def _by_second(seconds: Array, values: Array, weights: Array) -> Array:
    starts = _edges(seconds)[:-1]
    sums = np.empty(len(starts), SUM)
    sums["second"] = seconds[starts]
    sums["sum"], sums["weight"] = (np.add.reduceat(each, starts) for each in (values, weights))
    return sums


def _edges(ordered: Array) -> Array:
    """Where each run of equal values starts, and the end."""
    return np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
