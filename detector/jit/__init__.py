"""How kernels are compiled, the types of their signatures, and room for their output."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from jumpwatch.detector.jit.cache_files import delete_stale, digest
from jumpwatch.detector.jit.dispatchers import Helper, Kernel

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. Kernels get it by reference and may change it."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off. The option is private to Numba, but the
# engine is 1.7 times as fast with it. Fast-math stays off, because NaN means "no value" here.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_ALWAYS = {"nopython": True, "no_cfunc_wrapper": True}


def step(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call, into each of them. Python would interpret it.

    An argument that is annotated `float` or `int` is widened to 64 bits.
    """
    return inner(function, forceinline=True, **options)


def inner(function: Function, plain: Callable[..., Any] | None = None, **options: Any) -> Function:
    """Like `step`, for one that is called from many places: a copy in each is slow to compile.

    `plain` takes its place where kernels are interpreted.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, plain or function)
    return cast(Function, Helper(function, plain, _ALWAYS | _OPTIONS | options))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache the machine code on disk."""
    return cached(function, **_OPTIONS)


def cached(function: Function, **options: Any) -> Function:
    """`numba.njit` with a disk cache that notices a change in any file that the kernel imports."""
    if numba.config.DISABLE_JIT:
        return function
    # Numba watches neither other files nor NUMBA_BOUNDSCHECK, but it names cache files after this.
    checked = "_checked" if numba.config.BOUNDSCHECK else ""
    function.__qualname__ += f"_{digest(function.__module__)}{checked}"
    made = Kernel(function, targetoptions=_ALWAYS | {"nogil": True} | options)
    with suppress(RuntimeError):  # Neither the install nor the home folder is writable.
        made.enable_caching()
        delete_stale(function.__module__, Path(made.stats.cache_path))
    return cast(Function, made)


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
