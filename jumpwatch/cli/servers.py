"""From options to the access that a server needs."""

from detector.service.connections import KafkaAccess, RedisAccess
from detector.service.feeds import FieldMapping
from jumpwatch.cli.options import Options, option

fields_option = option(
    "--fields",
    "Where other JSON keeps a bar, as in symbol=s,time=k.t,close=k.c.",
    callback=lambda context, parameter, text: FieldMapping.parse(text) if text else None,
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
