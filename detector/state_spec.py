"""Per-symbol state, as its owner declares it: arrays of named fields, with a version."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jumpwatch.detector.jit import Array

Arrays = dict[str, Array]
"""Arrays by name, each with a row for each symbol."""


@dataclass(frozen=True)
class StateSpec:
    """A checkpoint stores each field under its path, such as `statistics.volatility.fast`.

    So a new field needs nothing more. A field that changes its name, shape or meaning needs a
    higher `version`, and a step in `migrate`.
    """

    name: str
    arrays: Mapping[str, np.dtype[Any]] = field(default_factory=dict)
    """The dtype of one symbol's row in each array. See `row_of`."""
    version: int = 1
    defaults: Mapping[str, float] = field(default_factory=dict)
    """By path, for a new symbol and where a checkpoint lacks the field. Otherwise zero."""
    migrate: Callable[[int, Arrays], Arrays] = lambda version, fields: fields
    """Takes the fields of a version, by path, and gives those of the next."""
    is_sound: Callable[[Arrays], bool] = lambda arrays: True
    """Kernels check no bounds, so this must vouch for any restored value that indexes memory."""

    def blank(self, rows: int) -> Arrays:
        """The state of symbols without history."""
        arrays = {name: np.zeros(rows, row) for name, row in self.arrays.items()}
        for path, value in self.defaults.items():
            fields_of(arrays)[path][...] = value
        return arrays


def row_of(length: int, element: Any) -> np.dtype[Any]:
    """The dtype of a row that holds `length` elements."""
    return np.dtype((np.dtype(element), (length,)))


class Field(NamedTuple):
    """Where a number, or a block of numbers, lies in a record."""

    offset: int
    kind: str
    shape: tuple[int, ...]


@cache
def layout_of(element: np.dtype[Any]) -> dict[str, Field]:
    """Each field by its path, which starts with a dot. A plain number has the empty path."""
    if not element.fields:
        return {"": Field(0, element.base.str, element.shape)}
    return {
        f".{name}{path}": found._replace(offset=offset + found.offset)
        for name, (inner, offset, *_) in element.fields.items()
        for path, found in layout_of(inner).items()
    }


def flat_dtype(layout: Mapping[str, Field], size: int) -> np.dtype[Any]:
    """A record of `size` bytes without nesting, whose fields are named by their paths."""
    formats = [np.dtype((each.kind, each.shape)) for each in layout.values()]
    offsets = [each.offset for each in layout.values()]
    if list(layout) == [""] and formats[0].itemsize == size:
        return formats[0]
    names = [path.removeprefix(".") for path in layout]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def fields_of(arrays: Arrays) -> Arrays:
    """A view of each field, by its path."""
    fields: Arrays = {}
    for name, array in arrays.items():
        if array.dtype.names:
            fields |= fields_of({f"{name}.{each}": array[each] for each in array.dtype.names})
        else:
            fields[name] = array
    return fields
