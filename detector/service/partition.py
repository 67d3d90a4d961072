"""One partition's work: its messages through its own processor, and the results into the store."""

import time
import traceback
import zlib
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.engine.market_events import Tally
from jumpwatch.detector.engine.market_returns import PagePart
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.detector.service.isolation import Reset, SetAside, isolate
from jumpwatch.detector.service.observability.feed_health import PARTITIONER_ADVICE
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Fault, Metrics
from jumpwatch.detector.service.processor import Processed, Processor
from jumpwatch.detector.service.store.base import PartitionStore, Position, Tallies
from jumpwatch.detector.stages.base import Timing
from jumpwatch.detector.times import SECOND

REJECTED_FORMAT = 1
_KEPT_BYTES = 2048

P = TypeVar("P", bound=Processor)
Config = TypeVar("Config", bound=PipelineConfig, covariant=True)


@dataclass(frozen=True)
class Shared(Generic[Config]):
    """What all partitions of a topic have in common."""

    config: Config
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
class _Results:
    """What some messages led to."""

    added: list[str] = field(default_factory=list)
    evicted: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    encoded: list[bytes] = field(default_factory=list)
    produced: list[float] = field(default_factory=list)
    """When the message behind each event was sent, in seconds since the epoch."""
    closed_at: list[int] = field(default_factory=list)
    timings: list[Timing] = field(default_factory=list)
    tallies: list[Tally] = field(default_factory=list)
    pages: list[PagePart] = field(default_factory=list)
    rejected: list[tuple[str, bytes]] = field(default_factory=list)
    reasons: Counter[Reason] = field(default_factory=Counter)

    def add(self, later: "_Results") -> None:
        for name, values in vars(later).items():
            vars(self)[name] += values


@dataclass
class _Outbox(_Results):
    """The results of one batch. Until the store has them, the partition reads nothing more."""

    messages: int = 0
    caught_up: bool = True


def _as_text(value: bytes | None) -> str | None:
    return None if value is None else value[:_KEPT_BYTES].decode(errors="backslashreplace")


def position_of(message: Message) -> Position:
    return Position(
        message.offset, zlib.crc32(b"%d %b" % (message.timestamp, message.value or b""))
    )


