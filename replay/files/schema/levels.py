"""Headers of two levels, with a field and a ticker for each column, as yfinance gives them."""

import ast
import re
from dataclasses import replace

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.replay.files.parsing.vocabulary import role_of
from jumpwatch.replay.files.schema.columns import Column


def header_levels(names: list[str]) -> list[list[str]]:
    """Where a format has one row of names, pandas writes `('Close', 'AAPL')`."""
    parts = list(map(_levels, names))
    depth = max(map(len, parts), default=1)
    return [[each[level] if level < len(each) else "" for each in parts] for level in range(depth)]


def _levels(name: str) -> list[str]:
    if len(name) < 500 and re.fullmatch(r"[(\[].*['\"].*[)\]]", name):
        try:
            found = ast.literal_eval(re.sub(r"\bnp\.\w+(?=\()", "", name))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return [name]
        if isinstance(found, tuple | list) and found:
            return [str(each).strip() for each in found]
    return [name]


def with_owners(columns: list[Column], time: list[Column], from_frame: bool) -> list[Column]:
    """If a level names the fields, another may name each column's symbol. The order is free."""
    corner, rest = time[0].labels, [c for c in columns if c not in time and any(c.labels)]
    if len(corner) < 2 or not rest:
        return columns
    rows = [list(row) for row in zip(*(column.labels for column in rest), strict=True)]
    if not (levels := [at for at, row in enumerate(rows) if _closes(row)]):
        return columns
    # LOW and C are tickers too, so the fields are the level that is mostly fields.
    level = min(levels, key=lambda at: (-_share_of_fields(rows[at]), _closes(rows[at])))
    rows = [*map(_unmerged, rows[:-1]), rows[-1]] if not from_frame else rows
    closes = _closes(rows[level])[1:]
    others = [at for at, row in enumerate(rows) if at != level and all(row[c] for c in closes)]
    if len(closes) > 1:
        others = [at for at in others if len({rows[at][close] for close in closes}) > 1]
    elif not from_frame:  # The row may hold units, but a volume would have another.
        traded = any(role_of(name)[0] == "volume" for name in rows[level]) or not any(corner[:2])
        others = [
            at
            for at in others
            if role_of(corner[at])[0] == "symbol"
            or (traded and not all(corner) and len({*rows[at]}) == 1)
        ]
    if not others:
        return columns
    owned = {
        column.index: replace(
            column,
            labels=tuple(row[place] for row in rows),
            owner=" ".join(rows[at][place] for at in others),
            field=rows[level][place],
        )
        for place, column in enumerate(rest)
        if all(rows[at][place] for at in others)
    }
    return [owned.get(column.index, column) for column in columns]


def _closes(row: list[str]) -> list[int]:
    """The rank of the best name for a close, and then its places."""
    ranks = [rank if role == "close" else None for role, rank in map(role_of, row)]
    best = min((rank for rank in ranks if rank is not None), default=None)
    return [] if best is None else [best, *(at for at, rank in enumerate(ranks) if rank == best)]


def _share_of_fields(row: list[str]) -> float:
    names = {*row} - {""}
    return sum(role_of(name)[0] in ("close", *CANDLE_COLUMNS) for name in names) / len(names)


def _unmerged(row: list[str]) -> list[str]:
    """A workbook has the name of a merged cell only in its first column."""
    filled = row[:1]
    for name in row[1:]:
        filled.append(name or filled[-1])
    return filled
