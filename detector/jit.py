"""How kernels are compiled, the types of their signatures, and room for their output."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. Kernels get it by reference and may change it."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off. The option is private to Numba, but the
# engine is 1.7 times as fast with it. Fast-math stays off, because NaN means "no value" here.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def step(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call, into each of them."""
    return inner(function, forceinline=True, **options)


def inner(function: Function, **options: Any) -> Function:
    """Like `step`, for one that is called from many places: a copy in each is slow to compile."""
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache the machine code on disk."""
    return cached(function, **_OPTIONS)


def cached(function: Function, **options: Any) -> Function:
    """`numba.njit` with a disk cache that notices a change in any file of kernels."""
    # Numba watches neither other files nor NUMBA_BOUNDSCHECK, but it names cache files after this.
    package = function.__module__.removeprefix("jumpwatch.").partition(".")[0]
    function.__qualname__ += f"_{_source_digest(package)}" + "_checked" * bool(
        numba.config.BOUNDSCHECK
    )
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(Function, numba.njit(nogil=True, **options)(function))


@cache
def _source_digest(package: str) -> str:
    """Of the files with kernels in `detector`, and in the kernel's own package."""
    folders = {Path(__file__).parent, Path(__file__).parents[1] / package}
    sources = (path.read_bytes() for each in sorted(folders) for path in sorted(each.rglob("*.py")))
    compiled = [source for source in sources if b"detector.jit" in source]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]


class OutputBuffer(threading.local):
    """Room for a kernel's output, until the thread's next call. Fresh pages would be slower."""

    def __init__(self, row: np.dtype[Any]) -> None:
        self._rows = np.empty(0, row)

    def __call__(self, count: int) -> Array:
        if len(self._rows) < count:
            self._rows = np.empty(count + count // 8, self._rows.dtype)
        return self._rows[:count]


def copy_of(rows: Array) -> Array:
    """As whole rows. NumPy would copy records a field at a time."""
    return np.frombuffer(rows.view(np.uint8).copy(), rows.dtype)
