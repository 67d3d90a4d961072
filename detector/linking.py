"""A Numba pipeline for functions that only kernels call.

Numba optimises every function and makes machine code of it, and then does both again inside each
caller. That is half of the first start. Here such a function stays LLVM IR until a kernel links it.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TRIED = (0, 68)
"""The hooks are private, so any other release of Numba gets its own slower pipeline."""


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        """With no machine code, there is no place to note the function's Python environment."""
        if self._finalized:
            return SimpleNamespace(set_env=lambda name, environment: None)
        return self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkOnly(Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


PIPELINE = _LinkOnly if tuple(numba.version_info.short) == _TRIED else Compiler


def without_literals(dispatcher: Any) -> Any:
    """Otherwise each constant that it is called with gives a copy of it to compile."""
    if PIPELINE is _LinkOnly and hasattr(dispatcher, "get_call_template"):
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: template(
            tuple(map(numba.types.unliteral, given)), named
        )
    return dispatcher
