"""How rare a run is, as a count: on how many of the last days did the symbol go as far?

For each day and each of `LENGTHS`, a symbol keeps its longest run in either direction, from a close
to a believed price. Over missing bars the last close stands. A day without a change is no day.
"""

import math

import numpy as np

from jumpwatch.detector.events import RAREST
from jumpwatch.detector.jit import Record, inner
from jumpwatch.detector.stages.episodes.path import (
    ACROSS,
    CLOSES,
    LENGTHS,
    POINTS,
    Symbol,
    believed_close,
    furthest_price,
)
from jumpwatch.detector.stages.episodes.runs import Tracking
from jumpwatch.detector.statistics.returns import log_price

DAYS = 250
MAXIMA = np.dtype(("f4", (len(LENGTHS), DAYS)))
_TAIL = 3
"""Beyond the largest seen, returns grow rarer as their size cubed (Gopikrishnan and others)."""
_SEEN_ANYWAY = 3.0
"""In σ√bars. A random walk goes about so far on most days, however little has been seen of it."""


@inner
def file_runs(symbol: Symbol, number: int) -> tuple[float, float]:
    """Take the runs that end in that bar into its day's. Gives its lowest and highest level."""
    path, closes = symbol.path, symbol.closes
    point, last = symbol.points[number % POINTS], symbol.points[(number - 1) % POINTS]
    top = log_price(furthest_price(symbol, number, 1, False), path["differences"])
    bottom = log_price(furthest_price(symbol, number, -1, False), path["differences"])
    highest, lowest, back, bars, depth = -math.inf, math.inf, 1, 1, point["depth"]
    for column in range(len(LENGTHS)):
        if column == ACROSS:
            since = point["clock"] - path["break_clock"]
            opening = path["break_clock"] and 0 <= since < LENGTHS[ACROSS]
            highest = lowest = path["before_break"] if opening else math.nan
        longest = 0 if column == ACROSS else LENGTHS[column]
        while bars <= longest and back <= depth:
            level = closes[(number - back) % CLOSES]["level"]
            highest = level if level > highest else highest
            lowest = level if level < lowest else lowest
            back, bars = back + 1, bars + closes[(number - back + 1) % CLOSES]["span"]
        largest = last["largest"][column]
        if point["day"] != last["day"]:
            symbol.maxima[column, last["day"] % DAYS], largest = largest, 0.0
        point["largest"][column] = np.fmax(largest, np.fmax(top - lowest, highest - bottom))
    return bottom, top


@inner
def refile(symbol: Symbol, bar: Record, unseen: int) -> None:
    """Take the marks of a bar that is `unseen` points ahead, and correct what they change."""
    path, changed = symbol.path, 0
    for price in range(3):
        marks = bar["marks"][price] >> unseen
        changed |= marks ^ path["marks"][price]
        path["marks"][price] = marks
    for age in range(min(POINTS // 2, path["count"] - 1), -1, -1):
        if changed % (1 << POINTS // 2) >> age:
            number = path["count"] - 1 - age
            level = log_price(believed_close(symbol, number), path["differences"])
            symbol.closes[number % CLOSES]["level"] = level
            file_runs(symbol, number)


@inner
def write_rank(
    symbol: Symbol, t: Tracking, episode: Record, bars: int, length: float, swing: Record
) -> None:
    """Among the days up to the episode's start, so that it is never ranked against itself."""
    column = ACROSS if episode["across"] else 0
    while column < ACROSS - 1 and bars > LENGTHS[column]:
        column += 1
    today = symbol.points[(symbol.path["count"] - 1) % POINTS]["day"]
    first, tie = max(today + 1 - DAYS, 0), length * (1 - 1e-6)
    largest = np.float64(episode["largest"][column])
    rank, days = 1 + int(largest >= tie), max(episode["day"] - first, 0) + 1
    for day in range(first, episode["day"]):
        rank += int(symbol.maxima[column, day % DAYS] >= tie)
        largest = max(largest, symbol.maxima[column, day % DAYS])
    largest = max(largest, _SEEN_ANYWAY * episode["week_sigma"] * math.sqrt(LENGTHS[column]))
    days *= t.days_a_bar
    swing["rank"], swing["days"], swing["within"] = rank, days, max(LENGTHS[column], bars)
    swing["rarity"] = min(days / rank * max(length / largest, 1.0) ** _TAIL, RAREST)
