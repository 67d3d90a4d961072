"""Options of the commands that talk to servers, and the access that follows from them."""

from typing import Any, get_args

import click

from jumpwatch.cli import AnyCase
from jumpwatch.cli.options import Options, option, options
from jumpwatch.detector.events import Kind, Status
from jumpwatch.detector.filters import with_commas
from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.decode.fields import FieldMapping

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


def kafka_access(given: Options) -> KafkaAccess:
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


def redis_access(given: Options) -> RedisAccess:
    return RedisAccess(given["redis"], given["redis_password"], given["redis_ca"])
