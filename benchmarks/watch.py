"""`watch` with 500 symbols: at the market's pace, and over a simulated month."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import psutil

from benchmarks.harness import Row, empty_caches, peak_megabytes, ratio_row, seconds
from benchmarks.piped_watch import SYMBOLS, packed
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.times import MINUTE, parse_time
from jumpwatch.replay.markets.simulation import Simulation
from tests.support.markets import joined
from tests.support.receivers import HttpReceiver
from tests.support.vendors import BinanceServer
from tests.support.watching import Watching

_DAY, _PACED, _QUICK = 1440, 4, 120
"""Minutes: in a day; streamed at the market's pace; and streamed one a second."""


def _market(minutes: int) -> Iterator[Bars]:
    """Binance leaves out no minute. A bar that lacks its last would wait for the next."""
    simulation = Simulation(
        market="realistic",
        symbols=len(SYMBOLS),
        bars=minutes,
        interval="1m",
        calendar="24/7",
        settings={"missing_rate": "0"},
    )
    for chunk in simulation.chunks(30 * len(SYMBOLS)):
        names = [SYMBOLS[int(name.removeprefix("SIM"))] for name in chunk.bars.symbol]
        yield replace(chunk.bars, symbol=names)


def _cpu(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def live() -> Iterator[Row]:
    """The real command after an install, against an imitation of Binance with its rate limit."""
    known = 5 * _DAY - _PACED - _QUICK
    bars = joined(_market(5 * _DAY))
    bars = replace(bars, time=bars.time + (time.time_ns() // MINUTE - 2) * MINUTE - bars.time[-1])
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        server = stack.enter_context(BinanceServer(bars, known))
        rig = stack.enter_context(Watching(Path(folder), server))
        watch = rig.start("binance", "--top", len(SYMBOLS), env=empty_caches(folder))
        process = psutil.Process(watch.child.process.pid)
        while not server.requests:
            watch.child.check()
            time.sleep(0.1)
        began = time.monotonic()
        while watch.get("/readyz")[0] != 200:
            watch.child.check()
            time.sleep(0.5)
        warm_up = time.monotonic() - began
        rig.until_sent(watch)

        began, used = time.monotonic(), _cpu(process)
        for tick in range(1, 30 * _PACED + 1):  # Binance sends each open candle every 2 s.
            time.sleep(max(began + 2 * tick - time.monotonic(), 0))
            server.stream_unfinished() if tick % 30 else server.stream(server.known + 1)
        share = (_cpu(process) - used) / (time.monotonic() - began)

        closed_at = {}
        for _ in range(_QUICK):
            closed_at[int(server.times[server.known]) + MINUTE] = time.time()
            time.sleep(max(1 - seconds(lambda: server.stream(server.known + 1)), 0))
        rig.until_sent(watch)
        peak = peak_megabytes(process)
        posts = [
            (post.at, parse_time(post.body["as_of"]))
            for post in rig.hook.posts
            if "as_of" in post.body
        ]
        delays = [1000 * (at - closed_at[close]) for at, close in posts if close in closed_at]
    yield Row("`watch`, 500 symbols: warming up on five days", f"{warm_up:.0f} s")
    yield Row("Its peak resident memory, from a first start", f"{peak:.0f} MB")
    yield Row("Its CPU time at the market's pace", f"{share:.1%} of a core")
    spread = f"p50 {median(delays):.0f} ms, at most {max(delays):.0f} ms, of {len(delays):,} events"
    yield Row("Its time from a closed bar to a webhook", spread)


def month() -> Iterator[Row]:
    """The same command, with a pipe in place of the websocket, as fast as it goes."""
    days: list[tuple[float, float, float]] = []
    with tempfile.TemporaryDirectory() as folder, HttpReceiver() as hook, HttpReceiver() as person:
        given = (
            "watch",
            "binance",
            "*",
            "--url",
            "ws://127.0.0.1:1",
            "--data",
            folder,
            "--port",
            "0",
            "--log-level",
            "warning",
        )
        targets = "--webhook", hook.url, "--to", person.apprise
        command = [sys.executable, "-m", "benchmarks.piped_watch", *given, *targets]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as child:
            assert child.stdin
            process = psutil.Process(child.pid)
            start = None
            for bars in _market(31 * _DAY):
                child.stdin.write(packed(bars))
                start = start or bars.time[0]
                if (bars.time[-1] - start) // MINUTE + 1 >= (len(days) + 1) * _DAY:
                    size = sum(file.stat().st_size for file in Path(folder).iterdir())
                    days.append((process.memory_info().rss / 1e6, _cpu(process), size / 1e6))
            peak = peak_megabytes(process)
    memory, used, sizes = np.array(days).T
    costs = 1000 * np.diff(used)
    early, late = slice(3, 10), slice(-7, None)
    what = "`watch` over a month: resident memory in its last week"
    yield ratio_row(what, median(memory[late]), median(memory[early]), "MB", "days 4 to 10")
    yield Row("Its peak", f"{peak:.0f} MB")
    yield ratio_row(
        "Its CPU time for a day", median(costs[late]), median(costs[early]), "ms", "days 4 to 10"
    )
    yield ratio_row("Its folder on day 31", sizes[-1], sizes[14], "MB", "day 15")
