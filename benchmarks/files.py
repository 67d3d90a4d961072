"""`scan` on a large file against pandas merely reading it, and on its first start."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.harness import Row, empty_caches
from jumpwatch.demo.processes import jumpwatch_command
from tests.support.tools import until_compiled

_PANDAS = "import sys, pandas as pd; pd.to_datetime(pd.read_csv(sys.argv[1])['time'], utc=True)"
# A child starts with its parent's peak memory, so a small process stands between the two.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_maxrss, used.ru_utime + used.ru_stime)
"""


class Cost(NamedTuple):
    seconds: float
    peak: float
    """Resident megabytes."""
    cpu: float


def cost(command: list[str], **variables: str) -> Cost:
    env = os.environ | {"JUMPWATCH_WAIT_FOR_COMPILER": "1"} | variables
    output = subprocess.check_output([sys.executable, "-c", _METER, *command], env=env)
    took, peak, cpu = output.split()
    return Cost(float(took), int(peak) / (1e6 if sys.platform == "darwin" else 976), float(cpu))


def large_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bars.csv")
        market = "--market", "realistic", "--set", "missing_rate=0", "--out", path
        cost(jumpwatch_command("simulate", *market))
        cost(jumpwatch_command("scan", path))
        cost(jumpwatch_command("simulate", *market, "--symbols", 100, "--bars", 100_000))
        commands = (
            [sys.executable, "-c", _PANDAS, str(path)],
            *(jumpwatch_command(name, path) for name in ("scan", "daily")),
        )
        turns = [[cost(command) for command in commands] for _ in range(5)]
        peak_with_scores = cost(jumpwatch_command("scan", path, "--scores", os.devnull)).peak
    theirs, ours, daily = (median(turn[side][0] for turn in turns) for side in range(3))
    peak = max(turn[1][1] for turn in turns)
    yield Row("`scan` of ten million rows", f"{ours:.1f} s", f"pandas: {theirs:.1f}", ours / theirs)
    yield Row("`daily` of the same", f"{daily:.1f} s", f"`scan`: {ours:.1f}", daily / ours)
    yield Row("Its peak memory", f"{peak:.0f} MB; {peak_with_scores:.0f} with `--scores`")


def first_scan() -> Iterator[Row]:
    """The README's, with nothing cached and then warm, and one that waits for the compiler."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        market = "--symbols", 2, "--bars", 1000, "--set", "jumps_per_year=100"
        cost(jumpwatch_command("simulate", *market, "--out", path := Path(folder, "bars.csv")))
        scan = partial(cost, jumpwatch_command("scan", path))
        first = scan(**empty_caches(folder), JUMPWATCH_WAIT_FOR_COMPILER="").seconds
        until_compiled(folder)
        turns = [scan(**empty_caches(folder)) for _ in range(3)]
        compiling = scan(**empty_caches(folder) | {"NUMBA_CACHE_DIR": other}).cpu
    warm = median(turn.seconds for turn in turns)
    what = "The first `scan` after an install"
    yield Row(what, f"{first:.1f} s", f"warm: {warm:.1f}", first / warm)
    yield Row("The whole compilation", f"{compiling - median(t.cpu for t in turns):.0f} CPU s")
