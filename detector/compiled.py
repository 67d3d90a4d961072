"""How kernels are compiled, and the types their signatures use."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. Kernels get it by reference and may change it."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off: it would cost two atomic operations
# for each array in each inner call. Fast-math stays off, because NaN means "no value" here.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(
        Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache the machine code on disk."""
    return cached(function, **_OPTIONS)


def cached(function: Function, **options: Any) -> Function:
    """`numba.njit` with a disk cache that notices a change in any file of kernels."""
    # Numba watches only the file that defines a kernel, but it names cache files after this.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(Function, numba.njit(nogil=True, **options)(function))


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    compiled = [source for source in sources if b"detector.compiled" in source]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:8]
