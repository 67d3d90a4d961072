"""What the benchmarks share."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.shipped import load_model


@dataclass(frozen=True)
class Row:
    what: str
    measured: str
    baseline: str = "–"
    ratio: float | None = None

    def __str__(self) -> str:
        ratio = "–" if self.ratio is None else f"{self.ratio:.2f} ×"
        return f"| {self.what} | {self.measured} | {self.baseline} | {ratio} |"


def ratio_row(what: str, ours: float, theirs: float, unit: str, baseline: str) -> Row:
    return Row(what, f"{ours:,.0f} {unit}", f"{baseline}: {theirs:,.0f}", ours / theirs)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def cpu_seconds() -> tuple[float, float]:
    """Those that a virtual machine's host gave to others, and all. Stolen time spoils latency."""
    times = psutil.cpu_times()
    return getattr(times, "steal", 0.0), sum(times)


def peak_megabytes(process: psutil.Process) -> float:
    """Resident. Where the system does not keep the peak, the present size."""
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss / 1e6
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def market(symbols: int, bars: int, batch: int = 20_000) -> Iterator[Bars]:
    """The realistic market, whose heavy tails send the networks as much work as real bars do."""
    simulation = Simulation(market="realistic", symbols=symbols, bars=bars, seed=5)
    for chunk in simulation.chunks(batch):
        for start in range(0, len(chunk.bars), batch):
            yield chunk.bars[start : start + batch]


def default_engine() -> Engine:
    return Engine(EngineConfig(), load_model())


def empty_caches(folder: str) -> dict[str, str]:
    """The environment of a start just after an install."""
    return {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
