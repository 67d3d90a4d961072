"""Loads the kernels from Numba's cache, and says why a first start has to wait for them."""

from collections.abc import Callable
from typing import Any

from numba.core import event

from jumpwatch.detector.engine.core import Engine

_WHY = "compiling the detector for this processor: a minute or two, once after an install"


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._said = say, False

    def on_start(self, started: Any) -> None:
        if not self._said:
            self._said, cached = True, started.data["dispatcher"].stats.cache_path
            self._say(_WHY if cached else f"{_WHY}, or at each start until NUMBA_CACHE_DIR is set")

    def on_end(self, ended: Any) -> None:
        pass


def load_kernels(engine: Engine, say: Callable[[str], None]) -> None:
    with event.install_listener("numba:compile", _Notice(say)):
        engine.compile()
