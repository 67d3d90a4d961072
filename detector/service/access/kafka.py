"""Where Kafka is and how to log in, and clients that fail with one clear line."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aiokafka.errors import KafkaError, UnsupportedSaslMechanismError
from aiokafka.helpers import create_ssl_context

from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.detector.service.tasks import cancel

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
        stopping = asyncio.create_task(stop())
        stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
        await asyncio.wait([stopping], timeout=_PATIENCE / 2)
        await cancel([stopping])
