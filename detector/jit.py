"""How kernels are compiled, the types of their signatures, and room for their output."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. Kernels get it by reference and may change it."""

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off. The option is private to Numba, but the
# engine is 1.7 times as fast with it. Fast-math stays off, because NaN means "no value" here.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_WIDE = {float: numba.float64, int: numba.int64}


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is optimised and assembled only as part of the kernels that link it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _ForLinking(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _Unoptimised(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        return super().define_pipelines()


class _Helper(CPUDispatcher):  # type: ignore[misc]
    """Has no machine code of its own. These parts of Numba are private, but halve the wait."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile anew for each constant argument, and for each width of number."""
        signature, given = self.fold_argument_types(args, kws)
        kinds = []
        for parameter, kind in zip(signature.parameters.values(), given, strict=True):
            wide, kind = _WIDE.get(parameter.annotation), numba.types.unliteral(kind)
            widens = wide and isinstance(kind, type(wide) | numba.types.Integer)
            kinds.append(wide if widens else kind)
        return super().get_call_template(kinds, {})

    def add_overload(self, result: Any) -> None:
        """Callers only look it up by its entry point, so its descriptor serves as one."""
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[result.signature.args] = result._replace(entry_point=result.fndesc)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.py_func(*arguments, **named)


def step(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call, into each of them. Python would interpret it.

    An argument that is annotated `float` or `int` is widened to 64 bits.
    """
    return inner(function, forceinline=True, **options)


def inner(function: Function, **options: Any) -> Function:
    """Like `step`, for one that is called from many places: a copy in each is slow to compile."""
    if numba.config.DISABLE_JIT:
        return function
    options |= _OPTIONS | {"nopython": True, "no_cfunc_wrapper": True}
    return cast(Function, _Helper(function, targetoptions=options, pipeline_class=_ForLinking))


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
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(Function, numba.njit(**options)(function))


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
