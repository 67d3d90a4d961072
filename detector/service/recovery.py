"""Taking over a partition: a new epoch, the saved state, and what to do if that is unusable."""

from jumpwatch.detector.envelope import CorruptCheckpoint, IncompatibleCheckpoint, seal
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.observability.metrics import Fault
from jumpwatch.detector.service.partition import P, Partition, Shared
from jumpwatch.detector.service.store.base import PROGRESS_FORMAT, Position
from jumpwatch.detector.service.store.redis.progress import RedisPartition


async def take_over(
    number: int, processor: P, store: RedisPartition, committed: int, shared: Shared[ServiceConfig]
) -> Partition[P]:
    """Claim the partition and restore `processor`. Raises `IncompatibleCheckpoint`.

    `committed` is the group's offset in Kafka, which follows each checkpoint that Redis has taken.
    """
    claim = await store.claim()
    if claim.format > PROGRESS_FORMAT:
        raise IncompatibleCheckpoint(f"its progress has the newer format {claim.format}")
    if not claim.format and committed:
        shared.health.fault(
            Fault.REDIS_EMPTIED,
            "Redis holds no progress for a partition that this group has read before; "
            "rebuilding its state and events from the earliest message",
            partition=number,
        )
    elif committed > claim.position.offset + 1:
        shared.health.fault(
            Fault.REDIS_ROLLED_BACK,
            "Redis has lost a checkpoint that it had taken, unless the group's offsets were moved; "
            "replaying from the one that it has",
            partition=number,
            replayed=committed - claim.position.offset - 1,
        )
    position = claim.position
    data = await store.load_checkpoint()
    try:
        if data or position.offset >= 0:
            processor.restore(data)
    except (CorruptCheckpoint, IncompatibleCheckpoint) as error:
        corrupt = isinstance(error, CorruptCheckpoint)
        if not corrupt and not shared.config.rebuild_state:
            raise
        shared.health.fault(
            Fault.CORRUPT_CHECKPOINT if corrupt else Fault.INCOMPATIBLE_CHECKPOINT,
            f"{error}; rebuilding the state from the earliest message, without publishing twice",
            partition=number,
            kept_as=await store.set_checkpoint_aside(),
        )
        position = Position()
    shared.health.feed.contested |= await store.owners.disputed(processor.symbols())
    return Partition(number, processor, store, position, shared)


async def restart_offsets(partition: Partition[P], shared: Shared[ServiceConfig]) -> None:
    """The topic is a new one under the old name: keep the warm state, and forget the offsets."""
    processor = partition.processor
    await partition.store.save_checkpoint(seal(processor.snapshot()), Position())
    partition.position = partition.saved = Position()
    shared.health.fault(
        Fault.TOPIC_RECREATED,
        "the topic no longer holds the messages that were read, so it was recreated or cut short; "
        "reading it from the start with the warm state, which rejects bars it has seen",
        partition=partition.number,
    )
