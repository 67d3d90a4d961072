"""A table's column, as its first rows show it."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.parsing.numbers import is_nothing
from jumpwatch.replay.files.parsing.vocabulary import role_of


@dataclass(frozen=True)
class Column:
    index: int
    labels: tuple[str, ...]
    """One for each header row."""
    values: list[str]

    @property
    def name(self) -> str:
        return " ".join(filter(None, self.labels)) or f"column {self.index + 1}"

    def rank(self, role: str) -> int | None:
        return min((rank for r, rank in map(role_of, self.labels) if r == role), default=None)

    def mostly(self, test: Callable[[str], bool]) -> bool:
        filled = [value for value in self.values if not is_nothing(value)]
        filled = filled[:: len(filled) // 30 + 1]
        return sum(map(test, filled)) > len(filled) / 2

    @property
    def is_other_field(self) -> bool:
        """Its name says that it is neither a time, a symbol nor a close."""
        roles = {role_of(label)[0] for label in self.labels}
        return bool(roles - {None, "time", "end_time", "symbol", "close"})

    @property
    def empty(self) -> bool:
        return all(map(is_nothing, self.values))


def chosen(columns: list[Column], wanted: str, flag: str) -> Column:
    """By name, or by a number from 1."""
    for same in (str.__eq__, lambda a, b: a.casefold() == b.casefold()):
        for column in columns:
            if any(same(label, wanted.strip()) for label in (column.name, *column.labels)):
                return column
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    raise InputError(f"{flag} names no column: {wanted!r} is not among {listed(columns)}")


def listed(columns: list[Column]) -> str:
    return ", ".join(repr(c.name[:30]) for c in columns[:12]) + (", …" if len(columns) > 12 else "")


def distinct(names: list[str], columns: list[Column]) -> dict[str | None, Column]:
    if len({*names}) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"two columns are called {twice!r}: rename one, or give --close-column")
    return dict(zip(names, columns, strict=True))


def counts_rows(column: Column) -> bool:
    unnamed = re.fullmatch(r"(?i)column \d+|unnamed.*|index|#|__index.*", column.name)
    if not unnamed or not all(map(str.isdecimal, column.values)):
        return False
    return bool((np.diff(list(map(float, column.values))) == 1).all())
