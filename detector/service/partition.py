"""One partition's work: its messages through its own engine, and the results into Redis."""

import logging
import time
import zlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter

import msgspec

from detector.bars import Reason
from detector.engine.core import Engine, Outcome
from detector.events import Event
from detector.service.config import ServiceConfig
from detector.service.decoding import Decoded, Decoder
from detector.service.health import Health
from detector.service.history import HistoryBuffer
from detector.service.logs import log
from detector.service.metrics import Fault, Metrics
from detector.service.records import Message
from detector.service.store import PartitionStore, Position
from detector.times import SECOND, format_time

REJECTED_FORMAT = 1
_KEPT_BYTES = 2048


@dataclass(frozen=True)
class Shared:
    """What all of a worker's partitions have in common."""

    config: ServiceConfig
    metrics: Metrics
    health: Health
    decode: Decoder


@dataclass
class _Outbox:
    """The results of one batch. Until Redis has them, the partition reads nothing more."""

    offset: int
    events: list[Event]
    produced: list[float]
    """When Kafka got the message behind each event, in seconds since the epoch."""
    bar_times: list[float]
    """And the time of that message's bar."""
    new_symbols: list[str]
    evicted: list[str]
    rejected: list[tuple[str, bytes]] = field(default_factory=list)
    reasons: Counter[Reason] = field(default_factory=Counter)


def position_of(record: Message) -> Position:
    return Position(record.offset, zlib.crc32(b"%d %b" % (record.timestamp, record.value or b"")))


class Partition:
    def __init__(
        self, number: int, engine: Engine, store: PartitionStore, position: Position, shared: Shared
    ) -> None:
        self.number, self.engine, self.store = number, engine, store
        self.position = self.saved = position
        self.save_due = 0.0
        self._shared = shared
        self._outbox: _Outbox | None = None
        self._hours_hint_given = False
        self._taken_over = self.last_bar_at = time.time()
        self.history = HistoryBuffer()

    @property
    def flushed(self) -> bool:
        return self._outbox is None

    def continues(self, records: Sequence[Message]) -> bool:
        """False if the topic holds another message where our state's last one was."""
        first = records[0]
        return first.offset != self.position.offset or position_of(first) == self.position

    def take(self, records: Sequence[Message]) -> None:
        """Run a batch through the engine. What was published before is not queued again."""
        records = records[bisect_right(records, self.position.offset, key=attrgetter("offset")) :]
        if not records:
            return
        decoded = self._shared.decode([record.value for record in records])
        outcome = self.engine.push(decoded.bars)
        self.position = position_of(records[-1])
        self._shared.metrics.messages.inc(len(records))
        for ignored, count in decoded.ignored.items():
            self._shared.metrics.ignored.labels(ignored).inc(count)
        if completed := sum(map(len, outcome.bars)):
            self._shared.metrics.bars.inc(completed)
            self.last_bar_at = time.time()
            if self._shared.config.history_bars:
                self.history.add(outcome, decoded.bars.symbol)

        causes = [records[decoded.origins[source]] for source in outcome.sources]
        old = bisect_right(causes, self.store.published, key=attrgetter("offset"))
        produced = [record.timestamp / 1000 for record in causes[old:]]
        bar_times = (decoded.bars.time[outcome.sources[old:]] / SECOND).tolist()
        outbox = _Outbox(
            self.position.offset,
            outcome.events[old:],
            produced,
            bar_times,
            outcome.added,
            outcome.evicted,
        )
        self._note_rejections(records, decoded, outcome, outbox)
        if outbox.events or outbox.rejected or outbox.new_symbols or outbox.evicted:
            self._outbox = outbox

    async def flush(self) -> None:
        """Hand the outbox to Redis. After an error it is still there, and safe to send again."""
        outbox, metrics = self._outbox, self._shared.metrics
        if outbox is None:
            return
        if outbox.events or outbox.rejected:
            events = [event.to_json() for event in outbox.events]
            await self.store.publish(outbox.offset, events, outbox.rejected)
            self._count_published(outbox)
            outbox.events, outbox.rejected = [], []
        if outbox.new_symbols or outbox.evicted:
            self._report_clashes(await self.store.register(outbox.new_symbols, outbox.evicted))
            metrics.evicted.inc(len(outbox.evicted))
        self._outbox = None

    def _count_published(self, outbox: _Outbox) -> None:
        metrics, now = self._shared.metrics, time.time()
        for labels, count in Counter((e.kind, e.status) for e in outbox.events).items():
            metrics.events.labels(*labels).inc(count)
        for reason, count in outbox.reasons.items():
            metrics.rejected.labels(reason.label).inc(count)
        since = now - self._shared.config.live_within
        oldest_bar = since - self.engine.config.grid.interval / SECOND
        live = []
        for event, produced, bar in zip(
            outbox.events, outbox.produced, outbox.bar_times, strict=True
        ):
            metrics.latency.observe(max(now - produced, 0))
            # Old bars are live too if they arrive while we listen, as they do in a replay.
            fresh = produced >= since and (bar >= oldest_bar or produced >= self._taken_over)
            if fresh and event.kind == "jump" and event.status == "confirmed":
                live.append(event.symbol)
        metrics.count_live_jumps(live)

    def _note_rejections(
        self, records: Sequence[Message], decoded: Decoded, outcome: Outcome, outbox: _Outbox
    ) -> None:
        found: list[tuple[int, Reason, bytes | None]] = [(*each, None) for each in decoded.refused]
        outside = 0
        for source, reason, symbol, moment, close in outcome.rejections:
            if reason == Reason.OUTSIDE_HOURS:
                outside += 1
            elif reason == Reason.FUTURE:  # Its own message is gone; a later one gave it away.
                bar = {"symbol": symbol, "time": format_time(moment), "close": close}
                found.append((decoded.origins[source], reason, msgspec.json.encode(bar)))
            else:
                found.append((decoded.origins[source], reason, None))
        if outside:
            self._note_outside_hours(outside)
        found = [each for each in found if records[each[0]].offset > self.store.published]
        found.sort(key=itemgetter(0))
        outbox.reasons.update(reason for _, reason, _ in found)
        for position, reason, value in found[-self._shared.config.max_rejected :]:
            record = records[position]
            value = value or record.value
            entry = {
                "version": REJECTED_FORMAT,
                "topic": self._shared.config.topic,
                "partition": self.number,
                "offset": record.offset,
                "size": len(value or b""),
                "value": (value and value[:_KEPT_BYTES].decode(errors="backslashreplace")) or None,
            }
            outbox.rejected.append((reason.label, msgspec.json.encode(entry)))

    def _note_outside_hours(self, count: int) -> None:
        self._shared.metrics.outside_hours.inc(count)
        if not self._hours_hint_given:
            self._hours_hint_given = True
            log(
                logging.WARNING,
                "bars outside the calendar's hours are skipped; if they should count, "
                "use --extended-hours, or --calendar 24/5 or 24/7",
                calendar=self.engine.config.calendar,
                partition=self.number,
            )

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
