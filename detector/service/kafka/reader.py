"""Reads each partition's messages in order, and skips none.

aiokafka moves a partition's position before it returns the messages, and checks neither topic ids
nor leader epochs. So after any error or interruption a partition goes back to the last message
that its state has seen, which must then be there again.
"""

import asyncio
import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    OffsetOutOfRangeError,
    TopicAuthorizationFailedError,
)

from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.decode.message import Message
from jumpwatch.detector.service.kafka.corrupt_batches import (
    is_corruption,
    next_readable,
    read_singly,
)
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Fault
from jumpwatch.detector.service.partition import Partition, Shared

Batches = dict[TopicPartition, list[Message]]

_BATCH = 20_000
"""Messages in one batch. The loop is blocked, heartbeats included, while the engine runs."""
_INTERRUPTION = 2.0
"""Seconds between a partition's fetches in which its topic could be replaced unseen."""
_CALM = 3.0
"""Seconds without a refusal after which Kafka counts as serving again."""


def make_consumer(config: ServiceConfig) -> AIOKafkaConsumer:
    session = int(config.session_timeout * 1000)
    return AIOKafkaConsumer(
        **config.kafka.client_options(),
        group_id=config.group,
        enable_auto_commit=False,
        auto_offset_reset="none",  # Otherwise a lost offset is only an INFO line.
        isolation_level="read_committed",
        fetch_max_wait_ms=20,
        max_partition_fetch_bytes=1 << 19,
        fetch_max_bytes=1 << 23,
        session_timeout_ms=session,
        heartbeat_interval_ms=min(session // 4, 1000),
        rebalance_timeout_ms=30_000,
        request_timeout_ms=session + 5000,  # For so long a frozen broker holds everything up.
        metadata_max_age_ms=2000,
    )


class Bounds(NamedTuple):
    first: int
    """The earliest offset that retention has left."""
    committed: int
    """The group's next offset, or 0."""


@dataclass
class _ReadState:
    partition: Partition[Any]
    floor: int
    """Nothing before this offset can be read."""
    read_to: int
    """The next offset, past transactions' markers and aborted messages."""
    end: int = 0
    fetched_at: float = 0.0
    level_at: float = 0.0
    """When nothing was last left unread."""
    doubts: int = 0
    """Rewinds after an interruption, since the last progress."""
    lost: bool = False
    """Kafka does not have the message that we expect."""
    healing: tuple[int, asyncio.Task[int]] | None = None
    """The offset of a corrupt batch, and the search for the next that can be read."""


class Reader:
    def __init__(self, consumer: AIOKafkaConsumer, shared: Shared[ServiceConfig]) -> None:
        self.consumer, self._config, self._health = consumer, shared.config, shared.health
        self._states: dict[TopicPartition, _ReadState] = {}
        self._lookups: dict[TopicPartition, asyncio.Task[Bounds]] = {}
        self._suspects: list[TopicPartition] = []
        """One of them has a corrupt batch."""
        self._untouched: dict[TopicPartition, int] = {}
        """The lag of partitions that are assigned but not followed."""
        self._refusal, self._refused_at = ("read", shared.config.topic), 0.0

    def bounds(self, key: TopicPartition) -> Bounds | None:
        """None until Kafka has answered. Asking in the background holds up no other partition."""
        task = self._lookups.get(key)
        if task and task.done() and not (task.cancelled() or task.exception()):
            return task.result()
        if not task or task.done():
            self._lookups[key] = asyncio.create_task(self._look_up(key))
        return None

    def follow(self, key: TopicPartition, partition: Partition[Any], first: int) -> None:
        """Read on from the partition's position, or from `first` if retention has passed that."""
        before = self._states.get(key)
        expected = partition.position.offset + 1
        if before and expected:
            expected = max(expected, before.read_to)
        if 0 < expected < first:
            self._health.fault(
                Fault.OFFSET_EXPIRED,
                "retention removed messages before they were read; "
                "going on from the earliest that is left, with the warm state",
                partition=key.partition,
                lost=first - expected,
            )
        self.forget([key])
        self._states[key] = _ReadState(
            partition, first, max(expected, first), fetched_at=time.time()
        )
        self.rewind([key])

    def forget(self, keys: Iterable[TopicPartition]) -> None:
        for key in list(keys):
            self._untouched.pop(key, None)
            if lookup := self._lookups.pop(key, None):
                lookup.cancel()
                lookup.add_done_callback(lambda task: task.cancelled() or task.exception())
            if (state := self._states.pop(key, None)) and state.healing:
                state.healing[1].cancel()
                self._health.clear(("corrupt", key))

    def forget_all(self) -> None:
        self.forget({*self._states, *self._lookups, *self._untouched})

    @property
    def lost(self) -> list[TopicPartition]:
        return [key for key, state in self._states.items() if state.lost]

    async def read(self) -> Batches:
        """The next messages of some partitions, which may begin with some that they have seen."""
        try:
            batches = await (self._read_suspect() if self._suspects else self._read_all())
        except Exception as error:
            self.rewind(self._states)
            await self._name(error)
            return {}
        if time.monotonic() - self._refused_at > _CALM:
            self._health.clear(self._refusal, "Kafka serves the topic again")
        states = self._assigned()
        return {
            key: batches[key]
            for key, state in states.items()
            if self._continues(key, state, batches.get(key)) and key in batches
        }

    async def hand_over(self, batches: Batches) -> None:
        """Give each partition its messages."""
        for key, state in self._assigned().items():
            state.read_to = max(state.read_to, await self.consumer.position(key))
            level = state.read_to >= state.end
            if key in batches:
                state.partition.take(batches[key], level, state.level_at)
                if state.partition.position.offset < batches[key][-1].offset:
                    state.read_to, level = state.partition.position.offset + 1, False
                    self.rewind([key])
            if level:
                state.level_at = state.fetched_at

    def rewind(self, keys: Iterable[TopicPartition]) -> None:
        for key in {*keys} & self._assigned().keys():
            state = self._states[key]
            self.consumer.seek(key, max(state.partition.position.offset, state.floor))

    def steer(self) -> None:
        """Read exactly the partitions that are ready for more."""
        states, paused = self._assigned(), self.consumer.paused()
        for key, state in states.items():
            if state.healing and state.healing[1].done():
                self._pass_corruption(key, state, state.healing[0], state.healing[1].result())
        ready = {key for key, state in states.items() if not (state.lost or state.healing)}
        if resumed := ready & paused:
            self.rewind(resumed)
            self.consumer.resume(*resumed)
            for key in resumed:
                states[key].fetched_at = time.time()
        self.consumer.pause(*(self.consumer.assignment() - ready - paused))

    def pause(self) -> None:
        self.consumer.pause(*self.consumer.assignment())

    def lag(self) -> int:
        """Messages whose results are not yet in Redis."""
        states = self._states.values()
        unread = (max(state.end - state.read_to, 0) + state.partition.held for state in states)
        return sum(unread) + sum(self._untouched.values())

    def is_level(self, key: TopicPartition) -> bool:
        return key in self._states and self._states[key].level_at >= self._states[key].fetched_at

    def unserved(self, seconds: float) -> set[TopicPartition]:
        """Partitions whose fetches have all failed for so long."""
        paused, since = set(self.consumer.paused()), time.time() - seconds
        return {key for key, state in self._assigned().items() if state.fetched_at < since} - paused

    async def measure_lag(self, key: TopicPartition) -> None:
        """Only a fetch brings a partition's end, so ask for that of one that is paused."""
        end = (await self.consumer.end_offsets([key]))[key]
        if key not in self._states:
            start = max(await self._look_up(key))
            if key not in self._states and key in self.consumer.assignment():
                self._untouched[key] = max(end - start, 0)
        elif key in self.consumer.paused():
            self._states[key].end = max(self._states[key].end, end)

    def _assigned(self) -> dict[TopicPartition, _ReadState]:
        assigned = self.consumer.assignment()
        return {key: state for key, state in self._states.items() if key in assigned}

    async def _look_up(self, key: TopicPartition) -> Bounds:
        committed = await self.consumer.committed(key) or 0
        return Bounds((await self.consumer.beginning_offsets([key]))[key], committed)

    async def _read_all(self) -> Batches:
        async with asyncio.timeout(1):  # It would wait out a rebalance, however long.
            batches: Batches = await self.consumer.getmany(timeout_ms=100, max_records=_BATCH)
        return batches

    async def _read_suspect(self) -> Batches:
        key = self._suspects.pop()
        if not (state := self._assigned().get(key)) or key in self.consumer.paused():
            return {}
        async with asyncio.timeout(5):
            messages, error = await read_singly(self.consumer, key, _BATCH)
        if self._states.get(key) is not state:
            return {}
        if error:
            start = max(state.partition.position.offset, state.floor)
            self._wait_for_healing(key, state, messages[-1].offset + 1 if messages else start)
        return {key: messages} if messages else {}

    async def _name(self, error: Exception) -> None:
        if isinstance(error, TimeoutError):
            return
        if isinstance(error, OffsetOutOfRangeError):
            for key in error.args[0].keys() & self._states.keys():
                self._states[key].lost = True
        elif is_corruption(error):
            log(logging.DEBUG, "a batch could not be read", error=repr(error))
            self._suspects = list(self._states)
        else:
            self._health.block(self._refusal, *explain_refusal(error, self._config))
            await asyncio.sleep(1)
            self._refused_at = time.monotonic()

    def _continues(
        self, key: TopicPartition, state: _ReadState, batch: list[Message] | None
    ) -> bool:
        """Take note of the latest fetch. False if its messages are to be dropped."""
        if state.lost:
            return False
        seen, before = state.partition.position.offset, state.fetched_at
        fetched_at = (self.consumer.last_poll_timestamp(key) or 0) / 1000
        if fetched_at > before:
            stable = self.consumer.last_stable_offset(key)  # An open transaction cannot be read.
            state.end = stable if (stable or 0) > 0 else self.consumer.highwater(key)
            state.fetched_at = fetched_at
        if batch and batch[0].offset <= seen:
            state.lost = not state.partition.continues(batch)
        elif fetched_at - before > _INTERRUPTION and state.doubts < 2 and seen >= state.floor:
            state.doubts += 1  # Bounded, or a broker that is always slow would stop all progress.
            self.rewind([key])
            return False
        if 0 < fetched_at - before <= _INTERRUPTION or (batch and batch[-1].offset > seen):
            state.doubts = 0
        return not state.lost

    def _wait_for_healing(self, key: TopicPartition, state: _ReadState, offset: int) -> None:
        wait = self._config.corrupt_wait
        search = asyncio.create_task(next_readable(self._config.kafka, key, offset, wait))
        state.healing = offset, search
        self.consumer.pause(key)
        message = (
            f"partition {key.partition} has a corrupt batch at offset {offset}, which is skipped "
            f"unless it can be read within {wait:g} s (--corrupt-wait)"
        )
        self._health.block(("corrupt", key), message, Fault.CORRUPT_BATCH)

    def _pass_corruption(
        self, key: TopicPartition, state: _ReadState, start: int, end: int
    ) -> None:
        state.healing = None
        self._health.clear(("corrupt", key), "the batch can be read now" if start == end else None)
        if end > start:
            lost = max(end - max(start, state.partition.position.offset + 1), 0)
            log(
                logging.ERROR,
                "skipped a corrupt batch, and going on with the warm state",
                partition=key.partition,
                offsets=f"{start}-{end - 1}",
                lost=lost,
            )
            state.floor = end


def explain_refusal(error: Exception, config: ServiceConfig) -> tuple[str, Fault]:
    user = config.kafka.username or "this client"
    if isinstance(error, TopicAuthorizationFailedError):
        return f"Kafka denies {user} the topic {config.topic}: grant Read", Fault.NOT_AUTHORIZED
    if isinstance(error, GroupAuthorizationFailedError):
        return f"Kafka denies {user} the group {config.group}: grant Read", Fault.NOT_AUTHORIZED
    return f"Kafka refuses to serve: {error!r}", Fault.KAFKA_UNAVAILABLE
