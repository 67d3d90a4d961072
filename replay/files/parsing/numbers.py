"""Numbers as people write them: decimal commas, grouped thousands, currency signs."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.jit import Array

_DECORATION = "[ \t\u00a0\u202f\u2009'\u2019$€£¥₹+]"
_MULTIPLES = {"K": 1e3, "M": 1e6, "B": 1e9}
_NOTHING = {"", "null", "nan", "na", "n/a", "#n/a", "none", "-", "--", "."}


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = f"([0-9]*|[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    return f"^-?({whole}{point}[0-9]+|[0-9]+{point}|{whole.replace('*', '+', 1)})([eE]-?[0-9]+)?$"


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def _bare(text: str) -> str:
    return re.sub(_DECORATION, "", text[:100]).replace("−", "-")


def is_nothing(text: str) -> bool:
    return text.lower() in _NOTHING


def is_number(text: str) -> bool:
    return any(re.match(pattern, _bare(text)) for pattern in _PATTERNS.values())


def rough_number(text: str) -> float:
    """Under either decimal mark: enough to compare prices before the mark is known."""
    for mark, group in (".,", ",."):
        if re.match(_PATTERNS[mark], _bare(text)):
            return float(_bare(text).replace(group, "").replace(mark, "."))
    return math.nan


def decimal_votes(texts: Iterable[str]) -> Counter[str]:
    """How many values make sense with only one of the two marks."""
    fits = ([m for m, p in _PATTERNS.items() if re.match(p, _bare(text))] for text in texts)
    return Counter(marks[0] for marks in fits if len(marks) == 1)


def detect_decimal(prices: list[str], others: Iterable[str]) -> str:
    """From the prices; or, where they all look like `1,234`, from the other columns."""
    agreed = decimal_votes(prices[::10])
    if votes := agreed if len(agreed) == 1 and agreed.total() > 20 else decimal_votes(prices):
        return votes.most_common(1)[0][0]
    marked = [text for text in prices if is_number(text) and {*text} & {*".,"}]
    if marked and (votes := decimal_votes(others)):
        return votes.most_common(1)[0][0]
    if any("," in text for text in marked):
        raise InputError(
            f"the comma in {marked[0]!r} may mark decimals or thousands: "
            "give --decimal , for decimals, or --decimal . for thousands"
        )
    return "."


def parse_numbers(column: Any, decimal: str) -> Array:
    """NaN where a cell is no number."""
    if pa.types.is_string(column.type):
        if decimal == ".":
            try:
                return _floats(column)
            except pa.ArrowInvalid:
                pass
        bare = compute.replace_substring_regex(column, _DECORATION, "")
        bare = compute.replace_substring(bare, "−", "-")
        column = compute.if_else(
            compute.match_substring_regex(bare, _PATTERNS[decimal]), bare, None
        )
        column = compute.replace_substring(column, "," if decimal == "." else ".", "")
        column = compute.replace_substring(column, ",", ".")
    return _floats(column)


def is_abbreviated(text: str) -> bool:
    return text[-1:] in _MULTIPLES and is_number(text[:-1])


def parse_abbreviated(column: Any, decimal: str) -> Array:
    """Volumes such as `1.25M`."""
    numbers = parse_numbers(compute.utf8_rtrim(column, "".join(_MULTIPLES)), decimal)
    for letter, multiple in _MULTIPLES.items():
        marked = compute.ends_with(column, letter).to_numpy(zero_copy_only=False)
        numbers = np.where(marked, np.rint(numbers * multiple), numbers)
    return numbers


def _floats(column: Any) -> Array:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
