"""What the decorators return: Numba's dispatchers, which can also interpret their functions."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from jumpwatch.detector.jit.interpreter import as_python, interpret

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


class Helper(CPUDispatcher):  # type: ignore[misc]
    """Has no machine code of its own. These parts of Numba are private, but halve the wait."""

    def __init__(self, function: Any, plain: Any, options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_ForLinking)
        self._plain = plain
        self._floats = [
            at
            for at, parameter in enumerate(inspect.signature(function).parameters.values())
            if parameter.annotation is float
        ]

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
        if self._plain:
            return self._plain(*arguments, **named)
        wide = list(arguments)
        for at in self._floats:
            if at < len(wide):
                wide[at] = np.float64(wide[at])
        return as_python(self.py_func)(*wide, **named)


class _NotCached(Exception):
    pass


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: Any) -> Any:
        try:
            return super().__call__(*arguments)
        except _NotCached:
            pass
        return interpret(self.py_func, *arguments)


class _Refusal(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.missing: set[str] = set()

    def on_start(self, started: Any) -> None:
        kernel = started.data["dispatcher"]
        own = isinstance(kernel, Kernel) and kernel.__module__.startswith("jumpwatch.detector.")
        if _refusal.get() is self and own:
            self.missing.add(kernel.__name__)
            raise _NotCached

    def on_end(self, ended: Any) -> None:
        pass


_refusal: ContextVar[_Refusal | None] = ContextVar("refusal", default=None)
"""A listener hears every thread, and the others must still compile."""


@contextmanager
def interpreting() -> Iterator[set[str]]:
    """In this thread, the engine's kernels that the cache lacks are interpreted, and listed."""
    token = _refusal.set(refusal := _Refusal())
    try:
        with event.install_listener("numba:compile", refusal):
            yield refusal.missing
    finally:
        _refusal.reset(token)
