"""A table's columns as their first rows show them, and which of them hold the closes."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS, CANDLE_PRICES
from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.parsing.numbers import is_nothing, is_number, rough_number
from jumpwatch.replay.files.parsing.vocabulary import owner_of_close, role_of


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    labels: tuple[str, ...]
    """One for each header row."""
    values: list[str]
    owner: str | None = None
    field: str | None = None
    """These two, if its labels name a symbol and one of that symbol's fields."""

    @property
    def names(self) -> tuple[str, ...]:
        """The labels that may say what it holds."""
        return self.labels if self.field is None else (self.field,)

    @property
    def name(self) -> str:
        return " ".join(filter(None, self.labels)) or f"column {self.index + 1}"

    def rank(self, role: str) -> int | None:
        return min((rank for r, rank in map(role_of, self.names) if r == role), default=None)

    @cached_property
    def _sample(self) -> list[str]:
        filled = [value for value in self.values if not is_nothing(value)]
        return filled[:: len(filled) // 30 + 1]

    def mostly(self, test: Callable[[str], bool]) -> bool:
        return sum(map(test, self._sample)) > len(self._sample) / 2

    @property
    def is_other_field(self) -> bool:
        """Its name says that it is neither a time, a symbol nor a close."""
        roles = {role_of(label)[0] for label in self.names}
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


def close_columns(
    rest: list[Column], columns: list[Column], wanted: str | None, long: bool
) -> dict[str | None, Column]:
    if wanted:
        alike = [c for c in columns if c.field and c.field.casefold() == wanted.casefold()]
        return _by_owner(alike or [chosen(columns, wanted, "--close-column")])
    numeric = [c for c in rest if c.mostly(is_number) or (c.empty and any(c.labels))]
    numeric = [c for c in numeric if not counts_rows(c)]
    # One-letter names are tickers too, unless they come as a set.
    letters = {label.lower() for column in rest for label in column.labels} >= {*"ohlc"}
    fields = long or letters or len(numeric) == 1

    def rank(column: Column, role: str) -> int | None:
        if fields or column.owner:
            return column.rank(role)
        labels = tuple(label for label in column.labels if len(label) > 1 or not label.isupper())
        return Column(column.index, labels, []).rank(role)

    ranks = {c.index: found for c in numeric if (found := rank(c, "close")) is not None}
    least = min(ranks.values(), default=-1)
    if best := [column for column in numeric if ranks.get(column.index) == least]:
        return _by_owner(best)
    if owners := {
        owner: c for c in numeric for label in c.labels if (owner := owner_of_close(label))
    }:
        if not {owner.lower() for owner in owners} & {"bid", "ask", "prev", "previous", "pre"}:
            return dict(owners.items())
    elif candle := candle_by_shape([column for column in numeric if not column.empty]):
        return {None: candle["close"]}
    else:
        # In a wide table, LOW and OPEN are tickers. A volume never is.
        volumes = [
            c
            for c in numeric
            if rank(c, "volume") is not None and (long or c.name not in ("SIZE", "V"))
        ]
        volumes += [
            c for c in numeric if re.search(r"(?i)volume|\(vo\)", c.name) and c not in volumes
        ]
        prices = [column for column in numeric if column not in volumes]
        others = sum(
            any(rank(c, r) is not None for r in ("other", "bid", "ask", *CANDLE_COLUMNS))
            for c in prices
        )
        if others < min(2, len(prices) / 2):
            if len(prices) == 1 and (long or volumes or not any(prices[0].labels)):
                return {None: prices[0]}
            if not long and not volumes and all(any(column.labels) for column in prices):
                return distinct([column.name for column in prices], prices)
    raise InputError(f"it is not clear which of {listed(rest)} is the close: give --close-column")


def bid_and_ask(rest: list[Column]) -> tuple[Column, Column] | None:
    """By name; or without a header, two prices of which the second is always a little higher."""
    bids, asks = (
        sorted((c for c in rest if c.rank(side) is not None), key=lambda c: c.rank(side) or 0)
        for side in ("bid", "ask")
    )
    if bids and asks:
        return bids[0], asks[0]
    numeric = [c for c in rest if c.mostly(is_number) and not any(c.labels)]
    if len(numeric) not in (2, 3):
        return None
    bid, ask = (np.array(list(map(rough_number, column.values))) for column in numeric[:2])
    return (numeric[0], numeric[1]) if ((bid <= ask) & (ask < 1.02 * bid)).mean() > 0.98 else None


def _by_owner(closes: list[Column]) -> dict[str | None, Column]:
    if all(column.owner for column in closes):
        return distinct([str(column.owner) for column in closes], closes)
    if len(closes) > 1:
        raise InputError(f"{listed(closes)} could each be the close: give --close-column")
    return {None: closes[0]}


def candle_by_shape(numeric: list[Column]) -> dict[str, Column]:
    """By role, four neighbours that behave like open, high, low and close, in any order."""
    roles = *CANDLE_PRICES, "close"
    for start in range(min(len(numeric) - 3, 4)):
        four = numeric[start : start + 4]
        prices = np.array([list(map(rough_number, column.values)) for column in four])
        prices = prices[:, np.isfinite(prices).all(axis=0)]
        if prices.shape[1] < 2:
            continue
        high = (prices == prices.max(axis=0)).mean(axis=1)
        low = (prices == prices.min(axis=0)).mean(axis=1)
        others = sorted({0, 1, 2, 3} - {int(high.argmax()), int(low.argmax())})
        if (prices == prices[0]).all():
            return dict(zip(roles, four, strict=True))
        spread = np.median(prices.max(axis=0) - prices.min(axis=0))
        # Four ordered prices of other instruments lie far apart, and never touch.
        near = spread <= 8 * np.abs(np.diff(prices[others[-1]])).mean()
        crossing = len(others) == 2 and len({*np.sign(prices[others[0]] - prices[others[1]])}) > 1
        if min(high.max(), low.max()) > 0.97 and near and (crossing or prices.shape[1] < 10):
            # Every vendor puts the open before the close.
            order = others[0], int(high.argmax()), int(low.argmax()), others[-1]
            return {role: four[at] for role, at in zip(roles, order, strict=True)}
    return {}
