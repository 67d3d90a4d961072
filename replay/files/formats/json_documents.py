"""JSON: a bar on each line, or one document with the bars somewhere inside it."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
import numpy as np
import pyarrow as pa

from jumpwatch.detector.errors import InputError
from jumpwatch.replay.files.formats.tables import (
    HEAD_ROWS,
    Batch,
    Row,
    Table,
    as_text,
    first_rows,
    row_batches,
)
from jumpwatch.replay.files.formats.text import line_blocks, whole_text
from jumpwatch.replay.files.formats.unpacking import Source
from jumpwatch.replay.files.parsing.numbers import is_number
from jumpwatch.replay.files.parsing.stamps import is_stamp
from jumpwatch.replay.files.parsing.vocabulary import is_venue, role_of

MAX_DOCUMENT = 512 << 20
_DEEPEST = 8
_NAMES_OF_COLUMNS = "columns", "column_names", "fields", "header", "headers"


class _Found(NamedTuple):
    """A collection that may be bars."""

    names: tuple[str, ...]
    """Empty for rows that are arrays."""
    rows: Sequence[Any]
    symbol: str | None
    zone: str | None
    key: str = ""
    """Under which it stood."""
    venue: str = ""


def json_table(source: Source, encoding: str, lenient: bool, start: bytes, priced: bool) -> Table:
    lines = list(filter(str.strip, start.decode(encoding, "replace").lstrip("\ufeff").splitlines()))
    sample = list(filter(None, map(_object, lines[:HEAD_ROWS])))
    timed = any(
        is_stamp(as_text(value), named=True) for row in sample[:20] for value in row.values()
    )
    whole = len(lines) == 1 and lines[0].count("{") > 1
    most = len(sample) >= len(lines[:HEAD_ROWS]) // 2
    if sample and not whole and most and _is_bar(sample[-1]) and timed:
        return _json_lines(source, encoding, lenient, sample)
    if (text := whole_text(source, encoding, lenient, MAX_DOCUMENT)) is None:
        raise InputError(
            f"it is a JSON document over the limit of {MAX_DOCUMENT >> 20} MiB: "
            "write one object on each line, as `jq -c '.[]'` does"
        )
    document = _parse(text)
    groups = defaultdict(list)
    for found in _collections(document, _Found((), (), None, None), 0):
        if _holds_times(found, priced):
            groups[frozenset(found.names) or len(found.rows[0])].append(found)
    if not groups:
        shown = "".join(filter(str.isprintable, " ".join(text[:300].split())))[:120]
        raise InputError(f"it is JSON, but holds no list of times{' and prices' * priced}: {shown}")
    # Of lists that are equally long, as CoinGecko's prices and volumes are, the first counts.
    return _table(max(groups.values(), key=lambda group: sum(len(each.rows) for each in group)))


def _object(line: str | bytes) -> dict[str, Any] | None:
    try:
        return _flat(msgspec.json.decode(line, type=dict[str, Any]))
    except (msgspec.MsgspecError, RecursionError):
        return None


def _parse(text: str) -> Any:
    """The last parser reads `NaN`, and says where the damage is."""
    try:
        for parse in (msgspec.json.decode, msgspec.json.Decoder().decode_lines):
            with suppress(msgspec.MsgspecError):
                return parse(text)
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it starts like JSON, but is damaged: {error}") from None


def _flat(item: dict[str, Any]) -> dict[str, Any]:
    """`{"mid": {"c": 1}}` gives `c`, and `{"bid": {"c": 1}}` gives `bid c`."""
    if dict not in map(type, item.values()):
        return item
    flat = {key: value for key, value in item.items() if not isinstance(value, dict)}
    for key, inner in item.items():
        if isinstance(inner, dict):
            side = f"{key} " if role_of(key)[0] in ("bid", "ask") else ""
            flat = {side + name: value for name, value in inner.items()} | flat
    return flat


def _is_bar(item: dict[str, Any]) -> bool:
    values = item.values()
    nested = any(isinstance(v, dict) or (isinstance(v, list) and _is_collection(v)) for v in values)
    return not nested and len(item) < 200 and not _is_keyed_by_time(item)


def _is_collection(values: list[Any]) -> bool:
    return bool(values) and (len(values) > 8 or isinstance(values[0], list | dict))


def _is_keyed_by_time(node: dict[str, Any]) -> bool:
    return bool(node) and all(map(is_stamp, islice(node, 5)))


def _collections(node: Any, around: _Found, depth: int) -> Iterator[_Found]:
    if depth > _DEEPEST or not node or not isinstance(node, list | dict):
        return
    if isinstance(node, dict):
        yield from _in_object(node, _with_metadata(node, around), depth)
    elif isinstance(node[0], dict) and _is_bar(_flat(node[0])):
        rows = [_flat(each) if isinstance(each, dict) else {} for each in node]
        yield around._replace(names=tuple(dict.fromkeys(chain(*rows[:HEAD_ROWS]))), rows=rows)
    elif isinstance(node[0], list) and not any(isinstance(each, list | dict) for each in node[0]):
        yield around._replace(rows=[each if isinstance(each, list) else [] for each in node])
    else:
        for each in node:
            yield from _collections(each, around, depth + 1)


def _in_object(node: dict[str, Any], around: _Found, depth: int) -> Iterator[_Found]:
    if _is_keyed_by_time(node):
        if isinstance(next(iter(node.values())), list):
            rows: Any = [[key, *v] if isinstance(v, list) else [] for key, v in node.items()]
        else:
            bars = (v if isinstance(v, dict) else {around.key or "close": v} for v in node.values())
            rows = [bar | {"time": key} for key, bar in zip(node, bars, strict=True)]
        yield from _collections(rows, around, depth + 1)
        return
    if (
        all(map(str.isdigit, node))
        and isinstance(first := next(iter(node.values())), dict)
        and _is_bar(first)
    ):
        yield from _collections(list(node.values()), around, depth + 1)
        return
    if columns := _columns(node):
        yield around._replace(names=tuple(columns), rows=list(zip(*columns.values(), strict=True)))
        return
    names, index = _names_of_columns(node), node.get("index")
    for key, inner in node.items():
        for found in _collections(inner, around._replace(key=key), depth + 1):
            rows = found.rows
            if names and not found.names and len(rows[0]) == len(names):
                found = found._replace(names=names)
                if isinstance(index, list) and len(index) == len(rows):
                    rows = [[at, *row] for at, row in zip(index, rows, strict=True)]
                    found = found._replace(names=("index", *names), rows=rows)
            named = key.upper() == key
            yield found._replace(symbol=found.symbol or (key if named else None))


def _columns(node: dict[str, Any]) -> dict[str, list[Any]]:
    """A list for each field, as Finnhub and Yahoo give them; or an object, as pandas does."""
    found: dict[str, Any] = {}
    for key, inner in node.items():
        if key == "indicators" and isinstance(inner, dict):
            groups = (each[0] for each in inner.values() if isinstance(each, list) and each)
            found.update(pair for each in groups if isinstance(each, dict) for pair in each.items())
        elif isinstance(inner, list) or (isinstance(inner, dict) and key != "meta"):
            found[key] = inner
    objects = [each for each in found.values() if isinstance(each, dict)]
    alike = all(each.keys() == objects[0].keys() for each in objects)
    if objects and len(objects) == len(node) and alike:
        found = {key: list(each.values()) for key, each in found.items()}
        found = ({"index": list(objects[0])} if _is_keyed_by_time(objects[0]) else {}) | found
    lists = {
        k: v
        for k, v in found.items()
        if isinstance(v, list) and v and not isinstance(v[0], list | dict)
    }
    longest = max(map(len, lists.values()), default=0)
    lists = {key: values for key, values in lists.items() if len(values) == longest}
    timed = any(is_stamp(as_text(values[0])) for values in lists.values())
    return lists if timed and len(lists) > 1 and not _names_of_columns(node) else {}


def _names_of_columns(node: dict[str, Any]) -> tuple[str, ...]:
    for key in _NAMES_OF_COLUMNS:
        if isinstance(names := node.get(key), list):
            return tuple(as_text(n.get("name") if isinstance(n, dict) else n) for n in names)
    return ()


def _with_metadata(node: dict[str, Any], around: _Found) -> _Found:
    beside = [v for key, v in node.items() if "meta" in key.lower() and isinstance(v, dict)]
    texts = [(k, v) for each in (node, *beside) for k, v in each.items() if isinstance(v, str)]
    symbols = [(role_of(k)[1], v) for k, v in texts if role_of(k)[0] == "symbol" and len(k) > 4]
    zones = (v for key, v in texts if "timezone" in key.lower().replace(" ", "") and _is_zone(v))
    return around._replace(
        symbol=min(symbols)[1] if symbols else around.symbol,
        zone=next(zones, around.zone),
        venue=next((v for key, v in texts if is_venue(key)), around.venue),
    )


def _is_zone(name: str) -> bool:
    try:
        return bool(ZoneInfo(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False


def _cells(found: _Found, names: Sequence[str]) -> Iterator[list[str]]:
    for row in found.rows:
        named = row if isinstance(row, dict) else dict(zip(found.names, row, strict=False))
        yield list(map(as_text, map(named.get, names) if names else row))


def _holds_times(found: _Found, priced: bool) -> bool:
    for cells in islice(_cells(found, found.names), 5):
        values = sum(map(is_number, cells)) + any(":" in c or "-" in c for c in cells)
        if (values > 1 or not priced) and any(map(is_stamp, cells)):
            return True
    return False


def _table(group: list[_Found]) -> Table:
    """Rows are numbered from 1."""
    first = group[0]
    several = len({each.symbol for each in group}) > 1
    if not several:  # Pages of one list follow each other. Other lists beside it are no bars.
        group = [each for each in group if each.key == first.key]
    venues = any(each.venue for each in group) and not any(map(is_venue, first.names))
    names = first.names or ("",) * len(first.rows[0]) * (several or venues)
    several &= not any(role_of(name)[0] == "symbol" for name in names)

    def rows() -> Iterator[Row]:
        cells = (
            [each.symbol or ""] * several + [each.venue] * venues + row
            for each in group
            for row in _cells(each, first.names)
        )
        return enumerate(cells, 1)

    header = [(0, ["symbol"] * several + ["venue"] * venues + list(names))] if names else []
    table = Table(
        {"format": "json"},
        header + first_rows(rows()),
        lambda *where: row_batches(rows(), *where),
        bool(header),
    )
    return replace(table, symbol=None if several else first.symbol, zone=first.zone)


def _json_lines(
    source: Source, encoding: str, lenient: bool, sample: list[dict[str, Any]]
) -> Table:
    """The first lines' keys are the columns."""
    names = list(dict.fromkeys(key for row in sample for key in row))

    def batches(first_line: int, width: int, wanted: Sequence[int]) -> Iterator[Batch]:
        for before, _, block in line_blocks(source, encoding, lenient):
            lines = block.split(b"\n")[:-1]
            rows = {n: _object(line) for n, line in enumerate(lines, before + 1) if line.strip()}
            good = {number: row for number, row in rows.items() if row is not None}
            columns = {
                at: pa.array([as_text(row.get(names[at])) for row in good.values()], pa.string())
                for at in wanted
            }
            yield Batch(np.array(list(good), int), columns, sorted(rows.keys() - good.keys()))

    head = [(0, names), *((1, [as_text(row.get(name)) for name in names]) for row in sample)]
    return Table({"format": "jsonl"}, head, batches, named=True)
