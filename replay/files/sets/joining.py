"""Which pieces are one symbol's history, and which histories are read as one table."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from jumpwatch.detector.bars import series_name
from jumpwatch.detector.times import DAY, MINUTE
from jumpwatch.replay.files.options import ReadOptions
from jumpwatch.replay.files.rows import by_code, holds_several_series, sampled_steps
from jumpwatch.replay.files.sets.grain import plain_grain
from jumpwatch.replay.files.sets.history import History
from jumpwatch.replay.files.sets.names import longer_names, symbols_in, without_venue
from jumpwatch.replay.files.sets.pool import Clock, Kind, Piece, Pool, Reading
from jumpwatch.replay.files.sets.spool import Columns, joined, packed
from jumpwatch.replay.files.sets.venues import are_venues

Key = TypeVar("Key", bound=Hashable)
_SAME_SPAN = 0.4
"""The share of repeats among the rows of two files with four fifths of their times in common."""


def histories(pool: Pool, options: ReadOptions) -> list[History]:
    """One for each interval and kind of file."""
    alone = sum(each.key >= 0 for each in pool.readings) == 1
    pieces = [each for each in pool.pieces if each.rows or (alone and each.reading.key >= 0)]
    if unnamed := [piece for piece in pieces if piece.symbol is None]:
        paths = _paths(unnamed)
        names = dict(zip(paths, symbols_in([*paths.values()], options.symbol_column), strict=True))
        for piece in unnamed:
            piece.symbol = names[piece.reading]
    if not alone:
        _settle_grains(pool, pieces)
    _settle_venues(pool, [piece for piece in pieces if piece.venue_in_doubt and piece.rows])
    if not alone:
        _part_namesakes(pool, [piece for piece in pieces if piece.guessed])
    tables: defaultdict[tuple[int | None, Kind], dict[str, list[Piece]]] = defaultdict(dict)
    for (series, grain), own in _grouped(pieces, lambda each: (_series(each), each.grain)).items():
        tables[grain, _common_kind(own)][series] = own
    return [History(pool, own, kind, grain, options) for (grain, kind), own in tables.items()]


def _series(piece: Piece) -> str:
    return series_name(str(piece.symbol), None if piece.venue_in_doubt else piece.venue)


def _paths(pieces: list[Piece]) -> dict[Reading, Path]:
    """Of their files, to name symbols by. A zip is a folder around its file."""
    paths = {}
    for reading, own in _grouped(pieces, lambda each: each.reading).items():
        path = (
            reading.path if reading.member == reading.path.name else reading.path / reading.member
        )
        venue = own[0].venue if len({piece.venue for piece in own}) == 1 else ""
        paths[reading] = without_venue(path, venue, own[0].venue_in_doubt)
    return paths


def _grouped(pieces: Iterable[Piece], key: Callable[[Piece], Key]) -> dict[Key, list[Piece]]:
    groups = defaultdict(list)
    for piece in pieces:
        groups[key(piece)].append(piece)
    return groups


def _commonest(pieces: Iterable[Piece], value: Callable[[Piece], Key]) -> Key:
    rows: Counter[Key] = Counter()
    for piece in pieces:
        rows[value(piece)] += piece.rows
    return rows.most_common(1)[0][0]


def _settle_grains(pool: Pool, pieces: list[Piece]) -> None:
    """Short files show their interval together. Failing that, they take their neighbours'."""
    short = _grouped(
        (piece for piece in pieces if piece.grain is None),
        lambda each: (each.label, each.symbol if each.kind.one_symbol else each.kind),
    )
    dates, doubtful = set[Piece](), dict[Piece, int]()
    for own, rows in _samples(pool, list(short.values())):
        grain = plain_grain(steps := sampled_steps(rows["code"], rows["time"]))
        if len(steps) and not (rows["time"] % DAY).any():
            dates.update(own)
        elif grain and grain >= DAY:  # Sundays with one hourly bar each look weekly.
            doubtful |= dict.fromkeys(own, grain)
            continue
        for piece in own:
            piece.grain = grain
    _share_grains(_grouped(pieces, lambda each: (each.label, each.symbol)).values(), dates)
    for piece, grain in doubtful.items():
        piece.grain = grain if piece.grain is None else piece.grain
    _share_grains(_grouped(pieces, lambda each: (each.label, each.kind)).values(), dates)
    # Bars of a second look like ticks on a quiet day.
    fine = (piece for piece in pieces if piece.grain is not None and piece.grain < MINUTE)
    for own in _grouped(fine, lambda each: (each.label, each.symbol)).values():
        grain = _commonest(own, lambda each: each.grain)
        for piece in own:
            piece.grain = grain


