"""The event: what the product publishes."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import msgspec

from detector.times import format_time

EVENT_FORMAT = 1

Kind = Literal["jump", "gap", "regime", "curve"]
Status = Literal["provisional", "confirmed", "retracted"]


class Event(msgspec.Struct, kw_only=True, omit_defaults=True, frozen=True, gc=False):
    """One verdict on one bar. docs/events.md describes each field."""

    id: str
    kind: Kind
    status: Status
    symbol: str
    time: str
    interval: str
    price: float
    log_return: float = msgspec.field(name="return")
    probability: float
    scores: dict[str, float]
    model: str
    version: int
    reason: str | None = None
    split: str | None = None
    tenors: list[str] | None = None
    filled: dict[str, float] | None = None
    curve: list[float] | None = None
    expected: list[float] | None = None

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


def event_id(symbol: str, interval: str, time: str, kind: Kind) -> str:
    """The same for every status of an event, on every machine and in every release."""
    return hashlib.blake2b(
        f"{kind}|{interval}|{time}|{symbol}".encode(), digest_size=12
    ).hexdigest()


@dataclass(frozen=True)
class EventMaker:
    interval: str
    model: str

    def __call__(
        self,
        kind: Kind,
        status: Status,
        bar: tuple[str, int, float, float],
        chance: float,
        scores: dict[str, float],
        reason: str | None,
        split: str | None = None,
    ) -> Event:
        """`bar` is a symbol, a time, a close and a log return."""
        symbol, time, interval = bar[0], format_time(bar[1]), self.interval
        return Event(
            id=event_id(symbol, interval, time, kind),
            kind=kind,
            status=status,
            symbol=symbol,
            time=time,
            interval=interval,
            price=bar[2],
            log_return=round(bar[3], 10),
            probability=round(chance, 4),
            scores=scores,
            model=self.model,
            version=EVENT_FORMAT,
            reason=reason,
            split=split,
        )
