"""From a table's first rows: where the data starts, and which column holds what."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.formats.tables import Row, Table
from jumpwatch.replay.files.options import NO_VENUE, ReadOptions
from jumpwatch.replay.files.parsing.numbers import is_number, rough_number
from jumpwatch.replay.files.parsing.stamps import is_calendar_stamp, is_clock, is_stamp
from jumpwatch.replay.files.parsing.vocabulary import (
    is_adjusted_close,
    is_venue,
    may_be_venue,
    role_of,
)
from jumpwatch.replay.files.schema.candles import candle_columns
from jumpwatch.replay.files.schema.columns import (
    Column,
    bid_and_ask,
    chosen,
    close_columns,
    counts_rows,
    distinct,
    listed,
)
from jumpwatch.replay.files.schema.levels import header_levels, with_owners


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
    ask: Column | None = None
    """Among quotes, `closes` has the bid, and the price is the middle of the two."""
    venue: Column | None = None
    venue_in_doubt: bool = False
    """It counts only where it tells a symbol's bars apart, which all files together show."""

    def explaining(self, close: Column) -> dict[str, Column]:
        """By role, the columns that may explain a move of this close."""
        found = {}
        for column in self._beside(close)[::-1]:
            for label in column.names:
                role = "adjusted" if is_adjusted_close(label) else role_of(label)[0]
                if role in ("adjusted", "factor", "dividend", "split", "contract"):
                    found[role] = column
        return found

    def candle(self, close: Column) -> dict[str, Column]:
        """By role, the rest of this close's candle. A quote has none."""
        alone = len(self.closes) == 1 or close.owner is not None
        return {} if self.ask else candle_columns(close, self._beside(close), alone)

    def _beside(self, close: Column) -> list[Column]:
        """The other columns, but for those that a header row gives to another symbol."""
        taken = {column.index for column in (close, self.symbol, self.venue, *self.time) if column}
        return [c for c in self.columns if c.owner == close.owner and c.index not in taken]


class NoTimes(InputError):
    """No column holds dates."""


def split_head(table: Table) -> tuple[list[Row], list[Row]]:
    """The rows of the header, and the first of the data."""
    header, data = (table.head[:1], table.head[1:]) if table.named else _split_header(table.head)
    if not data:
        raise InputError("it has a header but no rows")
    return header, data


def detect_layout(table: Table, options: ReadOptions, symbols_at: int | None = None) -> Layout:
    header, data = split_head(table)
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    names = header_levels(header[0][1]) if len(header) == 1 else [cells for _, cells in header]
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
    columns = with_owners(columns, time, from_frame=len(names) > len(header))
    rest = [column for column in columns if column not in time]
    if options.curves:
        tenors = [
            c
            for c in rest
            if (c.mostly(is_number) or c.empty) and c.name not in ("score", "filled")
        ]
        tenors = [c for c in tenors if not counts_rows(c) and (any(c.labels) or not c.empty)]
        if not tenors:
            raise InputError(f"none of {listed(rest)} holds prices")
        return Layout(
            data[0][0],
            len(header),
            columns,
            time,
            None,
            distinct([c.name for c in tenors], tenors),
        )
    venue, seeks_venue = None, not options.venue_column
    if options.venue_column and options.venue_column not in (NO_VENUE, *table.partitions):
        venue = chosen(columns, options.venue_column, "--venue-column")
    rest = [column for column in rest if column != venue]
    wanted = None if options.symbol_column in table.partitions else options.symbol_column
    symbol = _symbol_column(rest, columns, wanted) if symbols_at is None else columns[symbols_at]
    rest = [column for column in rest if column != symbol]
    venue = _labelled(rest, is_venue) if seeks_venue else venue
    rest = [column for column in rest if column != venue]
    closes, ask = _prices(rest, columns, options.close_column, long=symbol is not None)
    layout = Layout(data[0][0], len(header), columns, time, symbol, closes, ask, venue)
    unused = [column for column in rest if column not in (*closes.values(), ask)]
    if seeks_venue and not venue and (venue := _labelled(unused, may_be_venue)):
        return replace(layout, venue=venue, venue_in_doubt=True)
    return layout


def _prices(
    rest: list[Column], columns: list[Column], wanted: str | None, long: bool
) -> tuple[dict[str | None, Column], Column | None]:
    """The closes; or the bid, and the ask."""
    priced = any(c.rank("close") is not None and c.mostly(_is_price) for c in rest)
    if not (priced or wanted) and (quotes := bid_and_ask(rest)):
        return {None: quotes[0]}, quotes[1]
    return close_columns(rest, columns, wanted, long), None


