"""Scheduled releases, and which of them came with a move. That is timing, and never cause."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from enum import IntEnum
from operator import attrgetter
from typing import NamedTuple

from jumpwatch.detector.bars import matches_any, split_series
from jumpwatch.detector.times import DAY, HOUR, MINUTE, format_time

_LEAD = 10 * MINUTE
"""A move may begin so long after its release."""
_PAIR, _DOLLAR = 6, "USD"
"""A shorter name is a ticker, whatever it spells. Those are taken to follow the dollar's news."""
_TIME = attrgetter("time")


class Impact(IntEnum):
    LOW = 1
    MEDIUM = 2
    HIGH = 3


class Release(NamedTuple):
    time: int
    name: str
    """Users' text."""
    symbol: str = ""
    """Names or patterns, with commas. Without any it is about every symbol of its currency."""
    currency: str = ""
    """In capitals. Without one it is about all."""
    impact: Impact = Impact.HIGH
    whole_day: bool = False
    """Only its date is known, and `time` is that day's start."""

    def as_mark(self) -> dict[str, object]:
        """For a chart's JSON."""
        return self._asdict() | {"time": format_time(self.time), "impact": self.impact.name.lower()}


class Releases:
    def __init__(self, rows: Iterable[Release] = ()) -> None:
        self.replace(rows)

    def replace(self, rows: Iterable[Release]) -> None:
        """Of two at one time, the first keeps its place."""
        self.rows = sorted(dict.fromkeys(rows), key=_TIME)
        self._currencies = {each.currency for each in self.rows} - {""}

    def between(self, start: int, end: int, symbol: str | None = None) -> list[Release]:
        """From `start` and before `end`; with a symbol, only those that are about it."""
        first, last = (bisect_left(self.rows, time, key=_TIME) for time in (start, end))
        found = self.rows[first:last]
        if symbol is None:
            return found
        symbol = symbol.upper()
        currencies = self._currencies_of(symbol)
        return [each for each in found if _is_about(each, symbol, currencies)]

    def with_move(self, symbol: str, start: int, end: int) -> Release | None:
        """The symbol's own first, then one that came during the move, then the weightiest.

        Something is due in any night, so a move of hours takes only those of high impact.
        """
        long = end - start > HOUR
        found = [
            each
            for each in self.between(start - DAY, end, symbol)
            if (long and each.time > start - DAY if each.whole_day else each.time >= start - _LEAD)
            and (each.symbol or not long or each.impact == Impact.HIGH)
        ]
        found.sort(key=lambda r: (r.time, len(r.name)))  # A short name leaves a title more room.
        return max(found, key=lambda r: (bool(r.symbol), r.time >= start, r.impact), default=None)

    def on_chart(self, symbol: str, start: int, end: int) -> list[Release]:
        """As `between`, and also a whole day that has begun by `start`."""
        found = self.between(start - DAY + 1, end, symbol)
        return [each for each in found if each.whole_day or each.time >= start]

    def _currencies_of(self, symbol: str) -> set[str]:
        letters = re.sub("[^A-Z]", "", split_series(symbol)[0])
        own = {each for each in self._currencies if each in letters and len(letters) >= _PAIR}
        return own or {_DOLLAR}


def _is_about(release: Release, symbol: str, currencies: set[str]) -> bool:
    if release.symbol:
        return matches_any(symbol, release.symbol.upper())
    return not release.currency or release.currency in currencies
