"""The event: what the product publishes."""

import hashlib
from typing import Literal

import msgspec

EVENT_FORMAT = 1

Kind = Literal["jump", "gap"]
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

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


def event_id(symbol: str, interval: str, time: str, kind: Kind) -> str:
    """The same for every status of an event, on every machine and in every release."""
    return hashlib.blake2b(
        f"{kind}|{interval}|{time}|{symbol}".encode(), digest_size=12
    ).hexdigest()
