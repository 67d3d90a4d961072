"""One partition's work: its messages through its own processor, and the results into Redis."""

import time
import zlib
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

import msgspec

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.engine.market_events import Tally
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.detector.service.observability.feed_health import PARTITIONER_ADVICE
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Fault, Metrics
from jumpwatch.detector.service.processor import Processed, Processor, Refusal
from jumpwatch.detector.service.store.market_tallies import tally_arguments
from jumpwatch.detector.service.store.progress import PartitionStore, Position
from jumpwatch.detector.stages.base import Timing
from jumpwatch.detector.times import SECOND

REJECTED_FORMAT = 1
_KEPT_BYTES = 2048

P = TypeVar("P", bound=Processor)


@dataclass(frozen=True)
class Shared:
    """What all partitions of a topic have in common."""

    config: ServiceConfig
    metrics: Metrics
    health: Health


class Arrival(NamedTuple):
    """Estimates when a batch's messages were sent. Everything is in seconds.

    Kafka's timestamp is the producer's, and may be its bar's own time.
    """

    interval: float
    after: float
    """When its partition last had nothing unread, or 0."""
    now: float
    live_within: float

    def sent_at(self, timestamp: float, closed: float) -> float:
        """Of a message whose bar closed at `closed`."""
        if timestamp > 0 and not closed - 2 * self.interval <= timestamp <= closed:
            return timestamp
        # A bar is not sent before its close, and the latest one is news whenever it comes.
        latest = closed >= self.now - self.interval - self.live_within
        return max(timestamp, closed if closed <= self.now else 0, self.after if latest else 0)


@dataclass
class _Outbox:
    """The results of one batch. Until Redis has them, the partition reads nothing more."""

    offset: int
    messages: int
    added: list[str] = field(default_factory=list)
    evicted: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    produced: list[float] = field(default_factory=list)
    """When the message behind each event was sent, in seconds since the epoch."""
    closed_at: list[int] = field(default_factory=list)
    timings: list[Timing] = field(default_factory=list)
    tally: Tally | None = None
    caught_up: bool = True
    rejected: list[tuple[str, bytes]] = field(default_factory=list)
    reasons: Counter[Reason] = field(default_factory=Counter)


def position_of(message: Message) -> Position:
    return Position(
        message.offset, zlib.crc32(b"%d %b" % (message.timestamp, message.value or b""))
    )


