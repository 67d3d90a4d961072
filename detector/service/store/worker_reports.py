"""Each worker's status report, shared through the store so that any one can show them all."""

from collections.abc import Sequence

import msgspec

FRESH_SECONDS = 5
"""A worker whose report is older counts as gone."""


class Report(msgspec.Struct, kw_only=True):
    worker: str
    waiting_for: list[str] = []
    partitions: list[int] = []
    bars_per_second: float = 0.0
    lag: int = 0
    symbols: int = 0
    warming: int = 0
    stale: int = 0
    rejected: int = 0
    outside_hours: int = 0
    market_open: bool = False
    silence_seconds: int = 0
    stale_symbols: list[str] = []
    warming_symbols: list[str] = []
    troubles: list[str] = []
    """Why most of what arrives cannot be judged, or people do not hear, each with its remedy."""
    warnings: list[str] = []
    """What needs seeing to, though bars are judged."""
    silent: dict[str, int] = {}
    """For each calendar that it has symbols of: the seconds of an open market's silence, once that
    is too long, and otherwise 0."""
    delay: float = 0.0
    """Seconds by which its feed is behind the market, by the plan."""
    last_bar_at: dict[str, float] = {}
    """For each calendar that it has judged a bar of: when, in seconds since the epoch."""


def silences(workers: Sequence[Report]) -> dict[str, int]:
    """The seconds of each open market that no worker has heard from for too long."""
    names = sorted({name for worker in workers for name in worker.silent})
    least = {n: min(worker.silent[n] for worker in workers if n in worker.silent) for n in names}
    return {name: seconds for name, seconds in least.items() if seconds}


def problems(workers: list[Report]) -> list[str]:
    """Everything that keeps bars from being judged, over all workers."""
    found = [text for worker in workers for text in (*worker.waiting_for, *worker.troubles)]
    for name, seconds in silences(workers).items():
        found.append(f"no bar for {round(seconds / 60)} minutes of trading at {name}")
    return list(dict.fromkeys(found)) if workers else ["no worker has reported in the last seconds"]


def warnings(workers: list[Report]) -> list[str]:
    return list(dict.fromkeys(text for worker in workers for text in worker.warnings))
