"""The worker's settings."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.decode.fields import FieldMapping
from jumpwatch.detector.service.decode.schema_registry import Registry

if TYPE_CHECKING:  # `watch` loads neither client.
    from jumpwatch.detector.service.access.kafka import KafkaAccess
    from jumpwatch.detector.service.access.redis import RedisAccess

MAX_WATCHED = 500
"""Each watched symbol adds two Prometheus series."""


def check_topic(topic: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise InputError(f"{topic!r} is no topic name: use letters, digits, '.', '_' and '-'")


@dataclass(frozen=True, kw_only=True)
class PipelineConfig:
    """What `run` and `watch` share. Their `--help` describes each. Durations are in seconds."""

    topic: str = "bars"
    group: str = "jumpwatch"
    prefix: str = "jumpwatch"
    host: str = "127.0.0.1"
    port: int = 8000
    max_events: int = 1_000_000
    max_rejected: int = 10_000
    rebuild_state: bool = False
    fields: FieldMapping | None = None
    watch: tuple[str, ...] = ()
    live_within: float = 300.0
    delay: float = 0.0
    history_bars: int = 240
    max_charts: int = 50_000
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not self.group or not self.prefix:
            raise InputError("the group and the prefix must not be empty")
        if len(self.watch) > MAX_WATCHED:
            raise InputError(f"--watch takes at most {MAX_WATCHED} symbols, not {len(self.watch)}")
        if self.token is not None and not re.fullmatch(r"[!-~]{8,}", self.token):
            raise InputError("the token must be at least 8 ASCII characters, without spaces")


@dataclass(frozen=True, kw_only=True)
class ServiceConfig(PipelineConfig):
    """A worker between Kafka and Redis."""

    kafka: "KafkaAccess"
    redis: "RedisAccess"
    curve_topic: str = "curves"
    checkpoint_every: float = 5.0
    session_timeout: float = 10.0
    corrupt_wait: float = 30.0
    registry: Registry | None = None

    def __post_init__(self) -> None:
        check_topic(self.topic)
        check_topic(self.curve_topic)
        super().__post_init__()

    @property
    def secrets(self) -> list[str]:
        registry = self.registry.secrets if self.registry else ()
        return list(filter(None, (self.kafka.password, self.token, *self.redis.secrets, *registry)))
