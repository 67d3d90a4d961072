"""What turns a partition's messages into events. Delivery is the same for every kind."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import msgspec

from detector.bars import Reason
from detector.engine import checkpoint
from detector.engine.core import Engine
from detector.events import Event
from detector.service.config import ServiceConfig
from detector.service.decoding import Decoder
from detector.service.history import HistoryBuffer
from detector.service.logs import log
from detector.service.metrics import Metrics
from detector.service.records import Message
from detector.times import format_time


class Refusal(NamedTuple):
    position: int
    reason: Reason
    value: bytes | None = None
    """What to keep, if not the message at `position`."""


@dataclass
class Processed:
    events: list[Event] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    """For each event, the position of the message that caused it. Never decreasing."""
    closed_at: list[int] = field(default_factory=list)
    """And when that message's bar closed."""
    refusals: list[Refusal] = field(default_factory=list)
    added: list[str] = field(default_factory=list)
    evicted: list[str] = field(default_factory=list)


class Processor(Protocol):
    """It must be deterministic: after `restore`, the same messages give the same events."""

    def __len__(self) -> int:
        """Its symbols."""

    def process(self, messages: Sequence[Message]) -> Processed: ...

    def snapshot(self) -> bytearray:
        """A quick copy of the state."""

    def seal(self, data: bytearray) -> bytearray:
        """Finish a snapshot. It runs on another thread."""

    def restore(self, data: bytearray) -> None:
        """Raises `CorruptCheckpoint` or `IncompatibleCheckpoint`, and then changes nothing."""


class BarProcessor:
    def __init__(
        self, engine: Engine, decode: Decoder, config: ServiceConfig, metrics: Metrics
    ) -> None:
        self.engine, self.history, self.last_bar_at = engine, HistoryBuffer(), time.time()
        self._decode, self._config, self._metrics = decode, config, metrics
        self._hours_hint_given = False

    def __len__(self) -> int:
        return len(self.engine.symbols)

    def process(self, messages: Sequence[Message]) -> Processed:
        decoded = self._decode([message.value for message in messages])
        outcome = self.engine.push(decoded.bars)
        for ignored, count in decoded.ignored.items():
            self._metrics.ignored.labels(ignored).inc(count)
        if completed := sum(map(len, outcome.bars)):
            self._metrics.bars.inc(completed)
            self.last_bar_at = time.time()
            if self._config.history_bars:
                self.history.add(outcome, decoded.bars.symbol)

        refusals, outside = [Refusal(*each) for each in decoded.refused], 0
        for source, reason, symbol, moment, close in outcome.rejections:
            if reason == Reason.OUTSIDE_HOURS:
                outside += 1
            elif reason == Reason.FUTURE:  # Its own message is gone; a later one gave it away.
                bar = {"symbol": symbol, "time": format_time(moment), "close": close}
                refusals.append(Refusal(decoded.origins[source], reason, msgspec.json.encode(bar)))
            else:
                refusals.append(Refusal(decoded.origins[source], reason))
        if outside:
            self._note_outside_hours(outside)
        origins = [decoded.origins[source] for source in outcome.sources]
        closed_at = (decoded.bars.time[outcome.sources] + self.engine.config.grid.interval).tolist()
        return Processed(
            outcome.events, origins, closed_at, refusals, outcome.added, outcome.evicted
        )

    def snapshot(self) -> bytearray:
        return checkpoint.snapshot(self.engine)

    def seal(self, data: bytearray) -> bytearray:
        return checkpoint.seal(data)

    def restore(self, data: bytearray) -> None:
        checkpoint.restore_state(self.engine, data)

    def _note_outside_hours(self, count: int) -> None:
        self._metrics.outside_hours.inc(count)
        if not self._hours_hint_given:
            self._hours_hint_given = True
            log(
                logging.WARNING,
                "bars outside the calendar's hours are skipped; if they should count, "
                "use --extended-hours, or --calendar 24/5 or 24/7",
                calendar=self.engine.config.calendar,
            )
