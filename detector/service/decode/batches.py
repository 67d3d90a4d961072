"""The fast path: reads a batch whose messages share one schema and one layout all at once."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import msgspec

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.service.decode.connect import changes_values, payload_of
from jumpwatch.detector.service.decode.json_text import MAX_MESSAGE_BYTES, all_flat, past_limits
from jumpwatch.detector.service.decode.layouts import Layout, layout_of_message, struct_of
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.detector.service.decode.own_time import own_time
from jumpwatch.detector.service.decode.schema_registry import AvroSchema, Registry
from jumpwatch.detector.service.decode.wire_format import (
    PREFIX,
    has_headers,
    has_prefix,
    split_schema_id,
)


class Alike(NamedTuple):
    layout: Layout
    items: Sequence[Any]
    """One for each message, with the fields of `struct_of`."""
    stamps: Sequence[Any]


_Read = tuple[Layout, list[Any], Iterable[dict[str, Any]]]
"""The layout, the items, and the same with all their fields, which may be parsed on demand."""


def read_alike(messages: Sequence[Message], registry: Registry | None) -> Alike | None:
    """None unless each is one bar that the general path reads alike, but for times of day."""
    try:
        if not (read := _read(messages, registry)):
            return None
        layout, items, rows = read
        if layout.time:
            return Alike(layout, items, [item.time for item in items])
        stamps = list(map(own_time, rows, [message.timestamp for message in messages]))
    except (msgspec.MsgspecError, ValueError, TypeError, AttributeError, OverflowError):
        return None
    return None if Reason in set(map(type, stamps)) else Alike(layout, items, stamps)


def _read(messages: Sequence[Message], registry: Registry | None) -> _Read | None:
    values: list[Any] = [message.value for message in messages]
    if max(map(len, values)) > MAX_MESSAGE_BYTES:
        return None
    if registry and has_headers(messages):
        parts = [
            split_schema_id(value, message.headers, "value")
            for value, message in zip(values, messages, strict=True)
        ]
        schemas, bodies = {schema for schema, _ in parts}, [body for _, body in parts]
    elif has_prefix(values[0]):
        schemas, bodies = {each[:PREFIX] for each in values}, [each[PREFIX:] for each in values]
    else:
        return _read_json(values)
    if len(schemas) > 1:
        return None
    avro = registry and registry.avro(schemas.pop())
    return _read_avro(avro, bodies) if avro else _read_json(bodies)


def _read_avro(schema: AvroSchema, bodies: list[bytes]) -> _Read | None:
    if not (layout := layout_of_message(schema.read(bodies[0]))):
        return None
    rows = list(map(schema.read, bodies))
    kind = list[struct_of(layout, False)]  # type: ignore[misc,valid-type]
    return layout, msgspec.convert(rows, kind, strict=False), rows


def _read_json(bodies: list[bytes]) -> _Read | None:
    if not all_flat(bodies) and any(map(past_limits, bodies)):
        return None
    first = msgspec.json.decode(bodies[0])
    if not (layout := layout_of_message(row := payload_of(first))):
        return None
    items = list(map(_parser(layout, wrapped=row is not first).decode, bodies))
    rows = map(msgspec.json.decode, bodies)
    if row is first:
        return layout, items, rows
    if any(map(changes_values, {bytes(item.schema) for item in items})):
        return None
    return layout, [item.payload for item in items], (each["payload"] for each in rows)


@cache
def _parser(layout: Layout, wrapped: bool) -> Any:
    return msgspec.json.Decoder(struct_of(layout, wrapped), strict=False)
