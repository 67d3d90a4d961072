"""What Confluent's serializers and Kafka Connect put around a value, and their registry."""

import io
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import aiohttp
import msgspec

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.errors import InputError, ServerError

HEADER = 5
"""A zero byte, and the schema's id as a big-endian u32."""
_PATIENCE = 5.0
_MOST_SCHEMAS = 10_000


def is_framed(value: bytes) -> bool:
    return value[:1] == b"\0" and len(value) > HEADER


def payload_of(message: Any) -> Any:
    """Connect's JSON converter wraps each value with its schema."""
    wrapped = isinstance(message, dict) and message.keys() == {"schema", "payload"}
    return message["payload"] if wrapped else message


class _Reference(msgspec.Struct):
    subject: str
    version: int


class _Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[_Reference] = []


class AvroSchema:
    def __init__(self, texts: Sequence[str]) -> None:
        """The last text is the schema, and those before it define the types that it refers to."""
        import fastavro

        self._read, named = fastavro.schemaless_reader, dict[str, Any]()
        *others, own = (json.loads(text, object_hook=_plain_times) for text in texts)
        for other in others:
            fastavro.parse_schema(other, named)
        # Only a parsed record keeps the types that it refers to.
        record = {"type": "record", "name": "_Message", "fields": [{"name": "value", "type": own}]}
        self._schema = fastavro.parse_schema(record, named)

    def read(self, value: bytes) -> Any:
        """What follows the header, or `Reason.BAD_AVRO` if it does not fit the schema."""
        source = io.BytesIO(value[HEADER:])
        try:
            found: Any = self._read(source, self._schema, None)
        except Exception:  # fastavro raises whatever the damage leads to.
            return Reason.BAD_AVRO
        return Reason.BAD_AVRO if source.read(1) else found["value"]


def _plain_times(part: dict[str, Any]) -> dict[str, Any]:
    """Timestamps stay numbers, which is faster, and their size tells their unit."""
    if "timestamp" in str(part.get("logicalType")):
        del part["logicalType"]
    return part


class Registry:
    """Schemas by their header. `fetch` is the only I/O, and must come before `read`."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            host = parts.netloc.rpartition("@")[2]
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
        except ValueError:
            raise InputError("--schema-registry must be an http:// or https:// URL") from None
        self._url = url.rstrip("/")
        self.address = host
        self.secrets = [parts.password, unquote(parts.password)] if parts.password else []
        self._schemas: dict[bytes, AvroSchema | None] = {}

    def avro(self, value: bytes) -> AvroSchema | None:
        return self._schemas.get(value[:HEADER])

    async def fetch(self, values: Iterable[bytes | None]) -> None:
        """Raises `ServerError` if it cannot tell, so that no message is rejected for an outage."""
        headers = set(map(itemgetter(slice(HEADER)), filter(None, values)))
        if len(self._schemas) > _MOST_SCHEMAS:
            self._schemas.clear()
        new = [h for h in headers if h[0] == 0 and len(h) == HEADER and h not in self._schemas]
        if not new:
            return
        try:
            async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_PATIENCE)) as session:
                for header in new:
                    texts = await self._texts(session, f"schemas/ids/{int.from_bytes(header)}", [])
                    self._schemas[header] = None
                    with suppress(Exception):  # Its messages are then rejected as `needs_schema`.
                        self._schemas[header] = (
                            AvroSchema(list(dict.fromkeys(texts))) if texts else None
                        )
        except (aiohttp.ClientError, OSError, msgspec.MsgspecError) as error:
            cause = getattr(error, "status", None) or type(error).__name__
            raise ServerError(f"the schema registry at {self.address} fails: {cause}") from None

    async def _texts(
        self, session: aiohttp.ClientSession, path: str, above: list[str]
    ) -> list[str]:
        """An Avro schema after those that it refers to; nothing if it is unknown or not Avro."""
        async with session.get(f"{self._url}/{path}") as reply:
            body = await reply.read()
            # A 404 without the registry's own code is a wrong address, and not an unknown schema.
            if reply.status == 404 and b'"error_code"' in body and b"4040" in body:
                return []
            reply.raise_for_status()
        found, texts = msgspec.json.decode(body, type=_Registered), []
        if found.schema_type != "AVRO" or path in above:
            return []
        for each in found.references:
            inner = f"subjects/{quote(each.subject, safe='')}/versions/{each.version}"
            texts += await self._texts(session, inner, [*above, path])
        return [*texts, found.schema]


def unframed(value: bytes, registry: Registry | None) -> tuple[Any, bytes] | Reason:
    """An Avro value as an object, or else None and the bytes that should be JSON."""
    if not is_framed(value):
        return None, value
    if schema := registry and registry.avro(value):
        found = schema.read(value)
        return found if isinstance(found, Reason) else (found, b"")
    if value[HEADER:].lstrip()[:1] in (b"{", b"[", b'"'):
        return None, value[HEADER:]
    return Reason.NEEDS_SCHEMA
