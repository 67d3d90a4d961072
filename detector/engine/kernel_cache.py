"""Loads the kernels from Numba's cache, and says why a first start has to wait for them."""

from collections.abc import Callable
from typing import Any

from numba.core import event

from jumpwatch.detector.engine.core import Engine

COMPILING = "compiling the detector for this processor: a minute or two, once after an install"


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


class _NotCached(Exception):
    pass


def needs_caching(engine: Engine) -> bool:
    """Whether a kernel is missing from a cache that could hold it. Nothing is compiled."""

    def refuse(can_cache: bool) -> None:
        raise _NotCached(can_cache)

    try:
        with event.install_listener("numba:compile", _FirstCompilation(refuse)):
            engine.compile()
    except _NotCached as missing:
        return bool(missing.args[0])
    return False
