"""The time from a bar to its event."""

import asyncio
import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row
from benchmarks.servers import DEFAULTS, WARM, deployed, send, until_read
from jumpwatch.demo.processes import Child, jumpwatch_command, running
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.times import format_time
from jumpwatch.replay.kafka.producer import bar_producer
from jumpwatch.replay.markets.simulation import Simulation
from tests.support.receivers import HttpReceiver
from tests.support.tools import eventually

Arrivals = Callable[[], list[tuple[float, dict[str, Any]]]]
"""Gives each event that has arrived, after the moment when it did."""


@contextmanager
def _arrivals(deployment: Any) -> Iterator[Arrivals]:
    """At a blocked reader of the Redis stream."""
    client, done = deployment.redis.client, threading.Event()
    found: list[tuple[float, list[Any]]] = []
    newest = client.xrevrange("jumpwatch:events", count=1)

    def read(after: bytes) -> None:
        while not done.is_set():
            for _, entries in client.xread({"jumpwatch:events": after}, block=200):
                found.append((time.time(), entries))
                after = entries[-1][0]

    reader = threading.Thread(target=read, args=[newest[0][0] if newest else b"0"])
    reader.start()
    try:
        yield lambda: [(at, json.loads(f[b"event"])) for at, entries in found for _, f in entries]
    finally:
        done.set()
        reader.join()


@contextmanager
def _posts(deployment: Any) -> Iterator[Arrivals]:
    """At a webhook behind `notify`."""
    with HttpReceiver() as hook, tempfile.TemporaryDirectory() as folder:
        command = jumpwatch_command(
            "notify", "--redis", deployment.redis.url, "--webhook", hook.url
        )
        with running(Child(command, Path(folder, "notify.log"))) as notifier:
            eventually(lambda: "following" in notifier.log.read_text())
            yield lambda: [(post.at, post.body) for post in hook.posts]


def _delays(listen: Callable[[Any], AbstractContextManager[Arrivals]]) -> list[float]:
    """10,000 symbols, 100 bars every 10 ms for 40 s: the milliseconds to each provisional alert."""
    settings = {"missing_rate": "0"}
    simulation = Simulation(market="realistic", symbols=10_000, bars=WARM + 40, settings=settings)
    steps = [chunk.bars for chunk in simulation.chunks(10_000)]
    sent: dict[tuple[str, int], float] = {}

    async def stream(deployment: Any) -> None:
        async with bar_producer(deployment.kafka, deployment.topic) as producer:
            began = time.time()
            for tick in range(40 * 100):
                await asyncio.sleep(began + tick / 100 - time.time())
                bars = steps[WARM + tick // 100][tick % 100 * 100 :][:100]
                sent[format_time(int(bars.time[0])), tick % 100] = time.time()
                await producer.send(bars)

    with deployed() as deployment:
        worker = deployment.start(*DEFAULTS).until_ready()
        deployment.until_checkpointed(send(deployment, steps[:WARM]))
        with listen(deployment) as found:
            asyncio.run(stream(deployment))
            until_read(worker, len(steps) * 10_000)
            time.sleep(2)
    return [
        1000 * (at - sent[event["time"], int(event["symbol"][3:]) // 100])
        for at, event in found()
        if event["status"] == "provisional"
    ]


def _latency_row(what: str, delays: list[float]) -> Row:
    middle, tail = np.quantile(delays, [0.5, 0.99])
    measured = f"p50 {middle:.0f} ms, p99 {tail:.0f} ms, of {len(delays):,} alerts"
    return Row(f"{what} at 10,000 bars/s", measured)


def latency() -> Iterator[Row]:
    yield _latency_row("Bar to event", _delays(_arrivals))


def webhook() -> Iterator[Row]:
    yield _latency_row("Bar to webhook", _delays(_posts))


def burst() -> Iterator[Row]:
    simulation = Simulation(market="bates", symbols=10_000, bars=WARM + 1).without_jumps()
    *steps, last = (chunk.bars for chunk in simulation.chunks(10_000))
    with deployed() as deployment:
        worker = deployment.start(*DEFAULTS).until_ready()
        deployment.until_checkpointed(send(deployment, steps))
        before = worker.metric("events_total", status="provisional")
        began = time.time()
        send(deployment, [Bars(last.symbol, last.time, last.close * 1.08)])
        worker.until(lambda: worker.metric("events_total", status="provisional") >= before + 10_000)
        eventually(lambda: worker.metric("events_total", kind="market"))
        entries = deployment.redis.client.xrevrange("jumpwatch:events", count=2)
    whole, took = (int(entry.split(b"-")[0]) / 1000 - began for entry, _ in entries)
    yield Row("10,000 symbols jump at once", f"all published in {took:.2f} s")
    yield Row("Their market event", f"published in {whole:.2f} s")
