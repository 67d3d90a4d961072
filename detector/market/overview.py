"""A market over a span, at a glance: its median's line, its breadth, and what moved most."""

import math

import msgspec
import numpy as np

from jumpwatch.detector.jit import Array
from jumpwatch.detector.market.series import Board, Market, Markets
from jumpwatch.detector.times import format_duration, format_time

MOST_SYMBOLS = 1000
MOST_BARS = 10_240
"""A week of one-minute bars, and those before it that say which symbols there were."""
_MOST_CELLS = 1 << 24
"""Bars times symbols, in 134 MB: a day of one-minute bars for 10,000 symbols."""
_MOST_POINTS = 240
_USUAL_OVER, _NEARLY_ALL = 11, 0.9
"""So the line waits up to five bars for symbols that lag, and then goes on without them."""


class Mover(msgspec.Struct, frozen=True):
    symbol: str
    change: float


class Overview(msgspec.Struct, frozen=True, kw_only=True):
    """Changes are simple returns since `start`, of the symbols that a message would count."""

    name: str
    interval: str
    start: str
    end: str
    time: list[str]
    """Closes from `start` to `end`. A long span has only every so many."""
    median: list[float]
    low: list[float]
    high: list[float]
    """The quartiles."""
    change: float
    up: int
    down: int
    of: int
    watch_list: bool
    symbols: list[Mover]
    """The largest change first, either way. Those that have left the market are not listed."""


def overviews(
    markets: Markets,
    span: int,
    end: int | None = None,
    limit: int = MOST_SYMBOLS,
    most_bars: int | None = None,
) -> list[Overview]:
    """Each market's, back from its last close by `end`, or else from its last whole bar.

    It starts later if less is stored, or beyond `most_bars`, which is otherwise as in `reach`.
    """
    found = []
    for market in markets.all:
        since, now, usual = reach(market, span, end)
        if board := market.board(since, now, most_bars or usual):
            found.append(_overview(board, since, limit))
    return found


def reach(market: Market, span: int, end: int | None = None) -> tuple[int, int, int]:
    """The arguments of the `board` that its overview is made from."""
    last = _last_whole(market.weights) if end is None else market.row(end)
    if last < 0:
        return 0, 0, 0
    now, symbols = int(market.closes[last]), market.weights[: last + 1][-_USUAL_OVER:].mean()
    return now - span, now, min(MOST_BARS, int(_MOST_CELLS / max(symbols, 1)))


def _last_whole(weights: Array) -> int:
    """Each symbol's bar comes by itself, and the first few of them are not the market."""
    if not len(recent := weights[-_USUAL_OVER:]):
        return -1
    return len(weights) - 1 - int(np.argmax(recent[::-1] >= _NEARLY_ALL * np.median(recent)))


def _overview(board: Board, since: int, limit: int) -> Overview:
    market, last = board.market, board.first + len(board.levels) - 1
    first = max(market.row(since), board.first)
    step = math.ceil((last - first) / _MOST_POINTS) or 1
    times = market.closes[[first, *range(last, first, -step)[::-1]]].tolist()
    returns = np.stack([board.returns(times[0], time) for time in times])
    changes, names = _simple(returns[-1]), list(board.symbols)
    up, down = int((returns[-1] > 0).sum()), int((returns[-1] < 0).sum())
    returns.sort()  # With SIMD, this is faster than the partition that `quantile` would need.
    low, median, high = map(_simple, np.quantile(returns, [0.25, 0.5, 0.75], axis=1))
    movers = [Mover(n, c) for n, c in zip(names, changes, strict=True) if n not in board.left]
    return Overview(
        name=market.name,
        interval=format_duration(market.interval),
        start=format_time(times[0]),
        end=format_time(times[-1]),
        time=list(map(format_time, times)),
        median=median,
        low=low,
        high=high,
        change=median[-1],
        up=up,
        down=down,
        of=len(names),
        watch_list=board.is_watch_list,
        symbols=sorted(movers, key=lambda each: (-abs(each.change), each.symbol))[:limit],
    )


def _simple(log_returns: Array) -> list[float]:
    """To the six decimals that messages give."""
    return list((np.expm1(log_returns).round(6) + 0.0).tolist())