def _labelled(columns: list[Column], test: Callable[[str], bool]) -> Column | None:
    """Of names or codes. In a wide table the same label may be a ticker."""
    found = (c for c in columns if any(map(test, c.names)) and not c.mostly(_is_fraction))
    return min(found, key=lambda column: -len({*column.values}), default=None)


def _is_fraction(text: str) -> bool:
    return is_number(text) and not text.lstrip("-").isdigit()


def possible_symbol_columns(layout: Layout) -> list[Column]:
    """Unused columns that might tell several symbols apart, the likeliest first."""
    used = *layout.time, *layout.closes.values(), layout.ask
    used += () if layout.venue_in_doubt else (layout.venue,)
    rest = [c for c in layout.columns if c not in used and not c.empty]
    named = [c for c in rest if c.rank("contract") is not None]
    labels = [
        c
        for c in rest
        if not c.is_other_field and c.mostly(lambda v: v.isdigit() or not is_number(v))
    ]
    return sorted(named + labels, key=lambda c: c not in named and c.mostly(is_number))[:4]


def _is_price(text: str) -> bool:
    return is_number(text) and rough_number(text) != 0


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
        raise NoTimes(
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
        # A level of a frame's columns, whose equal names a workbook merges.
        level = (
            bool(cells[1:2] and cells[1]) and top < start and _names_a_level(cells, rows[top][1])
        )
        wide_enough |= level or (
            len(cells) == len(rows[start][1]) and not cells[0] and sum(map(bool, cells)) > 1
        )
        if not wide_enough and not (top == start and (known(rows[top - 1]) or len(cells) > 1)):
            break
        top -= 1
    return rows[top:start], rows[start:]


def _names_a_level(cells: list[str], below: list[str]) -> bool:
    for fields, tickers in ((cells, below), (below, cells)):
        closes = any(role_of(name)[0] == "close" for name in fields[1:])
        corners = role_of(tickers[0])[0] == "symbol" or not (fields[0] or tickers[0])
        if closes and corners and role_of(fields[0])[0] != "time":
            return True
    return False


def _looks_like_data(cells: list[str], below: list[str]) -> bool:
    decimals = any(is_number(cell) and not cell.isdigit() for cell in cells)
    return len(cells) == len(below) and (decimals or any(map(is_calendar_stamp, cells[:2])))


def _time_columns(columns: list[Column], wanted: str | None) -> list[Column]:
    if wanted:
        return [chosen(columns, part, "--time-column") for part in wanted.split("+", 1)]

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
        if not named and (column.rank("close") is not None or column.is_other_field):
            return column.mostly(lambda value: is_calendar_stamp(value) and not value.isdigit())
        return column.mostly(lambda value: is_stamp(value, named))

    def holds_clocks(column: Column) -> bool:
        packed = column.rank("time") is not None and column.mostly(
            lambda v: v.isdigit() and len(v) <= 6
        )
        return packed or (column.mostly(is_clock) and not column.is_other_field)

    candidates = list(filter(holds_stamps, columns))
    dated = [column for column in candidates if column.mostly(is_calendar_stamp)]
    # Packed clocks such as 93000 look like a spreadsheet's day numbers.
    candidates = [c for c in candidates if not (dated and c not in dated and holds_clocks(c))]
    if not candidates:
        raise NoTimes(f"none of {listed(columns)} holds times: give --time-column")
    stamp = min(candidates, key=preference)
    if stamp in dated and not stamp.mostly(lambda value: ":" in value.removesuffix(" 00:00:00")):
        return [stamp, *[c for c in columns if c != stamp and holds_clocks(c)][:1]]
    return [stamp]


def _symbol_column(rest: list[Column], columns: list[Column], wanted: str | None) -> Column | None:
    if wanted:
        return chosen(columns, wanted, "--symbol-column")
    named = [column for column in rest if column.rank("symbol") is not None and not column.empty]
    # In a wide table, S and NAME are tickers; and a ticker row may be headed "Ticker".
    named = [column for column in named if not column.mostly(_is_fraction)]
    if named:
        return min(named, key=lambda column: column.rank("symbol") or 0)
    if any(any(column.labels) for column in columns):
        return None
    words = (
        c for c in rest if c.mostly(lambda v: not (is_number(v) or is_stamp(v) or is_clock(v)))
    )
    return next(words, None)