def _share_grains(groups: Iterable[list[Piece]], dates: set[Piece]) -> None:
    """Those that have none get their group's commonest, but `dates` join no intraday bars."""
    for own in groups:
        if known := [piece for piece in own if piece.grain is not None]:
            grain = _commonest(known, lambda each: each.grain or 0)
            for piece in own:
                if piece.grain is None and (grain >= DAY or piece not in dates):
                    piece.grain = grain


def _settle_venues(pool: Pool, doubtful: list[Piece]) -> None:
    """They stay in doubt unless they tell a symbol's bars apart."""
    groups = _grouped(doubtful, lambda each: (each.symbol, each.grain)).values()
    several = [own for own in groups if len({piece.venue for piece in own}) > 1]
    for own, rows in _samples(pool, several, lambda each: each.venue):
        if are_venues(rows["code"], rows["time"], rows["close"], "high" in own[0].kind.columns):
            for piece in own:
                piece.venue_in_doubt = False


def _part_namesakes(pool: Pool, guessed: list[Piece]) -> None:
    """Files that cover the same times with prices far apart are no parts of one history."""
    groups = _grouped(guessed, lambda each: (_series(each), each.grain)).values()
    for own, rows in _samples(pool, list(filter(_overlap, groups))):
        if holds_several_series(rows["time"], rows["close"], _SAME_SPAN):
            paths = _paths(own)
            if len({*(names := symbols_in([*paths.values()]))}) == 1:
                names = longer_names([*paths.values()], str(own[0].symbol))
            named = dict(zip(paths, names, strict=True))
            for piece in own if len({*names}) > 1 else ():
                piece.symbol = named[piece.reading]


def _overlap(pieces: list[Piece]) -> bool:
    first, last = np.array(sorted((each.reading.first, each.reading.last) for each in pieces)).T
    return bool((first[1:] <= last[:-1]).any())


def _samples(
    pool: Pool, groups: list[list[Piece]], coded: Callable[[Piece], str] = _series
) -> Iterator[tuple[list[Piece], Columns]]:
    """Each group with its times, closes and codes; or with as many as may be in memory."""
    group_of, code_of = np.zeros((2, len(pool.pieces)), np.int32)
    for number, own in enumerate(groups):
        codes: dict[str, int] = {}
        for piece in own:
            group_of[piece.key] = number
            code_of[piece.key] = codes.setdefault(coded(piece), len(codes))
    for numbers in packed((sum(each.rows for each in own) for own in groups), pool.spool.most):
        keys = np.array([piece.key for number in numbers for piece in groups[number]])
        parts, size = [], 0
        for part in pool.spool.scan(keys, ("key", "time", "close")):
            parts.append(part)
            if (size := size + len(part["key"])) > pool.spool.most and len(numbers) == 1:
                break
        rows = joined(parts)
        order = by_code(group_of[rows["key"]])
        edges = np.searchsorted(group_of[rows["key"]][order], [*numbers, len(groups)]).tolist()
        for number, start, end in zip(numbers, edges, edges[1:], strict=False):
            own_rows = {name: values[order[start:end]] for name, values in rows.items()}
            yield groups[number], own_rows | {"code": code_of[own_rows["key"]]}


def _common_kind(pieces: list[Piece]) -> Kind:
    """Where their clocks differ, `History` makes each plain."""
    kind = _commonest(pieces, lambda each: each.kind)
    clocks = {piece.kind.clock for piece in pieces}
    return kind._replace(
        clock=kind.clock if len(clocks) == 1 else Clock(naive=any(each.naive for each in clocks)),
        columns=kind.columns.union(*{piece.kind.columns for piece in pieces}),
    )
