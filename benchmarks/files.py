"""`scan` on a large file, against pandas merely reading it."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row
from jumpwatch.demo.processes import jumpwatch_command

_PANDAS = "import sys, pandas as pd; pd.to_datetime(pd.read_csv(sys.argv[1])['time'], utc=True)"


def _cost(command: list[str]) -> tuple[float, float]:
    """Seconds, and peak resident megabytes."""
    began = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 976)


def large_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bars.csv")
        market = "--market", "realistic", "--set", "missing_rate=0", "--out", path
        _cost(jumpwatch_command("simulate", *market))
        _cost(jumpwatch_command("scan", path))
        _cost(jumpwatch_command("simulate", *market, "--symbols", 100, "--bars", 100_000))
        theirs, _ = _cost([sys.executable, "-c", _PANDAS, str(path)])
        ours, peak = _cost(jumpwatch_command("scan", path))
        _, peak_with_scores = _cost(jumpwatch_command("scan", path, "--scores", os.devnull))
    what, ratio = "`scan` of ten million rows", ours / theirs
    yield Row(
        what, f"{ours:.1f} s", f"pandas {theirs:.1f} s", f"{ratio:.2f} ×", "≤ 3 ×", ratio <= 3
    )
    measured = f"{peak:.0f} MB; {peak_with_scores:.0f} with `--scores`"
    yield Row("Its peak memory", measured, "–", "–", "≤ 1 GB", max(peak, peak_with_scores) <= 1000)
