"""How kernels are compiled, and the types their signatures use."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from jumpwatch.detector.linking import PIPELINE, without_literals

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. Kernels get it by reference and may change it."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off: it would cost two atomic operations
# for each array in each inner call. Fast-math stays off, because NaN means "no value" here.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def step(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call, into each of them."""
    return inner(function, forceinline=True, **options)


def inner(function: Function, **options: Any) -> Function:
    """Like `step`, for one that is called from many places: a copy in each is slow to compile."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": PIPELINE}
    return cast(Function, without_literals(numba.njit(**_OPTIONS, **options)(function)))


def _skip_prefetch(array: Array, row: int, offset: int) -> None:
    """What runs when the JIT is off."""


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_typing: Any, array: Any, row: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = context.make_array(array)(context, builder, arguments[0])
        start = builder.mul(arguments[1], builder.extract_value(found.strides, 0))
        address = cgutils.pointer_add(
            builder, found.data, builder.add(start, arguments[2]), cgutils.voidptr_t
        )
        word = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, word(1), word(3), word(1)])  # To write, in every cache, data.
        return context.get_dummy_value()

    return numba.void(array, numba.intp, numba.intp), generate


prefetch = _skip_prefetch if numba.config.DISABLE_JIT else _prefetch
"""Start loading the cache line `offset` bytes into a row. Any address is harmless."""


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
