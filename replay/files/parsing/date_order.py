"""Whether dates put the day or the month first."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.parsing.stamps import date_readings, halves

_LEAD = 3
"""In dates that fit only one order. The rest of the file is then not looked at."""


class AmbiguousDates(InputError):
    def __init__(self, dates: "Dates") -> None:
        self.example = min(dates.texts).strip()
        super().__init__(
            f"the dates, such as {self.example!r}, fit both day-first and "
            "month-first: give --date-order dmy or --date-order mdy"
        )


@dataclass
class Dates:
    """The distinct dates whose meaning depends on the order."""

    texts: set[str] = field(default_factory=set)
    clocks: set[str] = field(default_factory=set)
    """Enough of those beside them to show whether there are several."""

    @classmethod
    def of(cls, columns: Iterable[Any]) -> "Dates":
        found = cls()
        for column in columns:
            for _, dates, clocks in halves(column):
                texts = {*filter(_depends_on_order, dates.unique().to_pylist())}
                found.add(cls(texts, {*clocks[:1000].unique().to_pylist()} if texts else set()))
            (_, first), (_, second), *_ = *found._votes().most_common(), ("", 0), ("", 0)
            if first - second >= _LEAD or (len(column) and not found.texts):
                break
        return found

    def add(self, other: "Dates") -> None:
        self.texts |= other.texts
        self.clocks.update(sorted(other.clocks)[:2])

    def fitting(self) -> list[str]:
        """The orders in which most of them are dates."""
        votes = self._votes()
        return [order for order in sorted(votes) if votes[order] == max(votes.values())]

    def order(self) -> str | None:
        """The only one that fits, or that gives consecutive trading days."""
        days = {order: self._days(order) for order in self.fitting()}
        if len({each.tobytes() for each in days.values()}) == 1 and (
            len(days) == 1 or len(self.texts) == 1
        ):
            return next(iter(days))
        runs = [order for order, each in days.items() if _are_consecutive(each)]
        monthly = len(self.clocks) < 2 and any(map(_are_monthly, days.values()))
        return runs[0] if len(runs) == 1 and not monthly else None

    def settled(self) -> str | None:
        """None if all are spelled beyond doubt."""
        if self.texts and not self.order():
            raise AmbiguousDates(self)
        return self.order()

    def _votes(self) -> Counter[str]:
        # Nobody writes the year first in two digits, except with dashes.
        return Counter(
            order
            for text in self.texts
            for order in date_readings(text)
            if order != "ymd" or "-" in text or len(date_readings(text)) == 1
        )

    def _days(self, order: str) -> np.ndarray:
        readings = map(date_readings, self.texts)
        return np.unique(np.array([each[order] for each in readings if order in each], "M8[D]"))


def _depends_on_order(text: str) -> bool:
    readings = date_readings(text)
    return bool(readings) and not (len(readings) == 3 and len({*readings.values()}) == 1)


def _are_consecutive(days: np.ndarray) -> bool:
    """But for weekends and a few holidays."""
    missed = np.busday_count(days[:-1] + 1, days[1:])
    return len(days) > 1 and bool(missed.sum() <= len(days) // 3)


def _are_monthly(days: np.ndarray) -> bool:
    """Monthly figures are dated on the first, and read the other way are January's first days."""
    months = days.astype("M8[M]")
    return bool((days == months).all() and (np.diff(months).astype(int) == 1).all())
