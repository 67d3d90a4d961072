"""Messages for each second of the workers' CPU time, on a backlog."""

import asyncio
import time
import zlib
from collections.abc import Iterator
from typing import Any

import psutil
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.harness import Row, market, ratio_row
from benchmarks.servers import DEFAULTS, WARM, deployed, send, until_read
from jumpwatch.detector.service.access.kafka import started
from jumpwatch.detector.service.kafka.aiokafka_hooks import skip_record_copies
from jumpwatch.detector.service.memory import settle_memory
from tests.support.formats import FORMATS, SchemaRegistry, written
from tests.support.markets import joined
from tests.support.tools import eventually, run_cli


def throughput() -> Iterator[Row]:
    """Both read the same backlog. The worker's CPU time includes its checkpoints."""
    with deployed() as deployment:
        send(deployment, market(100, 3000))  # Warms the broker's JIT.
    with deployed() as deployment:
        worker = deployment.start(*DEFAULTS).until_ready()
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
        "Kafka to Redis, checkpoints on", ours, theirs, "messages/CPU s", "bare getmany", 0.45
    )
    yield Row(
        "`replay`, start-up included", f"{rate:,.0f} bars/s", "–", "–", "≥ 250,000", rate >= 250_000
    )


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
        yield ratio_row(f"{size} workers", rates[size], rates[1], "messages/CPU s", "one", 0.9)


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
        yield ratio_row(f"Format: {name}", rate, plain, "messages/CPU s", "plain", 0.5)


async def _send_records(deployment: Any, messages: list[Any]) -> None:
    client = AIOKafkaProducer(**deployment.kafka.client_options(), max_batch_size=1 << 18)
    async with started(client, deployment.kafka):
        for number in range(deployment.partitions):
            batch = client.create_batch()
            for value, key, stamp, _ in messages:
                if zlib.crc32(key) % deployment.partitions != number:
                    continue
                while not batch.append(key=key, value=value, timestamp=stamp):
                    await (await client.send_batch(batch, deployment.topic, partition=number))
                    batch = client.create_batch()
            await (await client.send_batch(batch, deployment.topic, partition=number))


async def _bare_loop(deployment: Any, count: int) -> float:
    """It gets the worker's shortcuts: its memory settings, and no copy of each record."""
    client = AIOKafkaConsumer(**deployment.kafka.client_options(), auto_offset_reset="earliest")
    settle_memory()
    skip_record_copies()
    async with started(client, deployment.kafka):
        client.assign([TopicPartition(deployment.topic, n) for n in range(deployment.partitions)])
        began = time.process_time()
        while count > 0:
            count -= sum(
                map(len, (await client.getmany(timeout_ms=100, max_records=20_000)).values())
            )
        return time.process_time() - began
