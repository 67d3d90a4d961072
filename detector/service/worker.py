"""The consumer loop. It alone takes partitions over, so aiokafka's listener can swallow nothing."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Generic

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError, OffsetOutOfRangeError
from redis.asyncio import Redis
from redis.exceptions import RedisError

from detector.engine.checkpoint import IncompatibleCheckpoint
from detector.service.config import ServiceConfig
from detector.service.logs import log
from detector.service.metrics import Fault
from detector.service.partition import P, Partition, Shared
from detector.service.recovery import restart_offsets, take_over
from detector.service.store import ClaimLost, PartitionStore

_BATCH = 20_000
"""Messages in one batch. The loop is blocked, heartbeats included, while the engine runs."""
_RESTORING = "restoring partitions"
_KAFKA_PATIENCE = 5.0
_KAFKA_ERRORS = (KafkaError, TimeoutError)


def make_consumer(config: ServiceConfig) -> AIOKafkaConsumer:
    return AIOKafkaConsumer(
        **config.kafka.client_options(),
        group_id=config.group,
        enable_auto_commit=False,
        auto_offset_reset="none",  # Otherwise a lost offset is only an INFO line.
        isolation_level="read_committed",
        fetch_max_wait_ms=20,
        max_partition_fetch_bytes=1 << 19,
        fetch_max_bytes=1 << 23,
        session_timeout_ms=int(config.session_timeout * 1000),
        heartbeat_interval_ms=min(int(config.session_timeout * 1000 / 4), 1000),
        rebalance_timeout_ms=30_000,
        metadata_max_age_ms=2000,
    )


class Worker(ConsumerRebalanceListener, Generic[P]):  # type: ignore[misc]
    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        redis: Redis,
        new_processor: Callable[[], P],
        shared: Shared,
    ) -> None:
        self.partitions: dict[TopicPartition, Partition[P]] = {}
        self.consumer, self._redis, self._new_processor = consumer, redis, new_processor
        self.shared, self._config, self._health = shared, shared.config, shared.health
        self._wanted: dict[TopicPartition, float] = {}
        """Assigned but not taken over, with the earliest moment for trying."""
        self._lost: set[TopicPartition] = set()
        """Partitions in which Kafka does not have the message that we expect."""
        self._redis_turn = asyncio.Lock()
        self._saving: asyncio.Task[None] | None = None
        self._check_due = 0.0
        self._joining = "group", shared.config.topic
        self.on_release: Callable[[P], None] = lambda processor: None

    async def run(self, stop: asyncio.Event) -> None:
        self._health.block(self._joining, "joining the consumer group")
        self.consumer.subscribe([self._config.topic], listener=self)
        try:
            while not stop.is_set():
                await self._read()
                async with self._redis_turn:
                    await self._write()
        finally:
            await self._release()  # aiokafka's stop() does not call the revoke listener.

    async def on_partitions_assigned(self, assigned: Any) -> None:
        self.consumer.pause(*assigned)  # Before any await, or getmany would serve them.
        for key in assigned:
            self.consumer.seek(key, 0)  # Until the real offset is known; "none" needs one.
        self._wanted = dict.fromkeys(assigned, 0.0)
        self._health.block(self._joining, _RESTORING)
        log(
            logging.INFO,
            "assigned",
            partitions=",".join(str(k.partition) for k in sorted(assigned)),
        )

    async def on_partitions_revoked(self, revoked: Any) -> None:
        self._health.block(self._joining, "joining the consumer group")
        await self._release()

    async def _read(self) -> None:
        try:
            batches = await self.consumer.getmany(timeout_ms=100, max_records=_BATCH)
        except OffsetOutOfRangeError as error:
            batches = {}
            self._lost |= error.args[0].keys() & self.partitions.keys()
        except KafkaError as error:
            self._health.block(
                "read", f"Kafka refuses to serve: {error!r}", Fault.KAFKA_UNAVAILABLE
            )
            await asyncio.sleep(1)
            return
        if batches:
            self._health.clear("read")
        for key, records in batches.items():
            if (partition := self.partitions.get(key)) and key not in self._lost:
                if partition.continues(records):
                    partition.take(records)
                else:
                    self._lost.add(key)

    async def _write(self) -> None:
        """Everything that needs Redis. While any of it fails, all partitions stay paused."""
        try:
            for key, partition in list(self.partitions.items()):
                with self._claim_watch(key, partition):
                    await partition.flush()
            await self._check_claims()
            for key in list(self._lost):
                await self._find_place(key)
            for key in [key for key, due in self._wanted.items() if due <= time.monotonic()]:
                await self._take_over(key)
        except (RedisError, OSError) as error:
            if isinstance(error, TimeoutError):  # Redis has its own class, so this is Kafka.
                log(logging.DEBUG, "Kafka did not answer in time")
            else:
                self._redis_failed(error)
            self.consumer.pause(*self.consumer.assignment())
            self._check_due = 0.0
            await asyncio.sleep(0.25)
            return
        except (KafkaError, IllegalStateError) as error:  # A rebalance or an outage: try again.
            log(logging.DEBUG, "a partition could not be set up", error=repr(error))
        self._steer()
        self._start_checkpoint()

    def _steer(self) -> None:
        """Read exactly the partitions that are ready for more."""
        assigned, paused = self.consumer.assignment(), self.consumer.paused()
        ready = (self.partitions.keys() - self._lost) & assigned
        self.consumer.resume(*(ready & paused))
        self.consumer.pause(*(assigned - ready - paused))
        if not self._wanted and self._health.obstacle(self._joining) == _RESTORING:
            self._health.clear(self._joining)

    def _redis_failed(self, error: Exception) -> None:
        message = (
            f"Redis at {self._config.redis.address} takes no writes, so reading waits: {error}"
        )
        self._health.block(("redis", self._config.topic), message, Fault.REDIS_UNAVAILABLE)

    async def _check_claims(self) -> None:
        """Notice trouble in Redis even while the feed is quiet."""
        if time.monotonic() < self._check_due:
            return
        await self._redis.ping()
        for key, partition in list(self.partitions.items()):
            with self._claim_watch(key, partition):
                await partition.store.check()
        self._check_due = time.monotonic() + 1
        self._health.clear(("redis", self._config.topic), "Redis takes writes again")

    @contextmanager
    def _claim_watch(self, key: TopicPartition, partition: Partition[P]) -> Iterator[None]:
        """If Redis disowns our state, drop it, and later take the partition over afresh."""
        try:
            yield
        except ClaimLost as lost:
            if self.partitions.get(key) is not partition:
                return
            del self.partitions[key]
            self._lost.discard(key)
            # If another worker really has the partition, Kafka says so within a session timeout.
            wait = self._config.session_timeout if lost.fault == Fault.FENCED else 0.0
            self._wanted[key] = time.monotonic() + wait
            self._health.block(self._joining, _RESTORING)
            self._health.fault(lost.fault, _CLAIM_LOST[lost.fault], partition=key.partition)

    async def _take_over(self, key: TopicPartition) -> None:
        wanted = self._wanted
        async with asyncio.timeout(_KAFKA_PATIENCE):
            committed = await self.consumer.committed(key)
            first = (await self.consumer.beginning_offsets([key]))[key]
        if wanted is not self._wanted:  # Revoked meanwhile.
            return
        store = PartitionStore(self._redis, self._config, key.partition)
        try:
            partition = await take_over(
                key.partition, self._new_processor(), store, bool(committed), self.shared
            )
        except IncompatibleCheckpoint as error:
            advice = "restart with what wrote it, or add --rebuild-state"
            message = f"partition {key.partition} is not read: {error}; {advice}"
            self._health.block(key, message, Fault.INCOMPATIBLE_CHECKPOINT)
        else:
            if wanted is not self._wanted:
                return
            self._seek(key, partition, first)
            self.partitions[key] = partition
            symbols, offset = len(partition.processor), partition.position.offset + 1
            log(logging.INFO, "restored", partition=key.partition, offset=offset, symbols=symbols)
        del wanted[key]

    def _seek(self, key: TopicPartition, partition: Partition[P], first: int) -> None:
        """Go to the last message that the state has seen, so that it can be recognised."""
        offset = partition.position.offset
        self.consumer.seek(key, max(offset, first))
        if 0 <= offset < first - 1:
            self._health.fault(
                Fault.OFFSET_EXPIRED,
                "retention removed messages before they were read; "
                "going on from the earliest that is left, with the warm state",
                partition=key.partition,
                lost=first - offset - 1,
            )

    async def _find_place(self, key: TopicPartition) -> None:
        partition = self.partitions.get(key)
        if partition:
            async with asyncio.timeout(_KAFKA_PATIENCE):
                first = (await self.consumer.beginning_offsets([key]))[key]
            with self._claim_watch(key, partition):
                if partition.position.offset >= first:
                    await self._finish_checkpoint()
                    await restart_offsets(partition, self.shared)
                self._seek(key, partition, first)
        self._lost.discard(key)

    def _start_checkpoint(self) -> None:
        """One at a time, in the background, and the longest overdue first."""
        if self._saving:
            if not self._saving.done():
                return
            self._saving.result()
        now = time.monotonic()
        due = [k for k, p in self.partitions.items() if p.save_due <= now and p.saved != p.position]
        if due:
            key = min(due, key=lambda key: self.partitions[key].save_due)
            self._saving = asyncio.create_task(self._checkpoint(key, self.partitions[key]))

    async def _finish_checkpoint(self) -> None:
        if self._saving:
            await self._saving

    async def _checkpoint(self, key: TopicPartition, partition: Partition[P]) -> None:
        """Step 2 of docs/failures.md."""
        # 2a. Only a state whose events are all published may be stored.
        if not partition.flushed or partition.saved == partition.position:
            return
        began, position = time.monotonic(), partition.position
        partition.save_due = began + self._config.checkpoint_every
        try:
            with self._claim_watch(key, partition):
                # 2b. Store the state with its offset, if we still own the partition.
                data = await asyncio.to_thread(
                    partition.processor.seal, partition.processor.snapshot()
                )
                await partition.store.save_checkpoint(data, position)
                partition.saved = position
                self.shared.metrics.checkpoints.inc()
                # A large state is stored less often, so that storing takes a tenth of the time.
                rest = 10 * len(self.partitions) * (time.monotonic() - began)
                partition.save_due = max(partition.save_due, began + min(rest, 60))
                # 2c. Tell Kafka, for its lag tools only: nothing here depends on it.
                with suppress(*_KAFKA_ERRORS, IllegalStateError):
                    async with asyncio.timeout(1):
                        await self.consumer.commit({key: position.offset + 1})
        except (RedisError, OSError) as error:
            self._redis_failed(error)

    async def _release(self) -> None:
        """Give up every partition, after storing what can be stored."""
        leaving, self.partitions, self._wanted, self._lost = self.partitions, {}, {}, set()
        for key in self.consumer.assignment():
            self._health.clear(key)
        for partition in leaving.values():
            self.on_release(partition.processor)
        async with self._redis_turn:
            await self._finish_checkpoint()
            with suppress(RedisError, OSError):  # The next owner replays what is missing.
                for key, partition in leaving.items():
                    with suppress(ClaimLost):
                        await partition.flush()
                        await partition.store.check()
                        await self._checkpoint(key, partition)


_CLAIM_LOST = {
    Fault.FENCED: "another worker has taken this partition over; dropping our copy of it",
    Fault.REDIS_EMPTIED: "Redis has lost this partition's progress; starting it again",
    Fault.REDIS_ROLLED_BACK: "Redis has lost its latest writes; replaying from its checkpoint",
}
