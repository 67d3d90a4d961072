"""The whole path: a real worker process between Apache Kafka and an append-only Redis."""

import asyncio
import atexit
import json
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil
from aiokafka import AIOKafkaConsumer, TopicPartition

from benchmarks.harness import Row, market, ratio_row, seconds
from detector.bars import Bars
from detector.service.connections import started
from detector.service.memory import settle_memory
from detector.times import format_time
from replay.markets.simulation import Simulation
from replay.producer import bar_producer
from tests.support.deployment import Deployment
from tests.support.servers import ApacheKafka, RedisServer
from tests.support.tools import eventually, run_cli

_DEFAULTS = ("--checkpoint-every", 5, "--session-timeout", 10)
_WARM = 60


@cache
def _broker() -> Any:
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(
        ApacheKafka(Path(stack.enter_context(tempfile.TemporaryDirectory())))
    )


@contextmanager
def _deployment() -> Iterator[Any]:
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder)) as redis,
        Deployment(_broker().address, redis, Path(folder)) as deployment,
    ):
        yield deployment


def _send(deployment: Any, batches: Iterator[Bars] | list[Bars]) -> int:
    async def produce() -> int:
        async with bar_producer(deployment.kafka, deployment.topic) as producer:
            for bars in batches:
                await producer.send(bars)
            return producer.sent

    return asyncio.run(produce())


def _until_read(worker: Any, count: int) -> None:
    while worker.metric("messages_total") < count:
        worker.child.check()
        time.sleep(0.5)


def throughput() -> Iterator[Row]:
    """Both read the same backlog. The worker's CPU time includes its checkpoints."""
    with _deployment() as deployment:
        _send(deployment, market(100, 3000))  # Warms the broker's JIT.
    with _deployment() as deployment:
        worker = deployment.start(*_DEFAULTS).until_ready()
        process = psutil.Process(worker.child.process.pid)
        process.suspend()
        options = ["--kafka", deployment.kafka.servers, "--topic", deployment.topic]
        size = ["--market", "realistic", "--symbols", 5000, "--bars", 1200]
        run_cli("simulate", "--market", "realistic", "--out", "-")
        began = time.perf_counter()
        count = int(run_cli("replay", *options, *size).stderr.split()[1].replace(",", ""))
        rate = count / (time.perf_counter() - began)
        before = sum(process.cpu_times()[:2])
        process.resume()
        deployment.until_checkpointed(count)
        ours = count / (sum(process.cpu_times()[:2]) - before)
        theirs = count / asyncio.run(_bare_loop(deployment, count))
    yield ratio_row(
        "Kafka to Redis, checkpoints on", ours, theirs, "messages/CPU s", "bare getmany", 0.5
    )
    yield Row(
        "`replay`, start-up included", f"{rate:,.0f} bars/s", "–", "–", "≥ 250,000", rate >= 250_000
    )


async def _bare_loop(deployment: Any, count: int) -> float:
    """It gets the worker's memory settings, which speed it up."""
    client = AIOKafkaConsumer(**deployment.kafka.client_options(), auto_offset_reset="earliest")
    settle_memory()
    async with started(client, deployment.kafka):
        client.assign([TopicPartition(deployment.topic, n) for n in range(deployment.partitions)])
        began = time.process_time()
        while count > 0:
            count -= sum(
                map(len, (await client.getmany(timeout_ms=100, max_records=20_000)).values())
            )
        return time.process_time() - began


@contextmanager
def _arrivals(deployment: Any) -> Iterator[list[tuple[float, list[Any]]]]:
    """When a blocked reader got each group of new entries."""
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
        yield found
    finally:
        done.set()
        reader.join()