class Partition(Generic[P]):
    def __init__(
        self,
        number: int,
        processor: P,
        store: PartitionStore,
        position: Position,
        shared: Shared[PipelineConfig],
    ) -> None:
        self.number, self.processor, self.store = number, processor, store
        self.position = self.saved = position
        self.save_due = 0.0
        self.failed_at: int | None = None
        """The last offset of a batch that raised. The state is then spoiled, and never stored."""
        self.careful_until = -1
        """Up to this offset, a bar that raises is looked for and set aside."""
        self._shared, self._taken_over = shared, time.time()
        self._outbox: _Outbox | None = None

    @property
    def flushed(self) -> bool:
        """Whether the state matches its position, and all its events are published."""
        return self._outbox is None and self.failed_at is None

    @property
    def held(self) -> int:
        """Messages whose results wait for the store."""
        return self._outbox.messages if self._outbox else 0

    def continues(self, messages: Sequence[Message]) -> bool:
        """False if the topic holds another message where our state's last one was."""
        at = bisect_left(messages, self.position.offset, key=attrgetter("offset"))
        found = [each for each in messages[at : at + 1] if each.offset == self.position.offset]
        return all(position_of(each) == self.position for each in found)

    def take(self, messages: Sequence[Message], caught_up: bool = True, after: float = 0) -> None:
        """Process a batch, which was not in Kafka at the time `after`.

        What was published before is not queued again. `position` says how far it got.
        """
        assert self.flushed, "a partition with an outbox must be paused"
        offset = attrgetter("offset")
        messages = messages[bisect_right(messages, self.position.offset, key=offset) :]
        if not messages:
            return
        self.failed_at = messages[-1].offset
        try:
            self._outbox = self._fill_outbox(messages, partial(self._process, after=after))
        except Exception as error:
            self._fault(Fault.BATCH_FAILED, "a batch failed; going back to the checkpoint", error)
            return
        taken = self._outbox.messages
        self._outbox.caught_up = caught_up and taken == len(messages)
        self.position, self.failed_at = position_of(messages[taken - 1]), None
        self._shared.metrics.messages.inc(taken)

    def _fill_outbox(
        self, messages: Sequence[Message], attempt: Callable[[Sequence[Message]], _Results]
    ) -> _Outbox:
        outbox = _Outbox(messages=len(messages))
        if messages[0].offset > self.careful_until:
            outbox.add(attempt(messages))
            return outbox
        for last, result in isolate(self.processor, messages, attempt):
            outbox.add(result if isinstance(result, _Results) else self._report(result))
            outbox.messages = bisect_right(messages, last.offset, key=attrgetter("offset"))
        return outbox

    def _process(self, messages: Sequence[Message], after: float) -> _Results:
        results = _Results()
        unpublished = bisect_right(messages, self.store.published, key=attrgetter("offset"))
        for part, is_new in ((messages[:unpublished], False), (messages[unpublished:], True)):
            if part:
                done = self.processor.process(part)
                results.added += done.added
                results.evicted += done.evicted
                if is_new:
                    self._queue(done, part, results, after)
                    if contested := self._shared.health.feed.contested:
                        results.added += contested.intersection(done.symbols)
        return results

    def _queue(
        self, done: Processed, messages: Sequence[Message], results: _Results, after: float
    ) -> None:
        results.events, results.encoded = done.events, [each.to_json() for each in done.events]
        results.closed_at, results.timings = done.closed_at, done.timings
        results.tallies, results.pages = [done.tally] if done.tally else [], done.pages
        clock = Arrival(done.interval / SECOND, after, time.time(), self._shared.config.live_within)
        results.produced = [
            clock.sent_at(messages[origin].timestamp / 1000, closed / SECOND)
            for origin, closed in zip(done.origins, done.closed_at, strict=True)
        ]
        refusals = sorted(done.refusals, key=attrgetter("position"))
        results.reasons = Counter(each.reason for each in refusals)
        results.rejected = [
            self._describe(each.reason, messages[each.position], each.value)
            for each in refusals[-self._shared.config.max_rejected :]
        ]

    def _report(self, found: SetAside | Reset) -> _Results:
        if isinstance(found, Reset):
            text = "a symbol's state made other bars fail; it starts afresh without its open alerts"
            names = ",".join(found.symbols[:20])
            self._fault(Fault.SYMBOL_RESET, text, found.error, symbols=names)
            return _Results(evicted=found.symbols)
        if found.message.offset <= self.store.published:
            return _Results()
        text = "a bar fails every time; it is kept among the rejected messages, and the rest go on"
        bar = _as_text(found.message.value)
        self._fault(Fault.BAR_SET_ASIDE, text, found.error, offset=found.message.offset, bar=bar)
        rejected = self._describe(Reason.SET_ASIDE, found.message)
        return _Results(rejected=[rejected], reasons=Counter([Reason.SET_ASIDE]))

    def _fault(self, fault: Fault, text: str, error: Exception, **fields: Any) -> None:
        trace = "".join(traceback.format_exception(error))
        self._shared.health.fault(fault, text, partition=self.number, **fields, traceback=trace)

    async def flush(self) -> None:
        """Store the outbox. After an error it is still there, and safe to send again."""
        outbox = self._outbox
        if outbox is None:
            return
        if outbox.events or outbox.rejected or outbox.tallies:
            live = self._live(outbox)
            tallies = Tallies(
                outbox.tallies, {e.id for e, _ in live}, outbox.caught_up, outbox.pages
            )
            await self.store.publish(self.position.offset, outbox.encoded, outbox.rejected, tallies)
            self._count_published(outbox)
            self._shared.metrics.count_live(live)
            outbox.events, outbox.rejected, outbox.tallies, outbox.pages = [], [], [], []
        if outbox.added or outbox.evicted:
            self._report_clashes(await self.store.register(outbox.added, outbox.evicted))
            self._shared.metrics.evicted.inc(len(outbox.evicted))
        self._outbox = None

    def _describe(
        self, reason: Reason, message: Message, value: bytes | None = None
    ) -> tuple[str, bytes]:
        value = value or message.value
        entry = {
            "version": REJECTED_FORMAT,
            "topic": self._shared.config.topic,
            "partition": self.number,
            "offset": message.offset,
            "size": len(value or b""),
            "value": _as_text(value),
        }
        return reason.label, msgspec.json.encode(entry)

    def _count_published(self, outbox: _Outbox) -> None:
        metrics, now = self._shared.metrics, time.time()
        for labels, count in Counter((e.kind, e.status) for e in outbox.events).items():
            metrics.events.labels(*labels).inc(count)
        for reason, count in outbox.reasons.items():
            metrics.rejected.labels(reason.label).inc(count)
        for event, produced in zip(outbox.events, outbox.produced, strict=True):
            if event.kind != "incident":
                metrics.latency.observe(max(now - produced, 0))
            elif event.status == "provisional":
                metrics.incidents.labels(event.reason).inc()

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
        feed = self._shared.health.feed
        if clashes := [each for each in clashes if each[0] not in feed.clashes_reported]:
            feed.clashes_reported.update(symbol for symbol, _ in clashes)
            self._shared.health.fault(
                Fault.SYMBOL_ON_TWO_PARTITIONS,
                PARTITIONER_ADVICE,
                count=len(clashes),
                symbol=clashes[0][0],
                partitions=f"{clashes[0][1]},{self.number}",
                symbols=len(clashes),
            )
