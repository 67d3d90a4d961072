import asyncio
import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from detector.bars import Bars
from detector.errors import InputError
from detector.service.logs import configure_logs
from detector.times import MINUTE, parse_duration
from jumpwatch.cli import options as o
from jumpwatch.cli.servers import kafka_access
from replay.files.reader import read_bars
from replay.markets.simulation import Simulation
from replay.producer import bar_producer, paced


@click.command()
@click.argument("file", required=False, type=o.INPUT)
@o.kafka_options
@o.option("--partitions", "Partitions, if the topic has to be created.", type=o.POSITIVE, default=4)
@o.option("--speed", "Multiple of real time, or max.", default="max")
@o.simulation_options
@o.market_options
@o.tz_option
@o.config_option
def replay(file: Path | None, **given: Any) -> None:
    """Stream a file of bars, or else a simulated market, to Kafka.

    \b
    Examples:
      jumpwatch replay SPY.csv.gz --kafka localhost:9092
      jumpwatch replay --kafka localhost:9092 --market realistic --symbols 500 --speed 120
    """
    configure_logs()
    speed = _speed(given["speed"])
    if file:
        chunks: Iterable[Bars] = read_bars(file, given["tz"])
    else:
        chunks = (each.bars for each in o.build(Simulation, o.simulation_fields(given)).chunks())
    longest_pause = max(parse_duration(given["interval"]), 15 * MINUTE)

    async def stream() -> None:
        async with bar_producer(
            kafka_access(given), given["topic"], given["partitions"]
        ) as producer:
            began = time.monotonic()
            async for bars in paced(chunks, speed, longest_pause):
                await producer.send(bars)
        o.note(
            f"sent {producer.sent:,} bars to {given['topic']} in {time.monotonic() - began:.1f} s"
        )

    asyncio.run(stream())


def _speed(text: str) -> float | None:
    if text == "max":
        return None
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--speed must be a number above zero, or max, not {text!r}")
