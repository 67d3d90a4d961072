import asyncio
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from detector.engine.core import Engine
from detector.errors import InputError
from detector.service.config import ServiceConfig
from detector.service.logs import configure_logs, log
from detector.service.serve import serve
from jumpwatch.cli import options as o
from jumpwatch.cli.servers import fields_option, kafka_access, redis_access

_SECONDS = click.FloatRange(0.01, 3600)
_DEFAULT = ServiceConfig


@click.command()
@o.kafka_options
@o.option("--group", "The consumer group.", default=_DEFAULT.group)
@o.redis_options
@o.option("--host", "Address to serve HTTP on.", default=_DEFAULT.host)
@o.option("--port", "Port to serve HTTP on.", type=o.PORT, default=_DEFAULT.port)
@fields_option
@o.market_options
@o.detection_options
@o.option("--curve-model", "Also check futures curves, with this model.", type=o.FOLDER)
@o.option("--curve-topic", "The topic of curves.", default=_DEFAULT.curve_topic)
@o.option("--warm-start", "File of past bars for symbols that have no state yet.", type=o.FILE)
@o.tz_option
@o.option("--max-events", "Cap of the event stream.", type=o.POSITIVE, default=_DEFAULT.max_events)
@o.option(
    "--max-rejected", "Cap of the rejected stream.", type=o.POSITIVE, default=_DEFAULT.max_rejected
)
@o.option("--checkpoint-every", "Seconds.", type=_SECONDS, default=_DEFAULT.checkpoint_every)
@o.option(
    "--session-timeout",
    "Seconds until a silent worker loses its partitions.",
    type=_SECONDS,
    default=_DEFAULT.session_timeout,
)
@o.option("--rebuild-state", "Replace checkpoints that have other settings.", is_flag=True)
@o.option("--watch", "Symbols that get metrics of their own, with commas.", multiple=True)
@o.option(
    "--live-within",
    "Seconds after which a jump counts as backlog, and pages nobody.",
    type=click.FloatRange(min=0),
    default=_DEFAULT.live_within,
)
@o.option(
    "--history-bars",
    "Bars of each symbol kept in Redis for the dashboard's chart.",
    type=click.IntRange(0, 10_000),
    default=_DEFAULT.history_bars,
)
@o.option("--token", "Require this bearer token. Better given as JUMPWATCH_TOKEN.")
@o.option("--log-format", "Form of the logs.", type=click.Choice(["text", "json"]), default="text")
@o.option(
    "--log-level",
    "Least level that is logged.",
    type=click.Choice(["debug", "info", "warning", "error"]),
    default="info",
)
@o.config_option
def run(**given: Any) -> None:
    """Detect jumps live: bars from Kafka, events to Redis, metrics for Prometheus.

    \b
    Examples:
      jumpwatch run --kafka localhost:9092 --redis redis://localhost:6379
      jumpwatch run --config jumpwatch.toml --calendar 24/7 --warm-start last_month.csv
    """
    given["watch"] = tuple(filter(None, map(str.strip, ",".join(given["watch"]).split(","))))
    config = o.build(
        ServiceConfig, given | {"kafka": kafka_access(given), "redis": redis_access(given)}
    )
    configure_logs(given["log_level"], given["log_format"] == "json", config.secrets)
    new_engine = o.engine_factory(given)
    if given["warm_start"]:
        new_engine = _warm_started(new_engine, given["warm_start"], given["tz"])
    new_curves = None
    if given["curve_model"]:
        from jumpwatch.curves.live import CurveProcessor
        from jumpwatch.curves.model import CurveModel

        if config.curve_topic == config.topic:
            raise InputError("curves need a topic of their own: see --curve-topic")
        new_curves = partial(CurveProcessor, CurveModel.load(given["curve_model"]))
    asyncio.run(serve(config, new_engine, new_curves))


def _warm_started(
    new_engine: Callable[[], Engine], path: Path, zone: str | None
) -> Callable[[], Engine]:
    from jumpwatch.scanning import Scan
    from replay.files.options import ReadOptions
    from replay.files.reader import read_file

    past = Scan(new_engine())
    recording = read_file(path, ReadOptions(tz=zone, calendar=past.engine.config.calendar))
    log(logging.INFO, recording.assumptions())
    for bars in recording.chunks():
        past.push(bars)
    if not past.engine.emitted:
        raise InputError(f"{path} has no usable bars: {'; '.join(past.notes())}")
    for note in (*recording.skipped.notes(), *past.notes()):
        log(logging.WARNING, note, file=str(path))
    history = past.engine.symbols
    log(logging.INFO, "read the warm start", symbols=len(history), warm=int(history.warm().sum()))

    def warm_engine() -> Engine:
        engine = new_engine()
        engine.symbols.history = history
        return engine

    return warm_engine
