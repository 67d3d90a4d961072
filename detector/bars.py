"""A batch of bars, and the reasons for which one can be turned away."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_SYMBOL_LENGTH = 64
SMALLEST_PRICE, LARGEST_PRICE = 1e-30, 1e30
"""No market comes near them, and between them every statistic stays finite, even as a float32."""


@dataclass(frozen=True, slots=True)
class Bars:
    """Columns of equal length, in order of arrival. Symbols may interleave freely."""

    symbol: Sequence[str]
    time: NDArray[np.int64]
    """The bar's open, in nanoseconds since the epoch."""
    close: NDArray[np.float64]

    def __post_init__(self) -> None:
        if not len(self.symbol) == len(self.time) == len(self.close):
            raise ValueError("symbol, time and close must have the same length")

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, part: slice) -> "Bars":
        return Bars(self.symbol[part], self.time[part], self.close[part])


class Reason(IntEnum):
    """Why a message or bar was not used. The lower-case names are public, as metric labels."""

    OUTSIDE_HOURS = 1
    BAD_PRICE = 2
    BAD_TIME = 3
    DUPLICATE = 4
    REVISED = 5
    LATE = 6
    FUTURE = 7
    BAD_SYMBOL = 8
    TOO_MANY_SYMBOLS = 9
    BAD_JSON = 10
    TOMBSTONE = 11
    MISSING_FIELD = 12
    TOO_LARGE = 13
    TOO_DEEP = 14
    WRONG_TENORS = 15
    NEEDS_SCHEMA = 16
    BAD_AVRO = 17
    SET_ASIDE = 18

    @property
    def label(self) -> str:
        return self.name.lower()


class Rejection(NamedTuple):
    source: int
    """Position in the batch of the bar, or if it was held, of the later one that exposed it."""
    reason: Reason
    symbol: str
    time: int
    close: float


def valid_symbol(symbol: object) -> bool:
    return isinstance(symbol, str) and 0 < len(symbol) <= MAX_SYMBOL_LENGTH and symbol.isprintable()


def matches(symbol: str, pattern: str) -> bool:
    """Only `*` and `?` are special in a pattern."""
    return symbol == pattern or fnmatchcase(symbol, pattern.replace("[", "[[]"))
