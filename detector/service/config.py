"""The worker's settings."""

import re
from dataclasses import dataclass

from detector.errors import InputError
from detector.service.connections import KafkaAccess, RedisAccess


def check_topic(topic: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise InputError(f"{topic!r} is no topic name: use letters, digits, '.', '_' and '-'")


@dataclass(frozen=True, kw_only=True)
class ServiceConfig:
    """docs/settings.md describes each setting under its flag. Durations are in seconds."""

    kafka: KafkaAccess
    redis: RedisAccess
    topic: str = "bars"
    group: str = "jumpwatch"
    prefix: str = "jumpwatch"
    host: str = "127.0.0.1"
    port: int = 8000
    max_events: int = 1_000_000
    max_rejected: int = 10_000
    checkpoint_every: float = 5.0
    session_timeout: float = 10.0
    rebuild_state: bool = False

    def __post_init__(self) -> None:
        check_topic(self.topic)
        if not self.group or not self.prefix:
            raise InputError("the group and the prefix must not be empty")

    @property
    def secrets(self) -> list[str]:
        return [secret for secret in (self.kafka.password, *self.redis.secrets) if secret]
