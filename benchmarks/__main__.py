import os
import platform
import sys
from collections.abc import Callable, Iterable

# One core for everything that is compared. This must come before NumPy and TensorFlow load.
for _pool in ("OMP", "OPENBLAS", "TF_NUM_INTRAOP", "TF_NUM_INTEROP"):
    os.environ[f"{_pool}_THREADS" if _pool.startswith("TF") else f"{_pool}_NUM_THREADS"] = "1"

from benchmarks import (  # noqa: E402
    checkpoints,
    core,
    curves,
    data_sets,
    files,
    footprint,
    latency,
    paging,
    throughput,
    watch,
)
from benchmarks.harness import Row, cpu_seconds  # noqa: E402

BENCHMARKS: dict[str, Callable[[], Iterable[Row]]] = {
    "engine": core.engine_against_river,
    "networks": core.networks_against_keras,
    "scale": core.scale,
    "checkpoints": checkpoints.against_a_copy,
    "throughput": throughput.throughput,
    "replay": throughput.replay,
    "workers": throughput.workers,
    "formats": throughput.formats,
    "latency": latency.latency,
    "webhook": latency.webhook,
    "burst": latency.burst,
    "memory": footprint.memory,
    "start": footprint.start,
    "watch": watch.live,
    "month": watch.month,
    "first": files.first_scan,
    "file": files.large_file,
    "files": data_sets.many_files,
    "rows": data_sets.many_rows,
    "messages": paging.messages,
    "pager": paging.memory,
    "market": paging.market,
    "curves": curves.checking,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"unknown benchmark {unknown.pop()}: use {', '.join(BENCHMARKS)}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
print("| What | Measured | Baseline | Ratio | CPU stolen |\n" + "|---" * 5 + "|")
for _name in sys.argv[1:] or BENCHMARKS:
    _before, _rows = cpu_seconds(), list(BENCHMARKS[_name]())
    _stolen, _total = (now - then for now, then in zip(cpu_seconds(), _before, strict=True))
    for _row in _rows:
        print(f"{_row} {_stolen / _total:.0%} |", flush=True)
