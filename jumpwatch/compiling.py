"""A first start: a child process compiles the kernels, and a small scan does not wait for it."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.kernel_cache import cache_folder, load_kernels
from jumpwatch.detector.jit.dispatchers import interpreting
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.shipped import load_model

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

IN_BACKGROUND = "compiling the detector in the background: about a minute, once after an install"
MOST_INTERPRETED = 10_000
"""Rows, or a fifth as many if each goes to the networks. With more, the engine uses a second
thread, which would wait for the compiler anyway."""


@contextmanager
def kernels_for(rows: int, engines: Sequence[Engine], say: Callable[[str], None]) -> Iterator[None]:
    """Around a scan. A small one interprets what is not cached, and then has a child compile it."""
    most = MOST_INTERPRETED / (5 if any(each.config.score_all for each in engines) else 1)
    learned = any(stage.family for each in engines for stage in each.detectors.active)
    if rows > most or learned or os.environ.get("JUMPWATCH_WAIT_FOR_COMPILER") or not fcntl:
        for engine in engines:
            load_kernels(engine, say)
        yield
        return
    with interpreting() as missing:
        for engine in engines:
            engine.compile()
        yield
    with suppress(OSError):
        if missing and (child := start_compiler(engines[0].config)):
            threading.Thread(target=child.wait, daemon=True).start()
            say(IN_BACKGROUND)


def start_compiler(config: EngineConfig) -> subprocess.Popen[bytes] | None:
    """A detached child, if there is a cache to fill. Raises BlockingIOError while another runs."""
    if not (folder := cache_folder()):
        return None
    if METHODS[config.method].family:  # The child has only the shipped model.
        config = replace(config, method=EngineConfig.method)
    with ExitStack() as stack:
        locks = []
        if fcntl:  # The child inherits the lock, so it is held until the child ends in any way.
            locks.append(os.open(folder, os.O_RDONLY))
            stack.callback(os.close, locks[0])
            fcntl.flock(locks[0], fcntl.LOCK_EX | fcntl.LOCK_NB)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, json.dumps(asdict(config))],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=locks,
            start_new_session=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )


if __name__ == "__main__":
    Engine(EngineConfig(**json.loads(sys.argv[1])), load_model()).compile()