def latency() -> Iterator[Row]:
    """10,000 symbols, 100 bars every 10 ms for 40 s. It counts each provisional alert."""
    settings = {"missing_rate": "0"}
    simulation = Simulation(market="realistic", symbols=10_000, bars=_WARM + 40, settings=settings)
    steps = [chunk.bars for chunk in simulation.chunks(10_000)]
    sent: dict[tuple[str, int], float] = {}

    async def stream(deployment: Any) -> None:
        async with bar_producer(deployment.kafka, deployment.topic) as producer:
            began = time.time()
            for tick in range(40 * 100):
                await asyncio.sleep(began + tick / 100 - time.time())
                bars = steps[_WARM + tick // 100][tick % 100 * 100 :][:100]
                sent[format_time(int(bars.time[0])), tick % 100] = time.time()
                await producer.send(bars)

    with _deployment() as deployment:
        worker = deployment.start(*_DEFAULTS).until_ready()
        deployment.until_checkpointed(_send(deployment, steps[:_WARM]))
        with _arrivals(deployment) as found:
            asyncio.run(stream(deployment))
            _until_read(worker, len(steps) * 10_000)
    events = ((at, json.loads(fields[b"event"])) for at, entries in found for _, fields in entries)
    delays = [
        1000 * (at - sent[event["time"], int(event["symbol"][3:]) // 100])
        for at, event in events
        if event["status"] == "provisional"
    ]
    middle, tail = np.quantile(delays, [0.5, 0.99])
    measured = f"p50 {middle:.0f} ms of {len(delays):,} alerts"
    yield Row(
        "Bar to event at 10,000 bars/s", measured, "–", f"p99 {tail:.0f} ms", "≤ 50 ms", tail <= 50
    )


def burst() -> Iterator[Row]:
    simulation = Simulation(market="bates", symbols=10_000, bars=_WARM + 1).without_jumps()
    *steps, last = (chunk.bars for chunk in simulation.chunks(10_000))
    with _deployment() as deployment:
        worker = deployment.start(*_DEFAULTS).until_ready()
        deployment.until_checkpointed(_send(deployment, steps))
        before = worker.metric("events_total", status="provisional")
        began = time.time()
        _send(deployment, [Bars(last.symbol, last.time, last.close * 1.08)])
        worker.until(lambda: worker.metric("events_total", status="provisional") >= before + 10_000)
        entry = deployment.redis.client.xrevrange("jumpwatch:events", count=1)[0][0]
    took = int(entry.split(b"-")[0]) / 1000 - began
    yield Row(
        "10,000 symbols jump at once", "all published", "–", f"{took:.2f} s", "≤ 1 s", took <= 1
    )


def memory() -> Iterator[Row]:
    """The worker's resident size while eleven million bars stream in."""
    with _deployment() as deployment:
        worker = deployment.start(*_DEFAULTS).until_ready()
        process, batches = psutil.Process(worker.child.process.pid), market(10_000, 1100)
        sizes, count = [], 0
        while part := [bars for _, bars in zip(range(10), batches, strict=False)]:
            count += _send(deployment, part)
            sizes.append(process.memory_info().rss / 1e6)
        _until_read(worker, count)
        status = Path(f"/proc/{process.pid}/status")
        peak = max(sizes)
        if status.exists():
            peak = int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    early, late = median(sizes[5:15]), median(sizes[-10:])
    yield Row("Peak memory, 10,000 symbols", f"{peak:.0f} MB", "–", "–", "≤ 400 MB", peak <= 400)
    growth = late / early
    yield Row(
        "Memory after ten million bars",
        f"{late:.0f} MB",
        f"early {early:.0f} MB",
        f"{growth:.2f} ×",
        "≤ 1.05 ×",
        growth <= 1.05,
    )


def start() -> Iterator[Row]:
    def once(deployment: Any) -> float:
        def wait() -> None:
            worker = deployment.start()
            eventually(lambda: worker.get("/healthz")[0] == 200)

        took = seconds(wait)
        deployment.workers[-1].until_ready().terminate()
        return took

    with _deployment() as deployment:
        took = median([once(deployment) for _ in range(4)][1:])
    yield Row("Start to /healthz, warm cache", f"{took:.1f} s", "–", "–", "≤ 3 s", took <= 3)
