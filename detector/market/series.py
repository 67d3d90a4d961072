"""What the whole market did over any recent span: the median of all its symbols' returns.

A median is one that no pump or bad print can move. It cannot be summed over partitions or bars, so
the past that a move is ranked among is kept as the mean.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.engine.market_returns import (
    ABSENT,
    PAGE_BARS,
    UNIT,
    read_returns,
    read_sums,
)
from jumpwatch.detector.events import Event
from jumpwatch.detector.features import SILENCE
from jumpwatch.detector.jit import Array
from jumpwatch.detector.stages.episodes.path import LENGTHS, LONGEST
from jumpwatch.detector.stages.episodes.ranks import DAYS
from jumpwatch.detector.statistics.volatility import SIGMA_PER_MEAN
from jumpwatch.detector.times import DAY, SECOND, parse_duration, parse_time

A_MARKET = 10
"""Fewer symbols are a watch list, whose median says little."""
_FURTHEST_BACK = 4 * ABSENT
"""Bars. A move that began before that, as across a long halt, is set against no market."""
_DECIMALS = 7
"""Returns are kept in single precision, and a price that is back must count as unchanged."""
_WEEK = 7 * DAY
_USUAL_OVER, _ALL_BUT = 2000, 0.1
"""A bar is whole once it has all but a tenth of what all but a tenth of so many bars had."""

Pages = Callable[[str, int], bytes | None]
"""Gives a market's returns in one page."""


class Rank(NamedTuple):
    rank: int
    days: int
    within: int