class Partition(Generic[P]):
    def __init__(
        self, number: int, processor: P, store: PartitionStore, position: Position, shared: Shared
    ) -> None:
        self.number, self.processor, self.store = number, processor, store
        self.position = self.saved = position
        self.save_due = 0.0
        self._shared, self._taken_over = shared, time.time()
        self._outbox: _Outbox | None = None

    @property
    def flushed(self) -> bool:
        return self._outbox is None

    @property
    def has_events(self) -> bool:
        return bool(self._outbox and self._outbox.events)

    @property
    def held(self) -> int:
        """Messages whose results wait for Redis."""
        return self._outbox.messages if self._outbox else 0

    def continues(self, messages: Sequence[Message]) -> bool:
        """False if the topic holds another message where our state's last one was."""
        at = bisect_left(messages, self.position.offset, key=attrgetter("offset"))
        found = [each for each in messages[at : at + 1] if each.offset == self.position.offset]
        return all(position_of(each) == self.position for each in found)

    def take(self, messages: Sequence[Message], caught_up: bool = True, after: float = 0) -> None:
        """Process a batch, which was not in Kafka at the time `after`.

        What was published before is not queued again.
        """
        assert self.flushed, "a partition with an outbox must be paused"
        offset = attrgetter("offset")
        messages = messages[bisect_right(messages, self.position.offset, key=offset) :]
        if not messages:
            return
        self.position = position_of(messages[-1])
        self._shared.metrics.messages.inc(len(messages))
        outbox = self._outbox = _Outbox(self.position.offset, len(messages), caught_up=caught_up)
        unpublished = bisect_right(messages, self.store.published, key=offset)
        for part, is_new in ((messages[:unpublished], False), (messages[unpublished:], True)):
            if part:
                done = self.processor.process(part)
                outbox.added += done.added
                outbox.evicted += done.evicted
                if is_new:
                    self._queue(done, part, outbox, after)
                    if contested := self._shared.health.troubles.contested:
                        outbox.added += contested.intersection(done.symbols)

    def _queue(
        self, done: Processed, messages: Sequence[Message], outbox: _Outbox, after: float
    ) -> None:
        outbox.events, outbox.closed_at = done.events, done.closed_at
        outbox.timings, outbox.tally = done.timings, done.tally
        clock = Arrival(done.interval / SECOND, after, time.time(), self._shared.config.live_within)
        outbox.produced = [
            clock.sent_at(messages[origin].timestamp / 1000, closed / SECOND)
            for origin, closed in zip(done.origins, done.closed_at, strict=True)
        ]
        refusals = sorted(done.refusals, key=attrgetter("position"))
        outbox.reasons = Counter(each.reason for each in refusals)
        outbox.rejected = [
            (each.reason.label, self._describe(each, messages[each.position]))
            for each in refusals[-self._shared.config.max_rejected :]
        ]

    async def flush(self) -> None:
        """Hand the outbox to Redis. After an error it is still there, and safe to send again."""
        outbox = self._outbox
        if outbox is None:
            return
        if outbox.events or outbox.rejected or outbox.tally:
            events, live = [event.to_json() for event in outbox.events], self._live(outbox)
            ids = {event.id for event, _ in live}
            tally = tally_arguments(outbox.tally, ids, outbox.caught_up)
            await self.store.publish(outbox.offset, events, outbox.rejected, tally)
            self._count_published(outbox)
            self._shared.metrics.count_live(live)
            outbox.events, outbox.rejected, outbox.tally = [], [], None
        if outbox.added or outbox.evicted:
            self._report_clashes(await self.store.owners.register(outbox.added, outbox.evicted))
            self._shared.metrics.evicted.inc(len(outbox.evicted))
        self._outbox = None

    def _describe(self, refusal: Refusal, message: Message) -> bytes:
        value = refusal.value or message.value
        entry = {
            "version": REJECTED_FORMAT,
            "topic": self._shared.config.topic,
            "partition": self.number,
            "offset": message.offset,
            "size": len(value or b""),
            "value": None
            if value is None
            else value[:_KEPT_BYTES].decode(errors="backslashreplace"),
        }
        return msgspec.json.encode(entry)

    def _count_published(self, outbox: _Outbox) -> None:
        metrics, now = self._shared.metrics, time.time()
        for labels, count in Counter((e.kind, e.status) for e in outbox.events).items():
            metrics.events.labels(*labels).inc(count)
        for reason, count in outbox.reasons.items():
            metrics.rejected.labels(reason.label).inc(count)
        for produced in outbox.produced:
            metrics.latency.observe(max(now - produced, 0))

    def _live(self, outbox: _Outbox) -> list[tuple[Event, Timing]]:
        """The events that are not backlog."""
        since = time.time() - self._shared.config.live_within
        columns = outbox.events, outbox.timings, outbox.produced, outbox.closed_at
        # Old bars are live too if they arrive while we listen, as they do in a replay.
        return [
            (event, timing)
            for event, timing, produced, closed in zip(*columns, strict=True)
            if produced >= since and (closed / SECOND >= since or produced >= self._taken_over)
        ]

    def _report_clashes(self, clashes: list[tuple[str, int]]) -> None:
        troubles = self._shared.health.troubles
        if clashes := [each for each in clashes if each[0] not in troubles.clashes_told]:
            troubles.clashes_told.update(symbol for symbol, _ in clashes)
            self._shared.health.fault(
                Fault.SYMBOL_ON_TWO_PARTITIONS,
                PARTITIONER_ADVICE,
                count=len(clashes),
                symbol=clashes[0][0],
                partitions=f"{clashes[0][1]},{self.number}",
                symbols=len(clashes),
            )
