"""Kafka messages to bars. No message, however malformed, raises an error."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from itertools import accumulate
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from jumpwatch.detector.bars import CANDLE_COLUMNS, Bars, Reason
from jumpwatch.detector.jit import Array
from jumpwatch.detector.service.decode.fields import (
    FieldMapping,
    Fields,
    FromKafka,
    Ignored,
    items_of,
    read_item,
)
from jumpwatch.detector.service.decode.layouts import (
    CANDLE_NAMES,
    Layout,
    layout_of_message,
    struct_of,
)
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.detector.service.decode.schema_registry import (
    HEADER,
    AvroSchema,
    Registry,
    is_framed,
    payload_of,
    unframed,
)
from jumpwatch.detector.times import epoch_unit, format_time, nanoseconds

MAX_MESSAGE_BYTES = 512 * 1024
MAX_DEPTH = 64

_NO_TIME = -(2**63)
"""Lies outside every calendar, so the engine rejects it as a bad time."""
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?$)', re.DOTALL)
_PLAIN = Layout(True, "time", ("close",))
_KEY, _VALUE = attrgetter("key"), attrgetter("value")
_CANDLE = attrgetter(*CANDLE_COLUMNS)


class _Bar(msgspec.Struct, gc=False):
    symbol: str
    time: str | int | float
    close: float
    open: float | None = None
    high: float | None = None
    low: float | None = None
    volume: float | None = None


@dataclass(slots=True)
class _Part:
    """One item of a message, already read. A bar's `value` is the bar alone."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    item: _Bar | Reason | Ignored


@dataclass(frozen=True, slots=True)
class Decoded:
    bars: Bars
    origins: Sequence[int]
    """For each bar, the position of its message."""
    refused: list[tuple[int, Reason]]
    ignored: Counter[Ignored]


class _Times(dict[str | int | float, int]):
    """Stamps in nanoseconds. A whole market shares each stamp, so each is parsed once."""

    def __missing__(self, stamp: str | int | float) -> int:
        if isinstance(stamp, str) and len(stamp) > 40:
            return _NO_TIME
        if len(self) > 100_000:
            self.clear()
        time = self[stamp] = parse_stamp(stamp)
        return time


def parse_stamp(stamp: str | int | float) -> int:
    """Nanoseconds, from ISO 8601 or an epoch stamp. The engine rejects what is neither."""
    try:
        if isinstance(stamp, str) and re.fullmatch(r"[0-9]{9,}(\.[0-9]*)?", stamp):
            stamp = float(stamp) if "." in stamp else int(stamp)
        if isinstance(stamp, str):
            time = nanoseconds(datetime.fromisoformat(stamp))
        elif isinstance(stamp, int) or stamp.is_integer():
            time = int(stamp) * epoch_unit(stamp)
        else:  # A float holds today's times to a microsecond.
            time = round(stamp * epoch_unit(stamp) / 1000) * 1000
    except (ValueError, OverflowError, AttributeError):
        return _NO_TIME
    return time if abs(time) < 2**63 else _NO_TIME


def as_json(symbol: str, time: int, close: float, *candle: float | None) -> bytes:
    known = {name: v for name, v in zip(CANDLE_COLUMNS, candle, strict=False) if v is not None}
    return msgspec.json.encode(
        {"symbol": symbol, "time": format_time(time), "close": close} | known
    )


def candle_numbers(values: Iterable[Any]) -> Iterator[float | None]:
    """One that is no number becomes one that no candle has, so that the engine counts it."""
    for value in values:
        try:
            yield (
                None if value in (None, "") else msgspec.convert(value, float | None, strict=False)
            )
        except (msgspec.MsgspecError, ValueError, OverflowError):
            yield -math.inf


class _Keys(dict[bytes | None, str | None]):
    """The symbol in each key: plain text, or JSON or Avro that is text or has a `symbol`."""

    def __init__(self, registry: Registry | None) -> None:
        self._registry = registry

    def __missing__(self, key: bytes | None) -> str | None:
        if len(self) > 500_000:
            self.clear()
        found = unframed(key, self._registry) if key and len(key) < 4096 else Reason.TOO_LARGE
        symbol = None
        if not isinstance(found, Reason):
            symbol, text = found
            if text:
                as_json = text[:1] in b'{"'
                symbol = payload_of(parse_json(text)) if as_json else text.decode(errors="replace")
            if isinstance(symbol, dict):
                symbol = symbol.get(
                    "symbol", next(iter(symbol.values())) if len(symbol) == 1 else None
                )
        self[key] = symbol if isinstance(symbol, str) else None
        return self[key]


