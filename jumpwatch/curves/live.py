"""Curves on Kafka: checking them inside the service, and sending them there."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from jumpwatch.curves.checking import Checker, Memory
from jumpwatch.curves.files import Curves
from jumpwatch.curves.model import CurveModel
from jumpwatch.detector import envelope
from jumpwatch.detector.bars import Reason, valid_symbol
from jumpwatch.detector.envelope import IncompatibleCheckpoint
from jumpwatch.detector.service.decode.decoder import parse_json, parse_stamp, past_limits
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.processor import Processed, Refusal
from jumpwatch.detector.stages.base import Timing
from jumpwatch.detector.times import DAY, format_time

_LARGEST_PRICE = 1e15
_MOST_SYMBOLS = 10_000


class CurveProcessor:
    """One partition of the curve topic."""

    def __init__(self, model: CurveModel, metrics: Metrics) -> None:
        self._checker, self._metrics = Checker(model), metrics

    def __len__(self) -> int:
        return len(self._checker.memories)

    def symbols(self) -> list[str]:
        return list(self._checker.memories)

    async def prepare(self, messages: Sequence[Message]) -> None:
        """Curves are plain JSON, and need nothing."""

    def process(self, messages: Sequence[Message]) -> Processed:
        done = Processed()
        for position, message in enumerate(messages):
            found = self._read(message.value, message.timestamp)
            if isinstance(found, Reason):
                done.refusals.append(Refusal(position, found))
                continue
            symbol, time, prices = found
            done.added += [] if symbol in self._checker.memories else [symbol]
            verdict = self._checker.check(symbol, time, prices)
            self._metrics.curves.inc()
            if verdict.filled:
                self._metrics.filled_tenors.inc(len(verdict.filled))
                log(
                    logging.INFO,
                    "filled missing tenors",
                    symbol=symbol,
                    curve=format_time(time),
                    filled=verdict.filled,
                )
            if verdict.event:
                done.events.append(verdict.event)
                done.timings.append(Timing.AT_CLOSE)
                done.origins.append(position)
                done.closed_at.append(time + DAY)
        return done

    def split(self, message: Message) -> Sequence[Message]:
        return [message]

    def forget_broken(self) -> list[str]:
        """None is: a symbol's state is used for its own curves alone."""
        return []

    def _read(self, value: bytes | None, stamp: int) -> tuple[str, int, np.ndarray] | Reason:
        if value is None:
            return Reason.TOMBSTONE
        message = past_limits(value) or parse_json(value)
        if not isinstance(message, dict):
            return message if isinstance(message, Reason) else Reason.BAD_JSON
        symbol, given, curve = (message.get(name) for name in ("symbol", "time", "curve"))
        if None in (symbol, given, curve):
            return Reason.MISSING_FIELD
        if not isinstance(symbol, str) or not valid_symbol(symbol):
            return Reason.BAD_SYMBOL
        time = parse_stamp(given) if isinstance(given, str | int | float) else -1
        if time < 0:
            return Reason.BAD_TIME
        if not isinstance(curve, list) or len(curve) != len(self._checker.model.description.tenors):
            return Reason.WRONG_TENORS
        present = [price for price in curve if price is not None and price == price]
        if not present or not all(
            type(p) in (int, float) and abs(p) < _LARGEST_PRICE for p in present
        ):
            return Reason.BAD_PRICE
        memory = self._checker.memories.get(symbol)
        if memory is None and len(self) >= _MOST_SYMBOLS:
            return Reason.TOO_MANY_SYMBOLS
        # A simulation may run on past today, but no curve may leap there.
        if time > max(stamp * 10**6, memory.time if memory else 0) + 30 * DAY:
            return Reason.FUTURE
        if memory and time <= memory.time:
            return Reason.DUPLICATE if time == memory.time else Reason.LATE
        return symbol, time, np.array(curve, float)

    def snapshot(self) -> bytearray:
        return envelope.pack("curves", self._checker.memories)

    def restore(self, data: bytearray) -> None:
        memories = envelope.unpack("curves", data).read_header(dict[str, Memory])
        description = self._checker.model.description
        for memory in memories.values():
            if any(len(curve) != len(description.tenors) for curve in memory.good):
                raise IncompatibleCheckpoint("the curves' checkpoint has another number of tenors")
            memory.good = memory.good[-description.design.window :]
        self._checker.memories = memories


def curve_messages(curves: Curves, labels: Sequence[str] | None = None) -> Iterator[bytes]:
    """A missing tenor is null. `fault` is the label of a replay, which the service ignores."""
    for row, (time, prices) in enumerate(
        zip(curves.time.tolist(), curves.prices.tolist(), strict=True)
    ):
        message: dict[str, Any] = {
            "symbol": curves.symbol,
            "time": format_time(time),
            "curve": prices,
        }
        yield msgspec.json.encode(message | ({"fault": labels[row]} if labels else {}))
