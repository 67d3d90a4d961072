"""Runs a kernel as Python, with the arithmetic that Numba gives it.

Beside a Python number, NumPy keeps a float32 or an int8 narrow, and Numba widens it. Python raises
at `1 / 0` and `log(0)`, and Numba does not. So every Python number becomes a 64-bit one of NumPy's.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np


def interpret(function: Callable[..., Any], *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return _untyped(as_python(function)(*map(_typed, arguments)))


@cache
def as_python(function: Any) -> Callable[..., Any]:
    code = function.__code__.replace(co_consts=_typed(function.__code__.co_consts))
    names = _BUILTINS | {name: _typed(value) for name, value in function.__globals__.items()}
    return FunctionType(code, names, None, _typed(function.__defaults__), function.__closure__)


def _typed(value: Any) -> Any:
    if type(value) is float or (type(value) is int and -(2**63) <= value < 2**63):
        return np.array(value)[()]
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_typed, value))
    return _MATH if value is math else value


def _untyped(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_untyped, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value


def _without_errors(name: str, value: Any) -> Any:
    """NumPy's functions never raise, but their last digit may differ from the C library's."""
    kind = np.float32 if type(value) is np.float32 else np.float64
    try:
        return kind(getattr(math, name)(value))
    except (ValueError, OverflowError):
        return getattr(np, name)(kind(value))


def _choose(choice: Callable[..., Any], *values: Any) -> Any:
    """`min` or `max`, in the type that holds every candidate."""
    chosen = choice(values)
    narrow = type(chosen) is np.float32
    return np.result_type(*values).type(chosen) if narrow else chosen


def _integer(value: Any) -> Any:
    return np.array(value).astype(np.int64)[()]


_RAISING = ["exp", "expm1", "log", "log10", "log1p", "log2", "sqrt"]
_MATH = SimpleNamespace(
    **vars(math)
    | {name: partial(_without_errors, name) for name in _RAISING}
    | {"floor": lambda x: _integer(np.floor(x)), "ceil": lambda x: _integer(np.ceil(x))}
)
_BUILTINS = {
    "float": lambda value: value if type(value) is np.float32 else np.float64(value),
    "int": _integer,
    "len": lambda values: np.int64(len(values)),
    "max": partial(_choose, max),
    "min": partial(_choose, min),
    "range": lambda *limits: map(np.int64, range(*limits)),
}
