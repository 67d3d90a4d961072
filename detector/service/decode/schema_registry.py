"""Avro schemas from a registry with Confluent's API."""

import io
import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote, urlsplit
from uuid import uuid4

import aiohttp
import msgspec

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.detector.service.decode.connect import DATES, DECIMAL, TIMES_OF_DAY
from jumpwatch.detector.service.decode.wire_format import APICURIO, SchemaId, route_of

_PATIENCE = 5.0
_MOST_SCHEMAS = 10_000
_NOT_REGISTERED = re.compile(rb'"error_code"\s*:\s*404\d\d')
_PRECISION = 1000
"""Digits, for a decimal that does not state them. PostgreSQL allows as many."""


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
        *others, own = (json.loads(text, object_hook=_with_logical_type) for text in texts)
        for other in others:
            fastavro.parse_schema(other, named)
        # Only a parsed record keeps the types that it refers to.
        record = {"type": "record", "name": "_Message", "fields": [{"name": "value", "type": own}]}
        self._schema = fastavro.parse_schema(record, named)

    def read(self, body: bytes) -> Any:
        """`Reason.BAD_AVRO` if it does not fit the schema."""
        source = io.BytesIO(body)
        try:
            found: Any = self._read(source, self._schema, None)
        except Exception:  # fastavro raises whatever the damage leads to.
            return Reason.BAD_AVRO
        return Reason.BAD_AVRO if source.read(1) else found["value"]


def _with_logical_type(part: dict[str, Any]) -> dict[str, Any]:
    """Avro's name for a type that has only Connect's, and none for a timestamp.

    Timestamps stay numbers, which is faster, and their size tells their unit. Avro has no type
    for every time of day, so that becomes `{its type: number}`: a record adds no bytes to a field.
    """
    part.pop("default", None)  # It is never read, and would not fit such a record.
    if (kind := part.get("connect.name")) in TIMES_OF_DAY:
        fields = [{"name": kind, "type": part["type"]}]
        return {"type": "record", "name": f"_{uuid4().hex}", "fields": fields}
    if "timestamp" in str(part.get("logicalType")):
        del part["logicalType"]
    elif kind in DATES:
        part["logicalType"] = "date"
    elif kind == DECIMAL and "logicalType" not in part:
        scale = int(part["connect.parameters"]["scale"])
        part |= {"logicalType": "decimal", "scale": scale, "precision": _PRECISION}
    return part


class Registry:
    """Schemas by their id. `fetch` is the only I/O, and must come before `avro`."""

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
        self._schemas: dict[SchemaId, AvroSchema | None] = {}

    def avro(self, schema: SchemaId) -> AvroSchema | None:
        return self._schemas.get(schema)

    def unfetched(self, schemas: Iterable[SchemaId]) -> set[SchemaId]:
        return {each for each in schemas if each not in self._schemas} - {b"", APICURIO}

    async def fetch(self, schemas: Iterable[SchemaId]) -> None:
        """Raises `ServerError` if it cannot tell, so that no message is rejected for an outage."""
        if not (new := self.unfetched(schemas)):
            return
        if len(self._schemas) > _MOST_SCHEMAS:  # A batch that waits may need any real one.
            self._schemas = {each: avro for each, avro in self._schemas.items() if avro}
        try:
            async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_PATIENCE)) as session:
                for each in new:
                    texts = await self._texts(session, route_of(each), [])
                    self._schemas[each] = None
                    with suppress(Exception):  # Its messages are then rejected as `needs_schema`.
                        self._schemas[each] = (
                            AvroSchema(list(dict.fromkeys(texts))) if texts else None
                        )
        except (aiohttp.ClientError, OSError, msgspec.MsgspecError) as error:
            cause = getattr(error, "status", None) or type(error).__name__
            raise ServerError(f"the schema registry at {self.address} fails: {cause}") from None

    async def _texts(
        self, session: aiohttp.ClientSession, path: str, above: list[str]
    ) -> list[str]:
        """An Avro schema after those that it refers to; nothing if it is unknown or not Avro."""
        found, texts = await self._look_up(session, path), []
        if not found or found.schema_type != "AVRO" or path in above:
            return []
        for each in found.references:
            # Messages outlive the subjects of their schemas, which are then only soft-deleted.
            inner = f"subjects/{quote(each.subject, safe='')}/versions/{each.version}?deleted=true"
            texts += await self._texts(session, inner, [*above, path])
        return [*texts, found.schema]

    async def _look_up(
        self, session: aiohttp.ClientSession, path: str, is_registry: bool = False
    ) -> _Registered | None:
        """None if a registry says that it has no such schema.

        A 404 without a registry's own code may also come from a wrong address, or from a proxy
        whose registry is down. It counts only if it comes again after the subjects were listed.
        """
        async with session.get(f"{self._url}/{path}") as reply:
            body = await reply.read()
            if reply.status != 404:
                reply.raise_for_status()
                return msgspec.json.decode(body, type=_Registered)
        if is_registry or _NOT_REGISTERED.search(body):
            return None
        async with session.get(f"{self._url}/subjects?limit=1", raise_for_status=True) as reply:
            msgspec.json.decode(await reply.read(), type=list[str])
        return await self._look_up(session, path, is_registry=True)


def read_body(
    schema: SchemaId, body: bytes, registry: Registry | None
) -> tuple[Any, bytes] | Reason:
    """Avro as an object, or else None and the bytes that should be JSON."""
    if avro := registry and registry.avro(schema):
        found = avro.read(body)
        return found if isinstance(found, Reason) else (found, b"")
    if not schema or body.lstrip()[:1] in (b"{", b"[", b'"'):
        return None, body
    return Reason.APICURIO_HEADER if schema == APICURIO else Reason.NEEDS_SCHEMA
