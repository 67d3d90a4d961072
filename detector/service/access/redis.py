"""Where Redis is and how to log in, and clients that follow its primary through a failover."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, parse_qs, unquote, urlsplit

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError, Sentinel
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from jumpwatch.detector.errors import InputError, ServerError

_PATIENCE = 10.0
"""Seconds to wait for a server that neither answers nor refuses."""
_SENTINEL_PORT = 26379


class _Sentinels(Sentinel):
    async def discover_master(self, service_name: str) -> Any:
        try:
            return await super().discover_master(service_name)
        except MasterNotFoundError as error:  # Its text lists every setting of each connection.
            denied = "AuthenticationError" in str(error)
            cause = "refused the login: add ?sentinel_password=" if denied else "name no primary"
            raise MasterNotFoundError(f"the sentinels of {service_name} {cause}") from None


def _leave_replicas(client: Redis) -> None:
    """Behind one address, only a new connection reaches the new primary."""
    pool = client.connection_pool
    base: Any = pool.connection_class

    async def read_response(self: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return await base.read_response(self, *arguments, **options)
        except ResponseError as error:
            if not (isinstance(error, ReadOnlyError) or "MASTERDOWN" in str(error)):
                raise
            await self.disconnect()
            await pool.disconnect(inuse_connections=False)
            raise RedisConnectionError("it is a read-only replica; reconnecting") from None

    pool.connection_class = type(base.__name__, (base,), {"read_response": read_response})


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
                "--redis must be a URL such as redis://HOST:6379/0, rediss:// for TLS, or "
                "redis+sentinel://HOST:26379,HOST:26379/NAME/0; "
                "percent-encode any / ? # or @ in a password"
            ) from None
        if self.ca and not self.url.startswith("rediss"):
            raise InputError("--redis-ca needs a rediss:// URL")

    @property
    def address(self) -> str:
        """Safe to show."""
        parts = urlsplit(self.url)
        return parts.netloc.rpartition("@")[2] or parts.path

    @property
    def secrets(self) -> list[str]:
        parts = urlsplit(self.url)
        query = parse_qs(parts.query)
        found = [self.password, parts.password]
        found += [*query.get("password", []), *query.get("sentinel_password", [])]
        return [spelling for each in found if each for spelling in (each, unquote(each))]

    def client(self) -> Redis:
        """A client that retries nothing by itself: the caller knows what is safe to repeat."""
        parts = urlsplit(self.url)
        if "@" in parts.path + parts.fragment:
            raise ValueError("a password was cut short")
        options: dict[str, Any] = {
            "socket_timeout": _PATIENCE,
            "socket_connect_timeout": _PATIENCE / 2,
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
        }
        if self.ca and parts.scheme.startswith("rediss"):
            options["ssl_ca_certs"] = str(self.ca)
        if parts.scheme in ("redis+sentinel", "rediss+sentinel"):
            return self._through_sentinels(parts, options)
        client: Redis = Redis.from_url(self.url, password=self.password, **options)
        _leave_replicas(client)
        return client

    def _through_sentinels(self, parts: SplitResult, options: dict[str, Any]) -> Redis:
        hosts = [urlsplit(f"//{each}") for each in self.address.split(",")]
        name, _, database = parts.path.strip("/").partition("/")
        if not name or not all(each.hostname for each in hosts):
            raise ValueError("a host or the primary's name is missing")
        query = {key: values[0] for key, values in parse_qs(parts.query).items()}
        options |= {"ssl": True} if parts.scheme.startswith("rediss") else {}
        own = {name: query.get(f"sentinel_{name}") for name in ("username", "password")}
        sentinels = _Sentinels(
            [(str(each.hostname), each.port or _SENTINEL_PORT) for each in hosts],
            sentinel_kwargs=options | own | {"socket_timeout": 1, "socket_connect_timeout": 1},
        )
        client: Redis = sentinels.master_for(
            unquote(name),
            username=unquote(parts.username or "") or None,
            password=unquote(parts.password or "") or self.password,
            db=int(database or 0),
            **options,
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
            sentinels = getattr(client.connection_pool, "sentinel_manager", None)
            for sentinel in sentinels.sentinels if sentinels else ():
                await sentinel.aclose()
