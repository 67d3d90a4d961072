"""A worker's memory, and its time to start."""

import tempfile
from collections.abc import Iterator
from statistics import median
from typing import Any

import psutil

from benchmarks.harness import Row, empty_caches, market, peak_megabytes, ratio_row, seconds
from benchmarks.servers import DEFAULTS, deployed, send, until_read
from tests.support.tools import eventually


def memory() -> Iterator[Row]:
    """The whole resident size: after a first start, and while eleven million bars stream in."""
    with deployed() as deployment, tempfile.TemporaryDirectory() as cache:
        at_rest = []
        for _ in range(2):
            for earlier in deployment.workers:
                earlier.terminate()
            worker = deployment.start(*DEFAULTS, env=empty_caches(cache)).until_ready()
            process = psutil.Process(worker.child.process.pid)
            at_rest.append(process.memory_info().rss / 1e6)
        batches = market(10_000, 1100)
        sizes, count = [], 0
        while part := [bars for _, bars in zip(range(10), batches, strict=False)]:
            count += send(deployment, part)
            sizes.append(process.memory_info().rss / 1e6)
        until_read(worker, count)
        peak = max(*sizes, peak_megabytes(process))
    early, late = median(sizes[5:15]), median(sizes[-10:])
    yield ratio_row(
        "Resident memory at rest, after compiling", at_rest[0], at_rest[1], "MB", "warm cache"
    )
    yield Row("Peak resident memory, 10,000 symbols", f"{peak:.0f} MB")
    yield ratio_row("Resident memory after ten million bars", late, early, "MB", "early")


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
    yield Row("Start to /healthz, warm cache", f"{took:.1f} s")
