"""Where the servers are and how to log in, and clients that fail with one clear line."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from aiokafka.errors import KafkaError, UnsupportedSaslMechanismError
from aiokafka.helpers import create_ssl_context
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from detector.errors import InputError, ServerError

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_PATIENCE = 10.0
"""Seconds to wait for a server that neither answers nor refuses."""


@dataclass(frozen=True, kw_only=True)
class KafkaAccess:
    servers: str
    tls: bool = False
    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    sasl: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for server in self.servers.split(","):
            host, _, port = server.strip().rpartition(":")
            if not host or {*"/@"} & {*host} or not port.isdecimal() or not 0 < int(port) < 65536:
                raise InputError("--kafka must be HOST:PORT, or several with commas between")
        if self.sasl and not (self.username and self.password):
            raise InputError("--kafka-sasl needs --kafka-username and JUMPWATCH_KAFKA_PASSWORD")
        if (self.username or self.password) and not self.sasl:
            raise InputError(f"a Kafka login needs --kafka-sasl: {', '.join(SASL_MECHANISMS)}")

    def client_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {
            "bootstrap_servers": [server.strip() for server in self.servers.split(",")],
            "client_id": "jumpwatch",
            "security_protocol": "PLAINTEXT",
        }
        if self.tls or self.ca or self.certificate:
            try:
                context = create_ssl_context(
                    cafile=self.ca, certfile=self.certificate, keyfile=self.key
                )
            except (OSError, ssl.SSLError) as error:
                raise InputError(f"cannot load the TLS files for Kafka: {error}") from None
            options |= {"security_protocol": "SSL", "ssl_context": context}
        if self.sasl:
            options |= {
                "security_protocol": f"SASL_{options['security_protocol']}",
                "sasl_mechanism": self.sasl,
                "sasl_plain_username": self.username,
                "sasl_plain_password": self.password,
            }
        return options


class _LoggedCause(logging.Handler):
    """aiokafka raises only "Unable to bootstrap", and leaves the reason in its log."""

    cause = "check the address, and the TLS and SASL settings"

    def emit(self, record: logging.LogRecord) -> None:
        for error in record.args or ():
            if "Authentication" in type(error).__name__:
                self.cause = "it refused the username or password"
            elif isinstance(error, ssl.SSLError | socket.gaierror | UnsupportedSaslMechanismError):
                self.cause = str(error)


async def _start(client: Any, kafka: KafkaAccess) -> None:
    logged, logger = _LoggedCause(), logging.getLogger("aiokafka")
    logger.addHandler(logged)
    try:
        await asyncio.wait_for(client.start(), _PATIENCE)
    except (KafkaError, OSError):
        raise ServerError(f"cannot connect to Kafka at {kafka.servers}: {logged.cause}") from None
    finally:
        logger.removeHandler(logged)


@asynccontextmanager
async def started(client: Any, kafka: KafkaAccess) -> AsyncIterator[Any]:
    """Start an aiokafka consumer, producer or admin client, and stop it afterwards."""
    try:
        await _start(client, kafka)
        yield client
    finally:
        stop = client.stop if hasattr(client, "stop") else client.close
        with suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(stop(), _PATIENCE / 2)


@dataclass(frozen=True)
class RedisAccess:
    url: str = field(repr=False)
    password: str | None = field(default=None, repr=False)
    ca: Path | None = None

    def __post_init__(self) -> None:
        try:
            self.client()
        except (ValueError, TypeError):  # Their text may quote the password.
            raise InputError(
                "--redis must be a URL such as redis://HOST:6379/0, or rediss:// for TLS; "
                "percent-encode any / ? # or @ in a password"
            ) from None
        if self.ca and not self.url.startswith("rediss://"):
            raise InputError("--redis-ca needs a rediss:// URL")

    @property
    def address(self) -> str:
        """Safe to show."""
        parts = urlsplit(self.url)
        return parts.netloc.rpartition("@")[2] or parts.path

    @property
    def secrets(self) -> list[str]:
        parts = urlsplit(self.url)
        found = [self.password, parts.password, *parse_qs(parts.query).get("password", [])]
        return [spelling for each in found if each for spelling in (each, unquote(each))]

    def client(self) -> Redis:
        """A client that retries nothing by itself: the caller knows what is safe to repeat."""
        parts = urlsplit(self.url)
        if "@" in parts.path + parts.fragment:
            raise ValueError("a password was cut short")
        options: dict[str, Any] = {"ssl_ca_certs": str(self.ca)} if self.ca else {}
        client: Redis = Redis.from_url(
            self.url,
            password=self.password,
            socket_timeout=_PATIENCE,
            socket_connect_timeout=_PATIENCE / 2,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
            **(options if parts.scheme == "rediss" else {}),
        )
        return client

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[Redis]:
        client = self.client()
        try:
            try:
                await client.ping()
            except (RedisError, OSError) as error:
                raise ServerError(f"cannot connect to Redis at {self.address}: {error}") from None
            yield client
        finally:
            await client.aclose()