class Decoder:
    def __init__(
        self,
        mapping: FieldMapping | None = None,
        registry: Registry | None = None,
        prices: str = "bars",
    ) -> None:
        self._mapping, self._registry, self._prices = mapping, registry, prices
        self._times, self._keys = _Times(), _Keys(registry)

    async def prepare(self, messages: Sequence[Message]) -> None:
        """Fetch the schemas that they need. Raises `ServerError`."""
        if self._registry:
            await self._registry.fetch([*map(_VALUE, messages), *set(map(_KEY, messages))])

    def __call__(self, messages: Sequence[Message]) -> Decoded:
        usual = messages and not (self._mapping or isinstance(messages[0], _Part))
        if usual and (bars := self._all_alike(messages)):
            return Decoded(bars, range(len(bars)), [], Counter())
        found: list[_Bar] = []
        origins: list[int] = []
        refused: list[tuple[int, Reason]] = []
        ignored: Counter[Ignored] = Counter()
        for position, message in enumerate(messages):
            for item in self._read(message):
                if isinstance(item, _Bar):
                    found.append(item)
                    origins.append(position)
                elif isinstance(item, Reason):
                    refused.append((position, item))
                else:
                    ignored[item] += 1
        return Decoded(self._columns(found, _PLAIN, messages), origins, refused, ignored)

    def split(self, message: Message) -> Sequence[Message]:
        """A message for each of its items; or itself, if even reading it raises."""

        def part(item: _Bar | Reason | Ignored) -> _Part:
            value = message.value
            if isinstance(item, _Bar):
                value = as_json(item.symbol, self._times[item.time], item.close, *_CANDLE(item))
            return _Part(message.offset, message.timestamp, message.key, value, item)

        with suppress(Exception):
            return list(map(part, self._read(message)))
        return [message]

    def item(self, item: Any) -> tuple[Any, ...] | None:
        """The bar in one item of a vendor's frame, if it has one, in the order of `Bars`."""
        bar = _checked(read_item(item, self._mapping, self._prices))
        if not isinstance(bar, _Bar):
            return None
        return bar.symbol, self._times[bar.time], bar.close, *_CANDLE(bar)

    def _all_alike(self, messages: Sequence[Message]) -> Bars | None:
        """The usual batch, whose messages all have the first one's layout. None for any other."""
        values: list[Any] = [message.value for message in messages]
        try:
            if max(map(len, values)) > MAX_MESSAGE_BYTES:
                return None
            if is_framed(values[0]) and len({value[:HEADER] for value in values}) > 1:
                return None
            if schema := self._registry and self._registry.avro(values[0]):
                layout, items = _avro_items(schema, values)
            else:
                layout, items = _json_items(values)
            bars = self._columns(items, layout, messages) if layout else None
        except (msgspec.MsgspecError, ValueError, TypeError, AttributeError, OverflowError):
            return None
        return (
            None if not bars or (layout and not layout.has_symbol and None in bars.symbol) else bars
        )

    def _columns(self, items: Sequence[Any], layout: Layout, messages: Sequence[Message]) -> Bars:
        symbols: list[Any] = (
            [item.symbol for item in items]
            if layout.has_symbol
            else [self._keys[message.key] for message in messages]
        )
        stamps = [item.time for item in items] if layout.time else [m.timestamp for m in messages]
        sides = [_numbers(items, name) for name in layout.prices]
        candle = {name: _numbers(items, name) for name in CANDLE_NAMES[layout.prices]}
        if "size" in candle:
            candle["volume"] = np.where(
                np.isnan(candle["volume"]), candle.pop("size"), candle["volume"]
            )
        times = np.fromiter(map(self._times.__getitem__, stamps), np.int64, len(stamps))
        return Bars(symbols, times, _middle(*sides) if len(sides) > 1 else sides[0], **candle)

    def _read(self, message: Message) -> list[_Bar | Reason | Ignored]:
        if isinstance(message, _Part):
            return [message.item]
        if message.value is None:
            return [Reason.TOMBSTONE]
        if len(message.value) > MAX_MESSAGE_BYTES:
            return [Reason.TOO_LARGE]
        if isinstance(found := unframed(message.value, self._registry), Reason):
            return [found]
        content, text = found
        if reason := past_limits(text):
            return [reason]
        items = items_of(payload_of(parse_json(text)) if text else content, self._mapping)
        read = (read_item(item, self._mapping, self._prices) for item in items)
        return [_checked(self._with_kafkas(each, message)) for each in read]

    def _with_kafkas(self, item: Fields | Ignored | None, message: Message) -> Any:
        if isinstance(item, Fields) and item.symbol is FromKafka.KEY:
            item = item._replace(symbol=self._keys[message.key])
        if isinstance(item, Fields) and item.time is FromKafka.TIMESTAMP:
            item = item._replace(time=message.timestamp)
        return item


