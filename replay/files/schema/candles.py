"""Which columns hold the open, high, low and volume that belong to a close."""

import re

from jumpwatch.detector.bars import CANDLE_COLUMNS, CANDLE_PRICES
from jumpwatch.replay.files.parsing.numbers import is_number, rough_number
from jumpwatch.replay.files.parsing.vocabulary import is_adjusted_close
from jumpwatch.replay.files.schema.columns import Column, candle_by_shape, counts_rows


def candle_columns(close: Column, own: list[Column], alone: bool) -> dict[str, Column]:
    """By role, among the columns that may be the same symbol's.

    `alone` says that the table has no other symbol's columns that a name could be confused with.
    """
    found = _named_alike(close, own)
    if not alone:
        return found
    named = _by_role(own)
    # An adjusted close, or an average, lies on another scale or track than the plain high and low.
    if close.rank("close") is None or any(map(is_adjusted_close, close.names)):
        named = {role: column for role, column in named.items() if role == "volume"}
    found = named | found
    return found if found.keys() & {*CANDLE_PRICES} else _by_shape(close, own) | found


def _named_alike(close: Column, own: list[Column]) -> dict[str, Column]:
    """`AAPL.High` for `AAPL.Close`, and `adjLow` for `adjClose`."""
    names, pattern = {column.name.lower(): column for column in own}, close.name.lower()
    alike = {role: names.get(pattern.replace("close", role)) for role in CANDLE_COLUMNS}
    return {role: column for role, column in alike.items() if column and _has_values(column, role)}


def _by_role(own: list[Column]) -> dict[str, Column]:
    found = {}
    for role in CANDLE_COLUMNS:
        named = sorted(
            (column for column in own if column.rank(role) is not None),
            key=lambda column: (not _has_values(column, role), column.rank(role)),
        )
        if role == "volume":  # Such as `Volume BTC`.
            named += [c for c in own if re.match(r"(?i)volume[\W_]*(?!.*(weight|ratio))", c.name)]
        if named:
            found[role] = named[0]
    return found


def _has_values(column: Column, role: str) -> bool:
    """MetaTrader has a column of zeros beside its tick volume."""
    return role != "volume" or any(rough_number(value) != 0 for value in column.values)


def _by_shape(close: Column, own: list[Column]) -> dict[str, Column]:
    """Without known names. The volume is then the next column that holds no price."""
    numeric = [c for c in own if c.mostly(is_number) and not counts_rows(c)]
    numeric = sorted([close, *numeric], key=lambda column: column.index)
    found = candle_by_shape(numeric)
    if found.pop("close", None) != close:
        return {}
    last = max(column.index for column in (close, *found.values()))
    lows, highs = (list(map(rough_number, found[role].values)) for role in ("low", "high"))
    for column in [each for each in numeric if each.index > last][:2]:
        values = zip(lows, map(rough_number, column.values), highs, strict=True)
        if sum(low <= value <= high for low, value, high in values) < len(lows) / 2:
            unnamed = not "".join(column.labels).strip("0123456789")
            return found | ({"volume": column} if unnamed else {})
    return found
