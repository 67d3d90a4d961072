"""Vendors' live messages, and any other JSON through a mapping of fields."""

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, NamedTuple

from detector.errors import InputError


class Ignored(StrEnum):
    """A sound message that holds no finished bar."""

    CONTROL = auto()
    UNFINISHED = auto()
    OTHER_DATA = auto()


class Fields(NamedTuple):
    """As they came: not yet checked, and None where missing."""

    symbol: Any
    time: Any
    close: Any


@dataclass(frozen=True)
class FieldMapping:
    """Where each field lies: keys, or positions in a list."""

    symbol: tuple[str, ...] = ("symbol",)
    time: tuple[str, ...] = ("time",)
    close: tuple[str, ...] = ("close",)
    final: tuple[str, ...] = ()
    """If given, a bar counts only when this is true."""
    bars: tuple[str, ...] = ()
    """If given, the bar or list of bars lies here, and the other paths start from each."""

    @classmethod
    def parse(cls, text: str) -> "FieldMapping":
        """From `symbol=s,time=k.t,close=k.c`."""
        paths = {}
        for pair in text.split(","):
            name, _, path = (part.strip() for part in pair.partition("="))
            if name not in cls.__dataclass_fields__ or not path:
                known = ", ".join(cls.__dataclass_fields__)
                raise InputError(f"--fields takes NAME=PATH with one of {known}, not {pair!r}")
            paths[name] = tuple(path.split("."))
        return cls(**paths)


def _follow(value: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        elif isinstance(value, dict):
            value = value.get(key)
        else:
            return None
    return value


def items_of(message: Any, mapping: FieldMapping | None) -> list[Any]:
    """A frame may hold one item or an array of them. An array of plain values is one item."""
    if mapping and mapping.bars:
        message = _follow(message, mapping.bars)
        if message is None:
            return [Ignored.CONTROL]
    if isinstance(message, list) and all(isinstance(item, dict | list) for item in message):
        return message or [Ignored.CONTROL]
    return [message]


def read_item(item: Any, mapping: FieldMapping | None) -> Fields | Ignored | None:
    """None if it is not even an object."""
    if isinstance(item, Ignored):
        return item
    if mapping and isinstance(item, dict | list):
        fields = Fields(
            *(_follow(item, path) for path in (mapping.symbol, mapping.time, mapping.close))
        )
        unfinished = mapping.final and _follow(item, mapping.final) in (False, "false", "0")
        return Ignored.UNFINISHED if unfinished else fields
    if not isinstance(item, dict):
        return None
    if "close" not in item:
        for vendor in (_polygon, _binance, _alpaca):
            if found := vendor(item):
                return found
    # Alpaca's Python client says `timestamp`.
    return Fields(item.get("symbol"), item.get("time", item.get("timestamp")), item.get("close"))


def _alpaca(item: dict[str, Any]) -> Fields | Ignored | None:
    kind = item.get("T")
    if kind in ("b", "u"):  # `u` corrects an earlier minute, so the engine finds it revised.
        return Fields(item.get("S"), item.get("t"), item.get("c"))
    if kind in ("success", "error", "subscription"):
        return Ignored.CONTROL
    if kind == "d":  # The running bar of the day.
        return Ignored.UNFINISHED
    return Ignored.OTHER_DATA if isinstance(kind, str) and "S" in item else None


def _polygon(item: dict[str, Any]) -> Fields | Ignored | None:
    kind = item.get("ev")
    if kind in ("AM", "XA", "CA"):
        return Fields(item.get("sym", item.get("pair")), item.get("s"), item.get("c"))
    return None if kind is None else Ignored.CONTROL if kind == "status" else Ignored.OTHER_DATA


def _binance(item: dict[str, Any]) -> Fields | Ignored | None:
    if "stream" in item and isinstance(item.get("data"), dict):
        item = item["data"]
    if item.get("e") == "kline":
        if _follow(item, ("k", "x")) is False:
            return Ignored.UNFINISHED
        return Fields(item.get("s"), _follow(item, ("k", "t")), _follow(item, ("k", "c")))
    if "id" in item and ("result" in item or "error" in item):
        return Ignored.CONTROL
    return Ignored.OTHER_DATA if isinstance(item.get("e"), str) and "E" in item else None
