"""Starts the parts, feeds the market in, and prints what comes out beside the truth."""

import asyncio
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import aiohttp
import numpy as np

from jumpwatch.demo import processes
from jumpwatch.demo.processes import LOOPBACK, Child
from jumpwatch.demo.scoreboard import Scoreboard
from jumpwatch.demo.script import scripted
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.store.base import START
from jumpwatch.detector.service.store.redis.store import redis_store
from jumpwatch.detector.service.tasks import cancel, stop_on_signals
from jumpwatch.detector.times import SECOND, format_time
from jumpwatch.printing import TABLE_HEADER, table_row
from jumpwatch.replay.kafka.producer import bar_producer, create_topic
from jumpwatch.replay.kafka.sink import kafka_sink
from jumpwatch.replay.markets.simulation import LabelledBars, Simulation
from jumpwatch.replay.vendors.feed import Feed

MOST_BARS = 500_000
"""The embedded broker keeps every message in memory."""
_SYMBOLS, _HEAD_START = 40, 1000
_TICK = 0.1
_AT_ONCE = 100
"""Ticks that are sent without a pause, so that the first jumps show at once."""
_MISSED_AFTER = 5.0


@dataclass(frozen=True, kw_only=True)
class DemoPlan:
    interval: str = Simulation.interval
    calendar: str = Simulation.calendar
    differences: str = "none"
    recorded: list[Bars] | None = None
    live: Feed | None = None
    port: int | None = None
    seconds: float | None = None


async def run_demo(plan: DemoPlan) -> None:
    stop = stop_on_signals()
    port = plan.port or processes.free_port(8000 if plan.port is None else 0)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jumpwatch-demo-")))
        _say("starting a broker, Redis and the service; a first start compiles for a minute")
        broker_port = processes.free_port()
        broker = stack.enter_context(processes.embedded_broker(folder, broker_port))
        redis_port = processes.free_port()
        valkey = stack.enter_context(processes.embedded_redis(folder, redis_port))
        kafka = KafkaAccess(servers=f"{LOOPBACK}:{broker_port}")
        redis = RedisAccess(f"redis://{LOOPBACK}:{redis_port}")
        await create_topic(kafka, "bars", 1)
        command = processes.jumpwatch_command(
            *("run", "--kafka", kafka.servers, "--redis", redis.url, "--port", port),
            *("--interval", plan.interval, "--calendar", plan.calendar),
            f"--differences={plan.differences}",
            f"--delay={plan.live.vendor.delay / SECOND if plan.live else 0}",
        )
        service = Child(command, folder / "service.log", processes.environment_without_settings())
        stack.enter_context(processes.running(service, grace=3))

        scoreboard = None if plan.recorded is not None or plan.live else Scoreboard()
        tasks = [
            asyncio.create_task(stop.wait()),
            asyncio.create_task(
                (_follow if plan.live else _feed)(
                    plan, kafka, f"http://{LOOPBACK}:{port}", scoreboard
                )
            ),
            asyncio.create_task(_print_events(redis, scoreboard)),
            asyncio.create_task(_supervise([broker, valkey, service])),
        ]
        if scoreboard:
            tasks.append(asyncio.create_task(_keep_score(redis, scoreboard)))
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await cancel(tasks)
        for task in done:
            task.result()
        if scoreboard:
            print(scoreboard, flush=True)
    _say("stopped everything")


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _ticks(plan: DemoPlan) -> Iterator[LabelledBars]:
    """What is sent in each tenth of a second."""
    if plan.recorded is None:
        simulation = Simulation(
            market="realistic",
            symbols=_SYMBOLS,
            bars=MOST_BARS // _SYMBOLS,
            interval=plan.interval,
            calendar=plan.calendar,
        )
        yield from scripted(simulation.chunks(_SYMBOLS), _HEAD_START)
        return
    for bars in plan.recorded:
        for start in range(0, len(bars), 100):
            part = bars[start : start + 100]
            yield LabelledBars(part, np.zeros(len(part), np.int8), np.full(len(part), np.nan))


async def _feed(
    plan: DemoPlan, kafka: KafkaAccess, url: str, scoreboard: Scoreboard | None
) -> None:
    ticks = _ticks(plan)
    # A simulation starts with a week of history, which is sent while the service starts.
    history = await asyncio.to_thread(list, islice(ticks, _HEAD_START if scoreboard else 0))
    async with bar_producer(kafka, "bars") as producer:
        for tick in history:
            await producer.send(tick.bars)
        await _until_ready(url)
        _say(f"dashboard: {url}/ (Ctrl-C stops everything)")
        if scoreboard:
            scoreboard.since = format_time(int(history[-1].bars.time[-1]) + SECOND)
        print(f"{'truth':<7}{TABLE_HEADER}" if scoreboard else TABLE_HEADER, flush=True)
        began = time.monotonic()
        for number, tick in enumerate(ticks):
            if plan.seconds is not None and time.monotonic() - began > plan.seconds:
                return
            if producer.sent >= MOST_BARS:
                _say(f"the demo replays at most {MOST_BARS:,} bars; `scan` reads a whole file")
                break
            if scoreboard:
                for symbol, moment in tick.jumps():
                    scoreboard.expect(
                        (symbol, format_time(moment)), time.monotonic() + _MISSED_AFTER
                    )
            await producer.send(tick.bars)
            await asyncio.sleep(_TICK if number >= _AT_ONCE else 0)
    _say("the replay has ended; the service stays up")
    await asyncio.sleep(1e9 if plan.seconds is None else began + plan.seconds - time.monotonic())


async def _follow(
    plan: DemoPlan, kafka: KafkaAccess, url: str, scoreboard: Scoreboard | None
) -> None:
    assert plan.live
    await _until_ready(url)
    _say(f"dashboard: {url}/ (Ctrl-C stops everything)")
    print(TABLE_HEADER, flush=True)
    with suppress(TimeoutError):
        async with asyncio.timeout(plan.seconds), kafka_sink(kafka, "bars", 1) as sink:
            await plan.live.run(sink)


async def _until_ready(url: str) -> None:
    async with aiohttp.ClientSession() as session:
        while True:
            with suppress(aiohttp.ClientError):
                async with session.get(f"{url}/readyz") as response:
                    if response.ok:
                        return
            await asyncio.sleep(0.1)


async def _print_events(redis: RedisAccess, scoreboard: Scoreboard | None) -> None:
    async with redis_store(redis, "jumpwatch") as store:
        async for _, event, _ in store.events.follow(START):
            if event.status == "provisional":
                continue
            if scoreboard is None:
                print(table_row(event), flush=True)
            elif scoreboard.since and event.time >= scoreboard.since:
                truth = ""
                if (event.kind, event.status) == ("jump", "confirmed"):
                    truth = "true" if scoreboard.confirm(event) else "FALSE"
                print(f"{truth:<7}{table_row(event)}", flush=True)


async def _supervise(children: list[Child]) -> None:
    while True:
        for child in children:
            child.check()
        await asyncio.sleep(0.25)


async def _keep_score(redis: RedisAccess, scoreboard: Scoreboard) -> None:
    reported = 0
    async with redis.connected() as client:
        while True:
            for symbol, moment in scoreboard.give_up(time.monotonic()):
                print(f"{'MISSED':<7}{moment:<21} {symbol}", flush=True)
            if scoreboard.found >= reported + 10:
                reported = scoreboard.found
                print(f"so far {scoreboard}", flush=True)
            await client.set("jumpwatch:demo", scoreboard.to_json())
            await asyncio.sleep(0.25)
