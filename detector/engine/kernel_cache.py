"""Gets the kernels into Numba's cache: here, with a note on the wait, or in a child process."""

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numba
from numba.core import event

from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.jit.dispatchers import Missing, interpreting

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

COMPILING = "compiling the detector for this processor: about a minute, once after an install"
IN_BACKGROUND = "compiling the detector in the background: about a minute, once after an install"
MOST_INTERPRETED = 10_000
"""Rows, or a fifth as many if each goes to the networks. With more, the engine uses a second
thread, which would wait for the compiler anyway."""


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


@contextmanager
def kernels_for(rows: int, engines: Sequence[Engine], say: Callable[[str], None]) -> Iterator[None]:
    """Around a scan. A small one interprets what is not cached, and then has a child compile it."""
    most = MOST_INTERPRETED / (5 if any(each.config.score_all for each in engines) else 1)
    if rows > most or os.environ.get("JUMPWATCH_WAIT_FOR_COMPILER") or not fcntl:
        for engine in engines:
            load_kernels(engine, say)
        yield
        return
    with interpreting() as missing:
        for engine in engines:
            engine.compile()
        yield
    with suppress(OSError):
        if child := start_compiler(missing):
            threading.Thread(target=child.wait, daemon=True).start()
            say(IN_BACKGROUND)


def missing_kernels(engine: Engine) -> list[Missing]:
    with interpreting() as missing:
        engine.compile()
    return missing


def start_compiler(missing: list[Missing]) -> subprocess.Popen[bytes] | None:
    """A detached child, if it has anything to cache. Raises BlockingIOError while another runs."""
    if not missing or not (folder := _cache_folder()):
        return None
    with tempfile.TemporaryFile() as work, ExitStack() as stack:
        locks = []
        if fcntl:  # The child inherits the lock, so it is held until the child ends in any way.
            locks.append(os.open(folder, os.O_RDONLY))
            stack.callback(os.close, locks[0])
            fcntl.flock(locks[0], fcntl.LOCK_EX | fcntl.LOCK_NB)
        pickle.dump(missing, work)
        work.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=work,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=locks,
            start_new_session=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )


def _cache_folder() -> str | None:
    """That of the engine's kernels, if Numba finds one that it can write to."""
    with suppress(RuntimeError):
        return str(numba.njit(cache=True)(_cache_folder).stats.cache_path)
    return None


if __name__ == "__main__":
    for module, name, types in pickle.load(sys.stdin.buffer):
        getattr(importlib.import_module(module), name).compile(types)
