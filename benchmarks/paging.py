"""What it costs to decide what a person hears."""

import io
import subprocess
import tempfile
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import msgspec
import numpy as np

from benchmarks.harness import Row, ratio_row, seconds
from jumpwatch.demo.processes import jumpwatch_command
from jumpwatch.detector.engine.belief import PROBATION
from jumpwatch.detector.engine.market_returns import PagePart, page_parts
from jumpwatch.detector.events import Event
from jumpwatch.detector.filters import EventFilter
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import Templates
from jumpwatch.scanning.messages import MessageScan
from tests.support.markets import engine, shocked
from tests.support.shocks import shock, verdict

_SYMBOLS, _BARS_A_DAY, _ALERTS_A_BAR = 10_000, 720, 10


def messages() -> Iterator[Row]:
    def took(*arguments: object) -> float:
        command = jumpwatch_command(*arguments)
        return seconds(partial(subprocess.run, command, capture_output=True, check=True))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bars.csv")
        took("simulate", "--market", "realistic", "--symbols", 50, "--bars", 19_500, "--out", path)
        scan = "scan", path, "--format", "jsonl"
        turns = [(took(*scan, "--messages", "--budget", 5), took(*scan)) for _ in range(6)][1:]
    ours, plain = (median(side) for side in zip(*turns, strict=True))
    yield Row("`scan --messages`", f"{ours:.1f} s", f"`scan`: {plain:.1f}", ours / plain)


def market() -> Iterator[Row]:
    """The bar in which all of a large market falls, with and without its returns."""
    detector, spool = engine(), io.BytesIO()
    outcome = detector.push(shocked(_SYMBOLS, _SYMBOLS, at=190, length=191))
    parts = list(page_parts(outcome, detector.config))
    last = [event for event in outcome.events if event.time == outcome.events[-1].time]

    def took(pages: list[PagePart]) -> float:
        scan = MessageScan(Pager(Templates("http://localhost/"), EventFilter(), 5), spool)
        spool.seek(0)
        scan.add_events(last)
        scan.add_parts(pages)
        return 1000 * seconds(lambda: list(scan.messages()))

    ours, plain = map(median, zip(*[(took(parts), took([])) for _ in range(5)], strict=True))
    yield ratio_row("The message when 10,000 symbols fall", ours, plain, "ms", "with no market")


def memory() -> Iterator[Row]:
    pager, rng = Pager(Templates("http://localhost/"), EventFilter(), 5), np.random.default_rng(0)
    sizes, waiting = [], deque[list[Event]]([[]] * PROBATION)

    def kilobytes(bar: int, symbols: list[int]) -> float:
        """Measured at every 72nd bar."""
        alerts = [shock(f"S{n}", bar, 0.01 * (1 + rng.pareto(3.5))) for n in symbols]
        waiting.append(alerts)
        list(pager.replay([*alerts, *map(verdict, waiting.popleft())]))
        return len(msgspec.json.encode(pager.state)) / 1000 if bar % 72 == 0 else 0

    for bar in range(20 * _BARS_A_DAY):
        sizes.append(kilobytes(bar, rng.choice(_SYMBOLS, _ALERTS_A_BAR).tolist()))
    early, late = (max(sizes[day * _BARS_A_DAY :][:_BARS_A_DAY]) for day in (9, 19))
    yield ratio_row("A pager's state at 10,000 symbols, on day 20", late, early, "KB", "day 10")
    yield Row("After all jump at once", f"{kilobytes(len(sizes), [*range(_SYMBOLS)]):,.0f} KB")
