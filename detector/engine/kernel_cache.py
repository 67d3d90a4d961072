"""The first start after an install: compiling the kernels side by side, in other processes.

They fill Numba's cache and exit, so the memory that compiling takes goes with them.
"""

import gc
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from jumpwatch.detector.engine.core import Engine

_WHY = "compiling the detector for this processor: 10 to 20 seconds, once after an install"
_PATIENCE = 300.0
_BLAS = "scipy.linalg.cython_blas"


class _NotCached(Exception):
    """Its argument is the cache's folder, or None if nothing can be cached."""


class _Refusal(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        raise _NotCached(started.data["dispatcher"].stats.cache_path)

    def on_end(self, ended: Any) -> None:
        pass


def load_kernels(engine: Engine, say: Callable[[str], None], cores: int | None = None) -> None:
    """`Engine.compile` for a command, in whose process no other thread is using Numba."""
    try:
        with _without_blas(), event.install_listener("numba:compile", _Refusal()):
            engine.compile()
    except _NotCached as missing:
        say(_WHY if missing.args[0] else f"{_WHY}, or at each start until NUMBA_CACHE_DIR is set")
        if missing.args[0] and sys.platform == "linux":  # Elsewhere, forking is not safe.
            _run_forked(engine.compile_jobs(), cores or len(os.sched_getaffinity(0)))
        engine.compile()


@contextmanager
def _without_blas() -> Iterator[None]:
    """If SciPy is installed, Numba loads 25 MB of it to learn that. No kernel uses it."""
    hidden = sys.modules.setdefault(_BLAS, None) is None  # type: ignore[arg-type]
    try:
        yield
    finally:
        if hidden:
            del sys.modules[_BLAS]


def _run_forked(jobs: Sequence[Callable[[], object]], at_once: int) -> None:
    """What fails here is left for the caller to compile."""
    waiting, running, deadline = list(jobs), set[int](), time.monotonic() + _PATIENCE
    try:
        with suppress(OSError):
            while (waiting or running) and time.monotonic() < deadline:
                if waiting and len(running) < at_once:
                    running.add(_fork(waiting.pop(0), collect=at_once == 1))
                else:
                    time.sleep(0.01)
                    running = {pid for pid in running if not os.waitpid(pid, os.WNOHANG)[0]}
    finally:
        for pid in running:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _fork(job: Callable[[], object], collect: bool) -> int:
    """Without collecting garbage it is a fifth faster, and takes more memory."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if pid := os.fork():
            return pid
    try:
        gc.freeze()
        if not collect:
            gc.disable()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # Or a killed worker's port would stay taken.
        job()
    finally:
        os._exit(0)
