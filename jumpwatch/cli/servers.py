"""From options to the access that a server needs."""

from detector.service.connections import KafkaAccess, RedisAccess
from jumpwatch.cli.options import Options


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
