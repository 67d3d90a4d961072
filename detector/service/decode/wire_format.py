"""Finds the id of a key's or a value's schema: in Confluent's prefix, or in a Kafka header."""

from collections.abc import Sequence
from operator import attrgetter, itemgetter
from typing import Literal
from uuid import UUID

from jumpwatch.detector.service.decode.message import Headers, Message

Part = Literal["key", "value"]
SchemaId = bytes
"""A zero byte and a big-endian int32, or a byte of one and a GUID. Empty if there is none."""

APICURIO: SchemaId = b"apicurio"
"""For any id in Apicurio's headers. It has two series of ids, and a setting of the server decides
which one Confluent's routes mean. A wrong guess could read wrong prices without an error."""

PREFIX = 5
"""Bytes of an id that comes before the body."""
_SIZES = {b"\0": PREFIX, b"\1": 17}
_CONFLUENTS = {part: f"__{part}_schema_id" for part in ("key", "value")}
_APICURIOS = {
    part: {f"apicurio.{part}.{name}" for name in ("globalId", "contentId", "artifactId")}
    for part in ("key", "value")
}


def has_prefix(data: bytes) -> bool:
    """No registry gives out a negative id."""
    return len(data) > PREFIX and data[0] == 0 and data[1] < 0x80


def has_headers(messages: Sequence[Message]) -> bool:
    return any(map(attrgetter("headers"), messages))


def split_schema_id(data: bytes, headers: Headers, part: Part) -> tuple[SchemaId, bytes]:
    """The id and the body. As in Confluent's clients, the last header counts before a prefix."""
    for name, value in reversed(headers):
        if name in _APICURIOS[part]:
            return APICURIO, data
        if name == _CONFLUENTS[part]:
            if value and (size := _SIZES.get(value[:1])) and len(value) >= size:
                return value[:size], data
            break
    return (data[:PREFIX], data[PREFIX:]) if has_prefix(data) else (b"", data)


def schema_id(message: Message, part: Part) -> SchemaId:
    data = getattr(message, part)
    return split_schema_id(data, message.headers, part)[0] if data else b""


def schema_ids(messages: Sequence[Message], part: Part) -> set[SchemaId]:
    if has_headers(messages):
        return {schema_id(message, part) for message in messages}
    starts = map(itemgetter(slice(PREFIX + 1)), filter(None, map(attrgetter(part), messages)))
    return {split_schema_id(start, (), part)[0] for start in set(starts)}


def route_of(schema: SchemaId) -> str:
    """Where a registry serves it."""
    if len(schema) == PREFIX:
        return f"schemas/ids/{int.from_bytes(schema)}"
    return f"schemas/guids/{UUID(bytes=schema[1:])}"
