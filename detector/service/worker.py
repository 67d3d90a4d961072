"""The consumer loop. It alone takes partitions over, so aiokafka's listener can swallow nothing."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Generic

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import IllegalStateError, KafkaError
from redis.asyncio import Redis
from redis.exceptions import OutOfMemoryError, RedisError

from jumpwatch.detector.envelope import IncompatibleCheckpoint, seal
from jumpwatch.detector.errors import ServerError
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.kafka.reader import Batches, Bounds, Reader
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Fault
from jumpwatch.detector.service.partition import P, Partition, Shared
from jumpwatch.detector.service.recovery import restart_offsets, take_over
from jumpwatch.detector.service.store.base import ClaimLost
from jumpwatch.detector.service.store.redis.progress import (
    RedisPartition,
    check_writes,
    trim_to_caps,
)

_RESTORING = "restoring partitions"
_CALM = 2.0
"""Seconds of writes that succeed, after which Redis counts as back."""
_RETRY_AFTER = 5.0
_STORED_A_SECOND = 4e6
"""Bytes of checkpoints. Each goes to Redis's append-only file, whose rewrites delay events."""


class Worker(ConsumerRebalanceListener, Generic[P]):  # type: ignore[misc]
    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        redis: Redis,
        new_processor: Callable[[], P],
        shared: Shared[ServiceConfig],
    ) -> None:
        self.partitions: dict[TopicPartition, Partition[P]] = {}
        self.consumer, self._redis, self._new_processor = consumer, redis, new_processor
        self.shared, self._config, self._health = shared, shared.config, shared.health
        self.reader = Reader(consumer, shared)
        self._wanted: dict[TopicPartition, float] = {}
        """Assigned but not taken over, with the earliest moment for trying."""
        self._reported: set[TopicPartition] = set()
        """Those among them whose loss of progress has been reported already."""
        self._careful_until: dict[TopicPartition, int] = {}
        """For those that were dropped as spoiled: the last offset of the batch that raised."""
        self._redis_turn = asyncio.Lock()
        self._saving: asyncio.Task[None] | None = None
        self._commits: dict[TopicPartition, asyncio.Task[None]] = {}
        self._check_due = self._failed_at = 0.0
        self._joining = ("group", self._config.topic)
        self._no_writes = ("redis", self._config.topic)
        self.on_release: Callable[[P], None] = lambda processor: None

    @property
    def rebalancing(self) -> bool:
        return self._health.obstacle(self._joining) is not None

    async def run(self, stop: asyncio.Event) -> None:
        self._health.block(self._joining, "joining the consumer group")
        self.consumer.subscribe([self._config.topic], listener=self)
        try:
            while not stop.is_set():
                batches = await self.reader.read()
                if await self._prepare(batches):
                    await self.reader.hand_over(batches)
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

    async def _prepare(self, batches: Batches) -> bool:
        """False if the batches must be dropped, and will be read again."""
        owners = self.partitions  # A rebalance may take them away while we wait.
        try:
            for key in batches.keys() & owners.keys():
                if partition := owners.get(key):
                    await partition.processor.prepare(batches[key])
        except ServerError as error:
            self._health.block("schemas", f"{error}; waiting for it", Fault.REGISTRY_UNAVAILABLE)
            self.reader.rewind(batches)
            await asyncio.sleep(1)
            return False
        if batches:
            self._health.clear("schemas", "the schema registry answers again")
        return owners is self.partitions

    async def _write(self) -> None:
        """Everything that needs Redis. While any of it fails, all partitions stay paused."""
        try:
            for key, partition in list(self.partitions.items()):
                if not partition.flushed:
                    with self._claim_watch(key, partition):
                        await partition.flush()
            self._drop_spoiled()
            await self._check_claims()
            for key in self.reader.lost:
                if bounds := self.reader.bounds(key):
                    await self._find_offset(key, bounds.first)
            for key in [key for key, due in self._wanted.items() if due <= time.monotonic()]:
                if key in self._wanted and (bounds := self.reader.bounds(key)):
                    await self._take_over(key, bounds)
        except (RedisError, OSError) as error:
            self.reader.pause()
            self._check_due, self._failed_at = 0.0, time.monotonic()
            await self._redis_failed(self._no_writes, "takes no writes, so reading waits", error)
            await asyncio.sleep(0.25)
            return
        if time.monotonic() - self._failed_at > _CALM:
            self._health.clear(self._no_writes, "Redis takes writes again")
        self.reader.steer()
        if not self._wanted and self._health.obstacle(self._joining) == _RESTORING:
            self._health.clear(self._joining)
        self._start_checkpoint()

    async def _redis_failed(self, obstacle: Any, what: str, error: Exception) -> None:
        cause = str(error)
        if isinstance(error, OutOfMemoryError):
            cause = "it is full; raise its maxmemory, or lower --max-events or --max-charts"
            with suppress(RedisError, OSError):
                await trim_to_caps(self._redis, self._config)
        message = f"Redis at {self._config.redis.address} {what}: {cause}"
        self._health.block(obstacle, message, Fault.REDIS_UNAVAILABLE)

    async def _check_claims(self) -> None:
        """Notice a fault of Redis even while the feed is quiet."""
        if time.monotonic() < self._check_due:
            return
        await check_writes(self._redis)
        for key, partition in list(self.partitions.items()):
            with self._claim_watch(key, partition):
                await partition.store.check()
        self._check_due = time.monotonic() + 1

    @contextmanager
    def _claim_watch(self, key: TopicPartition, partition: Partition[P]) -> Iterator[None]:
        """If Redis disowns our state, drop it, and later take the partition over afresh."""
        try:
            yield
        except ClaimLost as lost:
            # If another worker really has the partition, Kafka says so within a session timeout.
            wait = self._config.session_timeout if lost.fault == Fault.FENCED else 0.0
            if self._drop(key, partition, wait):
                self._health.fault(lost.fault, _CLAIM_LOST[lost.fault], partition=key.partition)

    def _drop(self, key: TopicPartition, partition: Partition[P], wait: float) -> bool:
        """Take it over afresh after `wait` seconds. False if it was no longer ours."""
        if self.partitions.get(key) is not partition:
            return False
        del self.partitions[key]
        self.reader.forget([key])
        self._wanted[key] = time.monotonic() + wait
        self._reported.add(key)
        self._health.clear(("checkpoint", key))
        self._health.block(self._joining, _RESTORING)
        return True

    def _drop_spoiled(self) -> None:
        """A batch that raised is replayed with care. If even that raised, no bar was to blame."""
        for key, partition in list(self.partitions.items()):
            if (offset := partition.failed_at) is not None:
                self._careful_until[key] = max(offset, partition.careful_until)
                again = partition.position.offset < partition.careful_until
                self._drop(key, partition, _RETRY_AFTER if again else 0.0)

    async def _take_over(self, key: TopicPartition, bounds: Bounds) -> None:
        wanted = self._wanted
        store = RedisPartition(self._redis, self._config, key.partition)
        committed = 0 if key in self._reported else bounds.committed
        try:
            partition = await take_over(
                key.partition, self._new_processor(), store, committed, self.shared
            )
        except IncompatibleCheckpoint as error:
            if wanted is self._wanted:
                advice = "restart with what wrote it, or add --rebuild-state"
                message = f"partition {key.partition} is not read: {error}; {advice}"
                self._health.block(key, message, Fault.INCOMPATIBLE_CHECKPOINT)
        else:
            if wanted is not self._wanted:  # Revoked meanwhile.
                return
            partition.careful_until = self._careful_until.pop(key, -1)
            self.reader.follow(key, partition, bounds.first)
            self.partitions[key] = partition
            symbols, offset = len(partition.processor), partition.position.offset + 1
            log(logging.INFO, "restored", partition=key.partition, offset=offset, symbols=symbols)
        self._reported.discard(key)
        del wanted[key]

    async def _find_offset(self, key: TopicPartition, first: int) -> None:
        if not (partition := self.partitions.get(key)):
            return
        with self._claim_watch(key, partition):
            if partition.position.offset >= first:
                await self._finish_checkpoint()
                await restart_offsets(partition, self.shared)
                self._commit(key, 0)
            if self.partitions.get(key) is partition:
                self.reader.follow(key, partition, first)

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
        # 2a. Only a state that is not spoiled, and whose events are all published, may be stored.
        if not partition.flushed or partition.saved == partition.position:
            return
        began, position = time.monotonic(), partition.position
        partition.save_due = began + self._config.checkpoint_every
        try:
            with self._claim_watch(key, partition):
                # 2b. Store the state with its offset, if we still own the partition.
                data = await asyncio.to_thread(seal, partition.processor.snapshot())
                await partition.store.save_checkpoint(data, position)
                partition.saved = position
                self.shared.metrics.checkpoints.inc()
                self._health.clear(("checkpoint", key), "checkpoints are stored again")
                rest = len(self.partitions) * len(data) / _STORED_A_SECOND
                partition.save_due = max(partition.save_due, began + min(rest, 60))
                # 2c. Tell Kafka: for its lag tools, and to show later if Redis forgets this.
                self._commit(key, position.offset + 1)
        except (RedisError, OSError) as error:
            partition.save_due = min(partition.save_due, began + 5)
            with suppress(RedisError, OSError):  # The loop reports a Redis that takes nothing.
                await check_writes(self._redis)
                await self._redis_failed(("checkpoint", key), "takes no checkpoint", error)

    def _commit(self, key: TopicPartition, offset: int) -> None:
        """In the background, so that a coordinator that is away holds nothing up.

        It is never cancelled: aiokafka would go on with it, and log its failure as a crash.
        """

        async def commit() -> None:
            with suppress(KafkaError, IllegalStateError):
                await self.consumer.commit({key: offset})

        if key not in self._commits or self._commits[key].done():
            self._commits[key] = asyncio.create_task(commit())
        else:
            self._commits[key].add_done_callback(lambda _: self._commit_again(key))

    def _commit_again(self, key: TopicPartition) -> None:
        if (partition := self.partitions.get(key)) and self._commits[key].done():
            self._commit(key, partition.saved.offset + 1)

    async def _release(self) -> None:
        """Give up every partition, after storing what can be stored."""
        leaving, self.partitions, self._wanted = self.partitions, {}, {}
        self.reader.forget_all()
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
        if self._commits:
            await asyncio.wait(self._commits.values(), timeout=1)
        for key in self.consumer.assignment() | leaving.keys():
            self._health.clear(key)
            self._health.clear(("checkpoint", key))


_CLAIM_LOST = {
    Fault.FENCED: "another worker has taken this partition over; dropping our copy of it",
    Fault.REDIS_EMPTIED: "Redis has lost this partition's progress; starting it again",
    Fault.REDIS_ROLLED_BACK: "Redis has lost its latest writes; replaying from its checkpoint",
}
