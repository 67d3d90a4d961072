"""A worker's memory, and its time to start."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.harness import Row, empty_caches, market, seconds
from benchmarks.servers import DEFAULTS, deployed, send, until_read
from tests.support.tools import eventually


def memory() -> Iterator[Row]:
    """From a first start with nothing cached, and while eleven million bars stream in."""
    with deployed() as deployment, tempfile.TemporaryDirectory() as cache:
        worker = deployment.start(*DEFAULTS, env=empty_caches(cache))
        process, batches = psutil.Process(worker.child.process.pid), market(10_000, 1100)
        starting = 0.0
        while worker.get("/readyz")[0] != 200:
            worker.child.check()
            starting = max(starting, _with_children(process))
            time.sleep(0.05)
        sizes, count = [], 0
        while part := [bars for _, bars in zip(range(10), batches, strict=False)]:
            count += send(deployment, part)
            sizes.append(process.memory_info().rss / 1e6)
        until_read(worker, count)
        status = Path(f"/proc/{process.pid}/status")
        peak = max(sizes)
        if status.exists():
            peak = int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    early, late = median(sizes[5:15]), median(sizes[-10:])
    measured, most = f"running {peak:.0f} MB; compiling {starting:.0f}", max(peak, starting)
    yield Row(
        "Peak memory, 10,000 symbols", measured, "–", f"{most:.0f} MB", "≤ 300 MB", most <= 300
    )
    growth = late / early
    yield Row(
        "Memory after ten million bars",
        f"{late:.0f} MB",
        f"early {early:.0f} MB",
        f"{growth:.2f} ×",
        "≤ 1.05 ×",
        growth <= 1.05,
    )


def _with_children(process: psutil.Process) -> float:
    """Megabytes: all of its resident size, and what its children do not share with it."""
    total = process.memory_info().rss
    for child in process.children():
        with suppress(psutil.Error):
            total += child.memory_full_info().uss
    return float(total / 1e6)


def start() -> Iterator[Row]:
    def once(deployment: Any) -> float:
        def wait() -> None:
            worker = deployment.start()
            eventually(lambda: worker.get("/healthz")[0] == 200)

        took = seconds(wait)
        deployment.workers[-1].until_ready().terminate()
        return took

    with deployed() as deployment:
        took = median([once(deployment) for _ in range(4)][1:])
    yield Row("Start to /healthz, warm cache", f"{took:.1f} s", "–", "–", "≤ 3 s", took <= 3)
