"""What a test needs from the machine, and how it waits."""

import fcntl
import importlib
import itertools
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from jumpwatch.demo import processes
from jumpwatch.demo.processes import environment_without_settings, jumpwatch_command

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"


def missing(what):
    """Skip, except in CI, where everything must be installed."""
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"{what} is missing, and CI must have it")
    pytest.skip(f"{what} is not installed")


def tool(*names):
    return next(filter(None, map(shutil.which, names)), None) or missing(names[0])


def module(name):
    if importlib.util.find_spec(name) is None:
        missing(name)
    return importlib.import_module(name)


def shared(relative):
    """Real data has no licence to be in the project, so it may be absent, in CI too."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


# The system may give a port that it has just called free to anyone's outgoing connection, and so
# may it that of a server which is restarting. These lie below its range, apart for each process.
_PORTS = itertools.count(os.getpid() * 997)


def free_port():
    lane = int(os.environ.get("PYTEST_XDIST_WORKER", "gw8")[2:]) % 10
    for number in _PORTS:
        port = 20_000 + 1200 * lane + number % 1200
        if processes.free_port(port) == port:
            return port


def eventually(probe, seconds=150, what=None):
    """The first truthy result of `probe`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, what() if what else "the condition never held"
        time.sleep(0.05)
    return result


def until_compiled(cache):
    """Waits for the child that a first scan has left to fill this NUMBA_CACHE_DIR."""
    (folder,) = Path(cache).glob("engine_*")
    lock = os.open(folder, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    os.close(lock)


def run_cli(*arguments, env=None, check=True, **options):
    """The real command, in a process of its own."""
    result = subprocess.run(
        jumpwatch_command(*arguments),
        env=environment_without_settings() | (env or {}),
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )
    assert not check or result.returncode == 0, result.stderr
    return result
