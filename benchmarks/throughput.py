"""Messages for each second of the workers' CPU time, on a backlog."""

import asyncio
import time
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import psutil
from aiokafka import AIOKafkaProducer

from benchmarks.harness import Row, market, ratio_row
from benchmarks.quix import run_peer
from benchmarks.servers import DEFAULTS, WARM, deployed, send, until_read
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.service.access.kafka import started
from jumpwatch.shipped import load_model
from tests.support.formats import FORMATS, SchemaRegistry, written
from tests.support.markets import joined
from tests.support.tools import eventually, run_cli


def throughput() -> Iterator[Row]:
    """Both read the same backlog. The CPU time of each includes storing its state."""
    with deployed() as deployment:
        send(deployment, market(100, 3000))  # Warms the broker's JIT.
    yield _against_quix("Kafka to Redis", lambda: market(5000, 600))
    yield _against_quix("On closes alone", lambda: map(Bars.closes_only, market(5000, 600)))


def _against_quix(what: str, backlog: Callable[[], Iterator[Bars]]) -> Row:
    with deployed() as deployment:
        worker = deployment.start(*DEFAULTS).until_ready()
        process = psutil.Process(worker.child.process.pid)
        process.suspend()
        count, before = send(deployment, backlog()), _cpu_time([process])
        process.resume()
        deployment.until_checkpointed(count)
        ours = count / (_cpu_time([process]) - before)
        worker.terminate()
        textbook = Engine(EngineConfig(method="lm"), load_model())
        jumps, took = run_peer(deployment, count, textbook.config)
    events = (event for bars in backlog() for event in textbook.push(bars).events)
    expected = sum(event.kind == "jump" for event in events)
    assert abs(jumps - expected) <= expected / 100, f"the peer found {jumps} of {expected} jumps"
    return ratio_row(what, ours, count / took, "messages/CPU s", "Quix Streams")


def replay() -> Iterator[Row]:
    with deployed() as deployment:
        options = ["--kafka", deployment.kafka.servers, "--topic", deployment.topic]
        size = ["--market", "realistic", "--symbols", 5000, "--bars", 1200]
        run_cli("simulate", "--market", "realistic", "--out", "-")
        began = time.perf_counter()
        count = int(run_cli("replay", *options, *size).stderr.split()[1].replace(",", ""))
        rate = count / (time.perf_counter() - began)
    yield Row("`replay`, start-up included", f"{rate:,.0f} bars/s")


def workers() -> Iterator[Row]:
    """The same backlog, shared by a group that has settled before any of it is there."""
    rates = {}
    for size in (1, 2, 4):
        with deployed() as deployment:
            options = "--checkpoint-every", 5, "--session-timeout", 120
            group = [deployment.start(*options) for _ in range(size)]
            _until_shared(group, deployment.partitions)
            processes = [psutil.Process(each.child.process.pid) for each in group]
            for process in processes:
                process.suspend()
            count, before = send(deployment, market(5000, 600)), _cpu_time(processes)
            for process in processes:
                process.resume()
            deployment.until_checkpointed(count)
            rates[size] = count / (_cpu_time(processes) - before)
            assert sum(each.metric("messages_total") for each in group) == count
    for size in (2, 4):
        yield ratio_row(f"{size} workers", rates[size], rates[1], "messages/CPU s", "one")


def _until_shared(group: list[Any], partitions: int) -> None:
    eventually(lambda: all(each.metric("partitions") * len(group) == partitions for each in group))


def _cpu_time(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def formats() -> Iterator[Row]:
    """The same bars in each format, as a backlog for a worker that is already warm."""
    bars, rates = joined(market(1000, 800)), {}
    for name in FORMATS:
        ticks = name if name in ("trades", "quotes") else "bars"
        with deployed() as deployment, SchemaRegistry() as registry:
            options = ("--schema-registry", registry.url) if name == "Avro" else ()
            worker = deployment.start(*DEFAULTS, "--prices", ticks, *options).until_ready()
            process, messages = psutil.Process(worker.child.process.pid), written(name, bars)
            warm = 1000 * WARM
            asyncio.run(_send_records(deployment, messages[:warm]))
            until_read(worker, warm)
            process.suspend()
            asyncio.run(_send_records(deployment, messages[warm:]))
            before = sum(process.cpu_times()[:2])
            process.resume()
            until_read(worker, len(messages))
            rates[name] = (len(messages) - warm) / (sum(process.cpu_times()[:2]) - before)
            assert not worker.metric("rejected_messages_total")
    plain = rates.pop("plain")
    for name, rate in rates.items():
        yield ratio_row(f"Format: {name}", rate, plain, "messages/CPU s", "plain")


async def _send_records(deployment: Any, messages: list[Any]) -> None:
    client = AIOKafkaProducer(**deployment.kafka.client_options(), max_batch_size=1 << 18)
    async with started(client, deployment.kafka):
        for number in range(deployment.partitions):
            batch = client.create_batch()
            for value, key, stamp, *_ in messages:
                if zlib.crc32(key) % deployment.partitions != number:
                    continue
                while not batch.append(key=key, value=value, timestamp=stamp):
                    await (await client.send_batch(batch, deployment.topic, partition=number))
                    batch = client.create_batch()
            await (await client.send_batch(batch, deployment.topic, partition=number))
