"""One partition's work: its messages through its own processor, and the results into Redis."""

import time
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Generic, TypeVar

import msgspec

from detector.bars import Reason
from detector.events import Event
from detector.service.config import ServiceConfig
from detector.service.health import Health
from detector.service.metrics import Fault, Metrics
from detector.service.processing import Processor, Refusal
from detector.service.records import Message
from detector.service.store import PartitionStore, Position
from detector.times import SECOND

REJECTED_FORMAT = 1
_KEPT_BYTES = 2048

P = TypeVar("P", bound=Processor)


@dataclass(frozen=True)
class Shared:
    """What all partitions of a topic have in common."""

    config: ServiceConfig
    metrics: Metrics
    health: Health


@dataclass
class _Outbox:
    """The results of one batch. Until Redis has them, the partition reads nothing more."""

    offset: int
    events: list[Event]
    produced: list[float]
    """When Kafka got the message behind each event, in seconds since the epoch."""
    closed_at: list[int]
    rejected: list[tuple[str, bytes]]
    reasons: Counter[Reason]
    added: list[str]
    evicted: list[str]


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

    def continues(self, messages: Sequence[Message]) -> bool:
        """False if the topic holds another message where our state's last one was."""
        first = messages[0]
        return first.offset != self.position.offset or position_of(first) == self.position

    def take(self, messages: Sequence[Message]) -> None:
        """Process a batch. What was published before is not queued again."""
        assert self.flushed, "a partition with an outbox must be paused"
        offset = attrgetter("offset")
        messages = messages[bisect_right(messages, self.position.offset, key=offset) :]
        if not messages:
            return
        done = self.processor.process(messages)
        self.position = position_of(messages[-1])
        self._shared.metrics.messages.inc(len(messages))

        unpublished = bisect_right(messages, self.store.published, key=offset)
        new = slice(bisect_right(done.origins, unpublished - 1), None)
        refusals = [each for each in done.refusals if each.position >= unpublished]
        refusals.sort(key=attrgetter("position"))
        if done.events[new] or refusals or done.added or done.evicted:
            kept = refusals[-self._shared.config.max_rejected :]
            self._outbox = _Outbox(
                self.position.offset,
                done.events[new],
                [messages[origin].timestamp / 1000 for origin in done.origins[new]],
                done.closed_at[new],
                [
                    (each.reason.label, self._describe(each, messages[each.position]))
                    for each in kept
                ],
                Counter(each.reason for each in refusals),
                done.added,
                done.evicted,
            )

    async def flush(self) -> None:
        """Hand the outbox to Redis. After an error it is still there, and safe to send again."""
        outbox = self._outbox
        if outbox is None:
            return
        if outbox.events or outbox.rejected:
            events = [event.to_json() for event in outbox.events]
            await self.store.publish(outbox.offset, events, outbox.rejected)
            self._count_published(outbox)
            outbox.events, outbox.rejected = [], []
        if outbox.added or outbox.evicted:
            self._report_clashes(await self.store.register(outbox.added, outbox.evicted))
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
        since, live = now - self._shared.config.live_within, []
        for event, produced, closed in zip(
            outbox.events, outbox.produced, outbox.closed_at, strict=True
        ):
            metrics.latency.observe(max(now - produced, 0))
            # Old bars are live too if they arrive while we listen, as they do in a replay.
            fresh = produced >= since and (closed / SECOND >= since or produced >= self._taken_over)
            if fresh and event.kind == "jump" and event.status == "confirmed":
                live.append(event.symbol)
        metrics.count_live_jumps(live)

    def _report_clashes(self, clashes: list[tuple[str, int]]) -> None:
        if clashes:
            self._shared.health.fault(
                Fault.SYMBOL_ON_TWO_PARTITIONS,
                "a symbol arrived on two partitions, and each sees only part of its bars; "
                "key messages by symbol, with the same partitioner in every producer",
                count=len(clashes),
                symbol=clashes[0][0],
                partitions=f"{clashes[0][1]},{self.number}",
                symbols=len(clashes),
            )