def _numbers(items: Sequence[Any], name: str) -> Array:
    """None becomes NaN."""
    return np.fromiter(map(attrgetter(name), items), np.float64, len(items))


def _avro_items(schema: AvroSchema, values: list[bytes]) -> tuple[Layout | None, list[Any]]:
    items = list(map(schema.read, values))
    if not (layout := layout_of_message(items[0])):
        return None, []
    kind = list[struct_of(layout, False)]  # type: ignore[misc,valid-type]
    return layout, msgspec.convert(items, kind, strict=False)


def _json_items(values: list[bytes]) -> tuple[Layout | None, list[Any]]:
    if is_framed(values[0]):
        values = [value[HEADER:] for value in values]
    if not _all_flat(values) and any(map(past_limits, values)):
        return None, []
    first = msgspec.json.decode(values[0])
    layout, wrapped = layout_of_message(payload_of(first)), payload_of(first) is not first
    items = list(map(_parser(layout, wrapped).decode, values)) if layout else []
    return layout, [item.payload for item in items] if wrapped else items


def _all_flat(values: list[bytes]) -> bool:
    """Whether each begins with a brace, and has no other brace or bracket to open."""
    text, braced = b"".join(values), min(values)[:1] == max(values)[:1] == b"{"
    return braced and b"[" not in text and text.count(b"{") == len(values)


@cache
def _parser(layout: Layout, wrapped: bool) -> Any:
    return msgspec.json.Decoder(struct_of(layout, wrapped), strict=False)


def _middle(bid: Any, ask: Any) -> Any:
    """An empty side of the book is sent as zero, and gives no price."""
    return np.where((bid > 0) & (ask > 0), bid / 2 + ask / 2, np.nan)


def past_limits(value: bytes) -> Reason | None:
    if len(value) > MAX_MESSAGE_BYTES:
        return Reason.TOO_LARGE
    if value.count(b"{") + value.count(b"[") > MAX_DEPTH:
        brackets = re.sub(rb"[^\[\]{}]+", b"", _STRING.sub(b"", value))
        if any(d > MAX_DEPTH for d in accumulate(1 if b in b"[{" else -1 for b in brackets)):
            return Reason.TOO_DEEP
    return None


def parse_json(value: bytes) -> Any:
    """None if it is not JSON. The second parser reads `NaN`, which is a problem of the price."""
    try:
        return msgspec.json.decode(value)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        try:
            return json.loads(value.decode("utf-8-sig"))
        except (ValueError, RecursionError):
            return None


def _checked(item: Fields | Ignored | None) -> _Bar | Reason | Ignored:
    """Agrees with the fast path, or a bar's fate would depend on its neighbours in the batch."""
    if not isinstance(item, Fields):
        return item or Reason.BAD_JSON
    if None in item:
        return Reason.MISSING_FIELD
    if not isinstance(item.symbol, str):
        return Reason.BAD_SYMBOL
    if isinstance(item.time, date):  # An Avro date.
        item = item._replace(time=item.time.isoformat())
    if isinstance(item.time, bool) or not isinstance(item.time, str | int | float):
        return Reason.BAD_TIME
    try:
        if isinstance(item.close, tuple):
            sides = msgspec.convert(item.close, tuple[float, float], strict=False)
            return _Bar(item.symbol, item.time, float(_middle(*sides)))
        close = msgspec.convert(item.close, float, strict=False)
        return _Bar(item.symbol, item.time, close, *candle_numbers(item.candle))
    except (msgspec.MsgspecError, ValueError, OverflowError):
        return Reason.BAD_PRICE