class Market:
    def __init__(self, name: str, sums: bytes, pages: Pages) -> None:
        self.name, self.interval = name, parse_duration(name.partition(" ")[0])
        self._sums, self._pages = read_sums(sums), pages
        self._opens = self._sums["second"].astype(np.int64) * SECOND
        self.closes, self.weights = self._opens + self.interval, self._sums["weight"]
        self.after_break = np.diff(self._opens, prepend=self._opens[:1]) > SILENCE * self.interval
        self._columns: dict[str, int] = {}
        self._cells: dict[int, tuple[Array, Array, Array] | None] = {}
        """Of the last board's pages."""

    def row(self, time: int) -> int:
        """The last bar that had closed by then, or −1."""
        return int(self.closes.searchsorted(time, "right")) - 1

    def is_whole(self, now: int) -> bool:
        """Whether the bar that closes then has about all its symbols, or is not this market's."""
        last = self.row(now)
        weights = self.weights[max(last - _USUAL_OVER, 0) : last + 1]
        if last < 0 or self.closes[last] != now:
            return True
        return bool(weights[-1] >= (1 - _ALL_BUT) * np.quantile(weights, _ALL_BUT))

    def pages_for(self, since: int, now: int, most_bars: int = _FURTHEST_BACK) -> list[int]:
        """Those that `board` reads."""
        opens = self._opens[self._rows(since, now, most_bars)]
        return list(np.unique(opens // (PAGE_BARS * self.interval)).tolist())

    def board(self, since: int, now: int, most_bars: int = _FURTHEST_BACK) -> "Board | None":
        """It starts late if the earlier pages are no longer stored."""
        parts, rows = [], self._rows(since, now, most_bars)
        pages = reversed(self.pages_for(since, now, most_bars))
        self._cells = {page: self._cells.get(page) or self._read_page(page) for page in pages}
        for page, cells in self._cells.items():
            if not cells:
                first = self._opens.searchsorted((page + 1) * PAGE_BARS * self.interval)
                rows = slice(int(first), rows.stop)
                break
            parts.append(cells)
        if not parts:
            return None
        places, columns, returns = map(np.concatenate, zip(*parts, strict=True))
        own = (rows.start <= places) & (places < rows.stop)
        present = np.bincount(columns[own], minlength=len(self._columns)) > 0
        table = np.zeros((rows.stop - rows.start, present.sum()))
        table[places[own] - rows.start, present.cumsum()[columns[own]] - 1] = returns[own]
        series = {name: at for at, name in enumerate(compress(self._columns, present.tolist()))}
        recent = np.bincount(columns[own & (places >= rows.stop - ABSENT)], minlength=len(present))
        left = frozenset(compress(self._columns, (present & (recent == 0)).tolist()))
        symbols, venues = _by_symbol(series, table)
        levels = table.cumsum(axis=0, out=table)
        if not venues:
            return Board(self, rows.start, series, levels, left, series, levels, venues)
        chosen = levels[:, [series[name] for name in symbols]]
        return Board(self, rows.start, symbols, chosen, left, series, levels, venues)

    def sigma(self, time: int) -> float:
        """That of a bar in the week before."""
        last = self.row(time) + 1
        week = self._sums[self.row(time - _WEEK) + 1 : last]
        mean = UNIT * np.abs(week["sum"]).sum() / max(week["weight"].sum(), 1)
        return float(SIGMA_PER_MEAN * mean)

    def rank(self, start: int, end: int, length: float) -> Rank:
        """As a symbol's: among the days up to its start, and across a break among such runs."""
        first = self.row(start)
        bars, opening = self.row(end) - first, self.after_break[first + 1]
        dates = self._opens[: first + 1] // DAY
        seen = np.unique(dates)[-DAYS:]
        rows = slice(int(dates.searchsorted(seen[0])), first + 1)
        sums, day, breaks = self._sums[rows], seen.searchsorted(dates[rows]), self.after_break[rows]
        symbols = np.bincount(day, sums["weight"]) / np.bincount(day)
        level, session = np.cumsum(UNIT * sums["sum"] / symbols[day]), np.cumsum(breaks)
        as_far = np.zeros(len(level), bool)
        for back in range(1, min(bars + 1, len(level))):
            second = slice(1, len(level) - back + 1)
            alike = (session[second] == session[back:]) & (breaks[second] == opening)
            as_far[back:] |= alike & (np.abs(level[back:] - level[:-back]) >= length)
        return Rank(1 + len(np.unique(day[as_far])), len(seen), bars)

    def _rows(self, since: int, now: int, most_bars: int) -> slice:
        end = self.row(now) + 1
        return slice(max(self.row(since) - ABSENT, end - most_bars, 0), end)

    def _read_page(self, page: int) -> tuple[Array, Array, Array] | None:
        """Each return's row, column and size. Bars stored after the sums were read are left out."""
        parts, known = [], self._columns
        for names, cells in read_returns(self._pages(self.name, page) or b""):
            columns = np.array([known.setdefault(name, len(known)) for name in names])
            times = page * PAGE_BARS * self.interval + cells["second"].astype(np.int64) * SECOND
            parts.append((times, columns[cells["symbol"]], cells["return"]))
        if not parts:
            return None
        times, columns, returns = map(np.concatenate, zip(*parts, strict=True))
        rows = self._opens.searchsorted(times)
        summed = self._opens.take(rows, mode="clip") == times
        return rows[summed], columns[summed], returns[summed]


def _by_symbol(
    series: dict[str, int], returns: Array
) -> tuple[dict[str, int], dict[str, list[str]]]:
    """A column for one series of each symbol, and the series of those that have several venues.

    The first of a symbol's stands for it: the one whose price changes most often, of those that
    are neither frozen nor silent.
    """
    at_venues: dict[str, list[str]] = {}
    for name in (name for name in series if "@" in name):
        at_venues.setdefault(split_series(name)[0], []).append(name)
    if not (venues := {symbol: own for symbol, own in at_venues.items() if len(own) > 1}):
        return series, venues
    changes, lately = (np.count_nonzero(each, axis=0) for each in (returns, returns[-SILENCE:]))
    for own in venues.values():
        own.sort(key=lambda name: (not lately[series[name]], -changes[series[name]], name))
    spare = {name for own in venues.values() for name in own[1:]}
    return {name: at for at, name in enumerate(n for n in series if n not in spare)}, venues


@dataclass(frozen=True)
class Board:
    """A market's latest bars. Where a symbol has no bar, its last close stands."""

    market: Market
    first: int
    """Its first row among the market's."""
    symbols: dict[str, int]
    """Each one's column. Of a symbol's venues, one stands for all."""
    levels: Array
    """Log prices, each from a zero of its own."""
    left: frozenset[str]
    """The symbols that have left the market since its first row."""
    series: dict[str, int]
    series_levels: Array
    """As `symbols` and `levels`, with every venue."""
    _venues: dict[str, list[str]]
    _medians: dict[tuple[int, int], float] = field(default_factory=dict)
    """In a shock, thousands of symbols ask for the same few."""

    @property
    def is_watch_list(self) -> bool:
        return len(self.symbols) < A_MARKET

    def covers(self, time: int) -> bool:
        return self.market.row(time) >= self.first

    def returns(self, start: int, end: int) -> Array:
        """Each symbol's, from a close that it `covers`."""
        before, after = (self.levels[self.market.row(time) - self.first] for time in (start, end))
        found: Array = (after - before).round(_DECIMALS)
        return found

    def venues(self, series: str) -> list[str]:
        """All of its symbol's series. The first is in `symbols`."""
        own = self._venues.get(split_series(series)[0], [])
        return own if series in own else [series]

    def column(self, series: str) -> int:
        """That of its symbol."""
        return self.symbols[self.venues(series)[0]]

    def path(self, series: str, start: int, end: int) -> Array:
        """Its levels from one close to another, as far as the board has them."""
        first, last = (max(self.market.row(time) - self.first, 0) for time in (start, end))
        return self.series_levels[first : last + 1, self.series[series]]

    def return_of(self, series: str, start: int, end: int) -> float:
        rows = [self.market.row(time) - self.first for time in (start, end)]
        before, after = self.series_levels[rows, self.series[series]]
        return float((after - before).round(_DECIMALS))

    def median(self, start: int, end: int) -> float:
        if (start, end) not in self._medians:
            self._medians[start, end] = float(np.median(self.returns(start, end)))
        return self._medians[start, end]

    def longest_run(self, since: int, rising: bool) -> tuple[int, int] | None:
        """The start and end of the median's, since then. A break can only be its beginning."""
        market, last = self.market, self.first + len(self.levels) - 1
        first = max(market.row(since), last - LENGTHS[LONGEST], self.first)
        first += int(np.flatnonzero(market.after_break[first + 1 : last + 1]).max(initial=0))
        levels = self.levels[first - self.first :]
        path = np.median(levels - levels[0], axis=1) * (1 if rising else -1)
        end = int(np.argmax(path - np.minimum.accumulate(path)))
        start = end - int(np.argmin(path[end::-1]))
        return (int(market.closes[first + start]), int(market.closes[first + end])) if end else None


class Markets:
    """All that a feed or some files have."""

    def __init__(self, sums: Mapping[str, bytes], pages: Pages) -> None:
        self.all = [Market(name, own, pages) for name, own in sorted(sums.items())]

    def boards(self, events: Iterable[Event], now: int) -> list[Board]:
        """Those that reach back far enough for these events."""
        since = earliest_start(events, now)
        return list(filter(None, (market.board(since, now) for market in self.all)))


def earliest_start(events: Iterable[Event], otherwise: int) -> int:
    return min((parse_time(e.swing.start) for e in events if e.swing), default=otherwise)


NO_MARKETS = Markets({}, lambda market, page: None)
