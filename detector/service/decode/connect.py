"""Kafka Connect's envelope, keys and logical types, and the marks of Debezium's messages."""

import re
from base64 import b64decode
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache
from typing import Any

import msgspec

from jumpwatch.detector.times import EPOCH, SECOND

DECIMAL = "org.apache.kafka.connect.data.Decimal"
DATES = "org.apache.kafka.connect.data.Date", "io.debezium.time.Date"
"""Days since the epoch. Their timestamps need no schema: each is an epoch stamp or ISO 8601."""
TIMES_OF_DAY = {
    "org.apache.kafka.connect.data.Time": 10**6,
    "io.debezium.time.Time": 10**6,
    "io.debezium.time.MicroTime": 10**3,
    "io.debezium.time.NanoTime": 1,
}
"""Each counts from midnight, in units of so many nanoseconds."""
DELETED = "__deleted"
"""The field with which Debezium marks a deleted row that it has taken out of its envelope."""

_OPERATIONS = "c", "r", "u", "d", "t", "m"
"""Create, read in a snapshot, update, delete, truncate, and a message in the database's log."""
_CONTROL_MARKS = (
    {"status", "id", "event_count"},  # A transaction's begin or end.
    {"databaseName", "ddl"},  # A change of schema.
    {"aggregate_type", "type", "additional_data"},  # A notification, as of a snapshot's progress.
)
_NO_NAME = re.compile(r"[-0-9.]*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|Struct\{.*")
_BASE64 = re.compile(r"(?=[A-Za-f])(?:[A-Za-z0-9+/]{4})*[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]{2}")
"""Of a number that is not negative."""
_WORD = re.compile(r"[A-Z]?[a-z]+|NULL|NONE")


def payload_of(message: Any) -> Any:
    """Connect's JSON converter wraps each value with its schema, which is applied to it here."""
    wrapped = isinstance(message, dict) and message.keys() == {"schema", "payload"}
    return _logical(message["schema"], message["payload"]) if wrapped else message


@lru_cache(maxsize=64)
def changes_values(schema: bytes) -> bool:
    """Whether `payload_of` might change a payload that has this schema."""
    text = msgspec.json.encode(msgspec.json.decode(schema))  # Without needless escapes.
    return any(f'"{name}"'.encode() in text for name in (DECIMAL, *DATES, *TIMES_OF_DAY))


def _logical(schema: Any, value: Any) -> Any:
    """With decimals as floats, and dates and times as ISO 8601. What does not fit is left."""
    try:
        if isinstance(value, dict):
            for field in schema["fields"]:
                if (name := field["field"]) in value:
                    value[name] = _logical(field, value[name])
        elif isinstance(value, list):
            return [_logical(schema["items"], each) for each in value]
        elif schema.get("name") == DECIMAL and isinstance(value, str):  # NUMERIC writes a number.
            return _decimal(value, int(schema["parameters"]["scale"]))
        elif schema.get("name") in DATES and type(value) is int:
            return date_of(value)
        elif schema.get("name") in TIMES_OF_DAY and type(value) is int:
            return clock_of(schema["name"], value)
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError):
        pass
    return value


def date_of(days: int) -> str:
    return (EPOCH + timedelta(days)).date().isoformat()


def clock_of(kind: str, count: int) -> str:
    """One of `TIMES_OF_DAY` as text. MySQL's may lie outside a day, and then makes no stamp."""
    seconds, rest = divmod(count * TIMES_OF_DAY[kind], SECOND)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{rest // 1000:06}"


def _decimal(unscaled: str | bytes, scale: int) -> float:
    """From a big-endian integer in two's complement, which JSON carries as base64."""
    digits = b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
    return float(f"{int.from_bytes(digits, signed=True)}e{-scale}")  # Rounded only once.


def scaled(value: Any) -> Any:
    """The number in Debezium's `VariableScaleDecimal`, which needs no schema; or else `value`."""
    if isinstance(value, dict) and isinstance(value.get("value"), str | bytes):
        with suppress(KeyError, TypeError, ValueError):
            return _decimal(value["value"], value["scale"])
    return value


def lacks_scale(price: Any) -> bool:
    """Whether a price that is no number looks like a `Decimal` that came without its schema."""
    if isinstance(price, str):
        return bool(_BASE64.fullmatch(price)) and not _WORD.fullmatch(price)
    return isinstance(price, bytes)


def operation_of(item: dict[str, Any]) -> str | None:
    """The `op` of a change event, or None for any other message."""
    operation: str | None = item.get("op")
    marked = operation in _OPERATIONS and ("after" in item or isinstance(item.get("source"), dict))
    return operation if marked else None


def own_fields(row: dict[str, Any]) -> dict[str, Any]:
    """Without those that Debezium's transformations add, whose names begin with `__`."""
    return {name: value for name, value in row.items() if not name.startswith("__")}


def is_control(item: dict[str, Any]) -> bool:
    """Whether it is one of Debezium's messages about itself. A heartbeat has only `ts_ms`."""
    if "ts_ms" in item and len(own_fields(item)) == 1:
        return True
    return any(item.keys() >= marks for marks in _CONTROL_MARKS)


def struct_fields(text: str) -> dict[str, str | None] | None:
    """Those of `Struct{symbol=BTC,id=7}`, as StringConverter writes a key. None for other text.

    It has lost its types, so a number, a UUID or an inner struct is text only as a `symbol`.
    """
    if not (text.startswith("Struct{") and text.endswith("}")):
        return None
    pairs = (each.partition("=") for each in re.split(",(?=[^,=]+=)", text[len("Struct{") : -1]))
    return {n: None if n != "symbol" and _NO_NAME.fullmatch(v) else v for n, _, v in pairs}
