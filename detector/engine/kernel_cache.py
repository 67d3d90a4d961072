"""Loads the kernels from Numba's cache, and says why a first start has to wait for them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.jit.dispatchers import interpreting

COMPILING = "compiling the detector for this processor: about a minute, once after an install"


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    def __init__(self, action: Callable[[bool], None]) -> None:
        """`action` is told whether the result can be cached."""
        self._action, self._done = action, False

    def on_start(self, started: Any) -> None:
        if not self._done:
            self._done = True
            self._action(bool(started.data["dispatcher"].stats.cache_path))

    def on_end(self, ended: Any) -> None:
        pass


def load_kernels(engine: Engine, say: Callable[[str], None]) -> None:
    def explain(can_cache: bool) -> None:
        say(COMPILING + ", or at each start until NUMBA_CACHE_DIR is set" * (not can_cache))

    with event.install_listener("numba:compile", _FirstCompilation(explain)):
        engine.compile()


def missing_kernels(engine: Engine) -> set[str]:
    """Those that the cache lacks. Nothing is compiled."""
    with interpreting() as missing:
        engine.compile()
    return missing


def cache_folder() -> str | None:
    """That of the engine's kernels, if Numba finds one that it can write to."""
    with suppress(RuntimeError):
        return str(numba.njit(cache=True)(cache_folder).stats.cache_path)
    return None
