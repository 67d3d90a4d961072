"""`scan` on a large file, against pandas merely reading it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.harness import Row
from jumpwatch.demo.processes import jumpwatch_command

_PANDAS = "import sys, pandas as pd; pd.to_datetime(pd.read_csv(sys.argv[1])['time'], utc=True)"
# A child starts with its parent's peak memory, so a small process stands between the two.
_METER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _cost(command: list[str]) -> tuple[float, float]:
    """Seconds, and peak resident megabytes."""
    took, peak = subprocess.check_output([sys.executable, "-c", _METER, *command]).split()
    return float(took), int(peak) / (1e6 if sys.platform == "darwin" else 976)


def large_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bars.csv")
        market = "--market", "realistic", "--set", "missing_rate=0", "--out", path
        _cost(jumpwatch_command("simulate", *market))
        _cost(jumpwatch_command("scan", path))
        _cost(jumpwatch_command("simulate", *market, "--symbols", 100, "--bars", 100_000))
        commands = [sys.executable, "-c", _PANDAS, str(path)], jumpwatch_command("scan", path)
        turns = [[_cost(command) for command in commands] for _ in range(3)]
        _, peak_with_scores = _cost(jumpwatch_command("scan", path, "--scores", os.devnull))
    theirs, ours = (median(turn[side][0] for turn in turns) for side in (0, 1))
    peak = max(turn[1][1] for turn in turns)
    what, ratio = "`scan` of ten million rows", ours / theirs
    yield Row(
        what, f"{ours:.1f} s", f"pandas {theirs:.1f} s", f"{ratio:.2f} ×", "≤ 3 ×", ratio <= 3
    )
    measured = f"{peak:.0f} MB; {peak_with_scores:.0f} with `--scores`"
    yield Row("Its peak memory", measured, "–", "–", "≤ 1 GB", max(peak, peak_with_scores) <= 1000)
