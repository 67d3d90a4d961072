"""From a table's first rows: where the data starts, and which column holds what."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detector.errors import InputError
from replay.files.numbers import is_nothing, is_number, rough_number
from replay.files.options import ReadOptions
from replay.files.stamps import is_calendar_stamp, is_clock, is_stamp
from replay.files.tables import Row, Table
from replay.files.vocabulary import owner_of_close, role_of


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
    def empty(self) -> bool:
        return all(map(is_nothing, self.values))


@dataclass(frozen=True)
class Layout:
    first_line: int
    header_rows: int
    columns: list[Column]
    time: list[Column]
    """A stamp, or a date and a clock."""
    symbol: Column | None
    closes: dict[str | None, Column]
    """By symbol in a wide table; otherwise one, under None."""


def detect_layout(table: Table, options: ReadOptions) -> Layout:
    header, data = (table.head[:1], table.head[1:]) if table.named else _split_header(table.head)
    if not data:
        raise InputError("it has a header but no rows")
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    names = [cells for _, cells in header]
    if names and len(names[-1]) == width - 1 and any(any(cells[width - 1 :]) for _, cells in data):
        if role_of(names[-1][0])[0] in ("time", "symbol"):
            raise InputError(
                f"line {data[0][0]} has more cells than the header: if commas mark decimals or "
                "thousands, the numbers need quotes or the file another separator"
            )
        names = [["", *cells] for cells in names]  # R leaves the first column unnamed.
    width = max([width, *map(len, names)])

    def cell(cells: list[str], at: int) -> str:
        return cells[at] if at < len(cells) else ""

    columns = [
        Column(at, tuple(cell(row, at) for row in names), [cell(row, at) for _, row in data])
        for at in range(width)
    ]
    time = _time_columns(columns, options.time_column)
    rest = [column for column in columns if column not in time]
    if options.curves:
        tenors = [c for c in rest if (c.mostly(is_number) or c.empty) and c.name != "score"]
        tenors = [c for c in tenors if not _counts_rows(c) and (any(c.labels) or not c.empty)]
        if not tenors:
            raise InputError(f"none of {_listed(rest)} holds prices")
        return Layout(
            data[0][0],
            len(header),
            columns,
            time,
            None,
            _distinct([c.name for c in tenors], tenors),
        )
    symbol = _symbol_column(rest, columns, options.symbol_column)
    rest = [column for column in rest if column != symbol]
    closes = _close_columns(rest, columns, options.close_column, time[0], long=symbol is not None)
    return Layout(data[0][0], len(header), columns, time, symbol, closes)


def _split_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Titles above the header are dropped. A bad first row of data is not taken for a title."""

    def is_data(cells: list[str]) -> bool:
        stamps = [at for at, cell in enumerate(cells) if is_stamp(cell, named=True)]
        return any(is_number(c) for at, c in enumerate(cells) if stamps and at != stamps[0])

    def known(row: Row) -> int:
        return sum(role_of(cell)[0] is not None for cell in row[1])

    start = next((at for at, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if start is None:
        shown = ", ".join(rows[-1][1])[:80] if rows else ""
        raise InputError(
            f"no row has both a time and a price (the last one tried is {shown!r}): "
            "see --separator and --encoding"
        )
    filled = sum(map(bool, rows[start][1]))
    while (
        start
        and not known(rows[start - 1])
        and _looks_like_data(rows[start - 1][1], rows[start][1])
    ):
        start -= 1
    top = start
    while top and start - top < 3:
        cells = rows[top - 1][1]
        wide_enough = sum(map(bool, cells)) >= max(filled - 1, 2) or (
            filled == 2 and top == start and len(cells) > 1
        )
        if not wide_enough and not (top == start and (known(rows[top - 1]) or len(cells) > 1)):
            break
        top -= 1
    return rows[top:start], rows[start:]


def _looks_like_data(cells: list[str], below: list[str]) -> bool:
    decimals = any(is_number(cell) and not cell.isdigit() for cell in cells)
    return len(cells) == len(below) and (decimals or any(map(is_calendar_stamp, cells[:2])))


def _chosen(columns: list[Column], wanted: str, flag: str) -> Column:
    """By name, or by a number from 1."""
    for same in (str.__eq__, lambda a, b: a.casefold() == b.casefold()):
        for column in columns:
            if any(same(label, wanted.strip()) for label in (column.name, *column.labels)):
                return column
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    raise InputError(f"{flag} names no column: {wanted!r} is not among {_listed(columns)}")


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(c.name[:30]) for c in columns[:12]) + (", …" if len(columns) > 12 else "")


def _time_columns(columns: list[Column], wanted: str | None) -> list[Column]:
    if wanted:
        return [_chosen(columns, part, "--time-column") for part in wanted.split("+", 1)]

    def preference(column: Column) -> tuple[int, ...]:
        dates_only = not column.mostly(
            lambda value: (
                ":" in value or len(value) > 10 or (len(value) in (9, 10) and value.isdigit())
            )
        )
        named, ends = column.rank("time"), column.rank("end_time")
        return named is None, ends is None, dates_only and named is not None, named or 0

    def holds_stamps(column: Column) -> bool:
        named = column.rank("time") is not None
        if not named and (column.rank("close") is not None or column.rank("other") is not None):
            return column.mostly(lambda value: is_calendar_stamp(value) and not value.isdigit())
        return column.mostly(lambda value: is_stamp(value, named))

    def holds_clocks(column: Column) -> bool:
        packed = column.rank("time") is not None and column.mostly(
            lambda v: v.isdigit() and len(v) <= 6
        )
        return packed or column.mostly(is_clock)

    candidates = list(filter(holds_stamps, columns))
    dated = [column for column in candidates if column.mostly(is_calendar_stamp)]
    # Packed clocks such as 93000 look like a spreadsheet's day numbers.
    candidates = [c for c in candidates if not (dated and c not in dated and holds_clocks(c))]
    if not candidates:
        raise InputError(f"none of {_listed(columns)} holds times: give --time-column")
    stamp = min(candidates, key=preference)
    if stamp in dated and not stamp.mostly(lambda value: ":" in value.removesuffix(" 00:00:00")):
        return [stamp, *[c for c in columns if c != stamp and holds_clocks(c)][:1]]
    return [stamp]


def _symbol_column(rest: list[Column], columns: list[Column], wanted: str | None) -> Column | None:
    if wanted:
        return _chosen(columns, wanted, "--symbol-column")
    named = [column for column in rest if column.rank("symbol") is not None and not column.empty]
    # In a wide table, S and NAME are tickers; and a ticker row may be headed "Ticker".
    named = [
        c for c in named if not c.mostly(lambda v: is_number(v) and not v.lstrip("-").isdigit())
    ]
    if named:
        return min(named, key=lambda column: column.rank("symbol") or 0)
    if any(column.labels for column in columns):
        return None
    words = (
        c for c in rest if c.mostly(lambda v: not (is_number(v) or is_stamp(v) or is_clock(v)))
    )
    return next(words, None)


def _close_columns(
    rest: list[Column], columns: list[Column], wanted: str | None, time: Column, long: bool
) -> dict[str | None, Column]:
    if wanted:
        return {None: _chosen(columns, wanted, "--close-column")}
    numeric = [c for c in rest if c.mostly(is_number) or (c.empty and any(c.labels))]
    numeric = [c for c in numeric if not _counts_rows(c)]
    # One-letter names are tickers too, unless they come as a set.
    letters = {label.lower() for column in rest for label in column.labels} >= {*"ohlc"}
    fields = long or letters or len(numeric) == 1

    def rank(column: Column, role: str) -> int | None:
        labels = tuple(
            label for label in column.labels if fields or len(label) > 1 or not label.isascii()
        )
        return Column(column.index, labels, []).rank(role)

    ranks = {c.index: found for c in numeric if (found := rank(c, "close")) is not None}
    if best := [c for c in numeric if c.index in ranks and ranks[c.index] == min(ranks.values())]:
        return _by_ticker(best, time)
    if owners := {
        owner: c for c in numeric for label in c.labels if (owner := owner_of_close(label))
    }:
        if not {owner.lower() for owner in owners} & {"bid", "ask", "prev", "previous"}:
            return dict(owners.items())
    elif close := _close_by_shape([column for column in numeric if not column.empty]):
        return {None: close}
    elif sum(rank(c, "other") is not None for c in numeric) < min(2, len(numeric) / 2):
        if len(numeric) == 1 and (long or not any(numeric[0].labels)):
            return {None: numeric[0]}
        if not long and all(any(column.labels) for column in numeric):
            return _distinct([column.name for column in numeric], numeric)
    raise InputError(f"it is not clear which of {_listed(rest)} is the close: give --close-column")


def _counts_rows(column: Column) -> bool:
    unnamed = re.fullmatch(r"(?i)column \d+|unnamed.*|index|#|__index.*", column.name)
    if not unnamed or not all(map(str.isdecimal, column.values)):
        return False
    return bool((np.diff(list(map(float, column.values))) == 1).all())


def _by_ticker(closes: list[Column], time: Column) -> dict[str | None, Column]:
    """With several header rows, one of them may name each close's symbol."""
    for row, corner in enumerate(time.labels):
        labels = [column.labels[row] for column in closes]
        several = len(closes) > 1 and len({*labels}) == len(labels)
        if all(labels) and (several or role_of(corner)[0] == "symbol"):
            return _distinct(labels, closes)
    if len(closes) > 1:
        raise InputError(f"{_listed(closes)} could each be the close: give --close-column")
    return {None: closes[0]}


def _distinct(names: list[str], columns: list[Column]) -> dict[str | None, Column]:
    if len({*names}) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"two columns are called {twice!r}: rename one, or give --close-column")
    return dict(zip(names, columns, strict=True))


def _close_by_shape(numeric: list[Column]) -> Column | None:
    """Among four neighbours that behave like open, high, low and close, in any order."""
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
            return four[3]
        spread = np.median(prices.max(axis=0) - prices.min(axis=0))
        # Four ordered prices of other instruments lie far apart, and never touch.
        near = spread <= 8 * np.abs(np.diff(prices[others[-1]])).mean()
        crossing = len(others) == 2 and len({*np.sign(prices[others[0]] - prices[others[1]])}) > 1
        if min(high.max(), low.max()) > 0.97 and near and (crossing or prices.shape[1] < 10):
            return four[others[-1]]  # Every vendor puts the open before the close.
    return None
