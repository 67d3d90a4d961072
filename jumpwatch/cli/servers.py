"""Options of the commands that talk to servers, and the access that follows from them."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import click
import platformdirs
from click.core import ParameterSource

from jumpwatch.cli import AnyCase
from jumpwatch.cli.options import (
    NATURAL,
    PORT,
    POSITIVE,
    Decorator,
    Options,
    option,
    options,
    redis_options,
)
from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.events import Kind, Status
from jumpwatch.detector.filters import with_commas
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.decode.fields import FieldMapping
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.store.sqlite.store import sqlite_store

if TYPE_CHECKING:  # The clients take 13 MB, which `watch` has no use for.
    from jumpwatch.detector.service.access.kafka import KafkaAccess
    from jumpwatch.detector.service.access.redis import RedisAccess

Result = TypeVar("Result")

fields_option = option(
    "--fields",
    "Where other JSON keeps a bar, as in symbol=s,time=k.t,close=k.c,volume=k.v.",
    callback=lambda context, parameter, text: FieldMapping.parse(text) if text else None,
)

log_options = options(
    option(
        "--log-format", "Form of the logs.", type=click.Choice(["text", "json"]), default="text"
    ),
    option(
        "--log-level",
        "Least level that is logged.",
        type=click.Choice(["debug", "info", "warning", "error"]),
        default="info",
    ),
)


class _Choices(AnyCase):
    """One or more, with commas."""

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        convert = super().convert
        return ",".join(convert(each, param, ctx) for each in with_commas([value]))


class _Patterns(click.types.StringParamType):
    envvar_list_splitter = "\n"  # A symbol may hold a space.


_SIZE = click.FloatRange(0)
filter_options_but_symbol = options(
    option("--kind", "Only these kinds.", type=_Choices(get_args(Kind)), multiple=True),
    option("--status", "Only these statuses.", type=_Choices(get_args(Status)), multiple=True),
    option("--min-change", "Only changes this large: 0.02 is 2%.", type=_SIZE, default=0),
    option("--min-return", "Only log returns this large.", type=_SIZE, default=0),
    option("--min-probability", "Only this probable.", type=click.FloatRange(0, 1), default=0),
    option("--min-volume-ratio", "Only on so many times the usual volume.", type=_SIZE, default=0),
    option("--min-rarity", "Only what comes once in so many trading days.", type=_SIZE, default=0),
)
filter_options = options(
    option("--symbol", "Only these symbols, as in SPY,*-USD.", type=_Patterns(), multiple=True),
    filter_options_but_symbol,
)


def kafka_access(given: Options) -> "KafkaAccess":
    from jumpwatch.detector.service.access.kafka import KafkaAccess

    return KafkaAccess(
        servers=given["kafka"],
        tls=given["kafka_tls"],
        ca=given["kafka_ca"],
        certificate=given["kafka_cert"],
        key=given["kafka_key"],
        sasl=given["kafka_sasl"],
        username=given["kafka_username"],
        password=given["kafka_password"],
    )


def redis_access(given: Options) -> "RedisAccess":
    from jumpwatch.detector.service.access.redis import RedisAccess

    return RedisAccess(given["redis"], given["redis_password"], given["redis_ca"])


def pipeline_options(default: PipelineConfig) -> Decorator:
    """Those that `run` and `watch` share."""
    return options(
        option("--host", "Address to serve HTTP on.", default=default.host),
        option("--port", "Port to serve HTTP on.", type=PORT, default=default.port),
        option(
            "--max-events", "Cap of the event stream.", type=POSITIVE, default=default.max_events
        ),
        option(
            "--max-rejected",
            "Cap of the rejected stream.",
            type=POSITIVE,
            default=default.max_rejected,
        ),
        option("--rebuild-state", "Replace checkpoints that have other settings.", is_flag=True),
        option(
            "--watch",
            "Symbols that get metrics of their own, with commas.",
            multiple=True,
            callback=lambda context, parameter, given: with_commas(given),
        ),
        option(
            "--live-within",
            "Seconds after which a jump counts as backlog, and pages nobody.",
            type=click.FloatRange(min=0),
            default=default.live_within,
        ),
        option(
            "--history-bars",
            "Bars of each symbol kept for the dashboard's chart.",
            type=click.IntRange(0, 10_000),
            default=default.history_bars,
        ),
        option(
            "--max-charts",
            "Events whose bars are kept for a week.",
            type=NATURAL,
            default=default.max_charts,
        ),
        option("--token", "Require this bearer token. Better given as JUMPWATCH_TOKEN."),
    )


data_option = option(
    "--data",
    "The folder of `watch`'s database.  [default: your data folder]",
    type=click.Path(path_type=Path),
    metavar="DIR",
)
store_options = options(data_option, redis_options(required=False))


def data_folder(given: Options) -> Path:
    return Path(given["data"] or platformdirs.user_data_dir("jumpwatch", appauthor=False))


def on_store(
    given: Options, action: Callable[[Store], Awaitable[Result]], controls: bool = False
) -> Result:
    """For a command that asks the store once. With `controls`, it may change what people set."""
    opened = store_of(given, controls)

    async def ask() -> Result:
        async with opened as store:
            try:
                return await action(store)
            except store.errors as error:
                raise ServerError(f"{store.name} refuses: {error}") from None

    return asyncio.run(ask())


def store_of(given: Options, controls: bool = False) -> AbstractAsyncContextManager[Store]:
    """Redis if it is named. Only a flag puts --data first, since `train` has that setting too."""
    flagged = (
        click.get_current_context().get_parameter_source("data") == ParameterSource.COMMANDLINE
    )
    if given["redis"] and not flagged:
        from jumpwatch.detector.service.store.redis.store import redis_store

        return redis_store(redis_access(given), given["prefix"])
    return sqlite_store(data_folder(given), controls=controls)
