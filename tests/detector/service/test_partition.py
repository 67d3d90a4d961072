"""The commit path of one partition, step by step, on a real Redis."""

import json
import time
from dataclasses import dataclass, replace

import pytest

from jumpwatch.detector.envelope import IncompatibleCheckpoint, seal
from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.processor import BarProcessor
from jumpwatch.detector.service.recovery import restart_offsets, take_over
from jumpwatch.detector.service.store.redis.progress import RedisPartition
from tests.support.markets import engine, markets, noise, prices, series
from tests.support.servers import RedisServer

JUMP, BROKEN = 100, (99, 101)
BARS = series(prices([*noise(JUMP - 1), 0.03, *noise(30)]))


@dataclass
class Message:
    offset: int
    timestamp: int
    value: bytes
    key: bytes | None = None


def topic(age=0):
    """A jump at offset 100, between two messages that cannot be read."""
    rows = zip(BARS.time.tolist(), BARS.close.tolist(), strict=True)
    values = [json.dumps({"symbol": "X", "time": t, "close": c}).encode() for t, c in rows]
    for offset in BROKEN:
        values.insert(offset, b"{")
    stamp = int((time.time() - age) * 1000)
    return [Message(offset, stamp, value) for offset, value in enumerate(values)]


MESSAGES = topic()
EVENTS = [event.to_json() for event in engine().push(BARS).events]


class Bench:
    def __init__(self, server):
        self.client = server.client
        self.config = ServiceConfig(kafka=KafkaAccess(servers="x:1"), redis=RedisAccess(server.url))
        self.redis, self.metrics = self.config.redis.client(), Metrics()

    async def take_over(self, number=0, committed=0, rebuild_state=False, **settings):
        config = replace(self.config, rebuild_state=rebuild_state)
        self.shared = Shared(config, self.metrics, Health(self.metrics))
        processor = BarProcessor(
            markets(**settings), Decoder(), config, self.metrics, self.shared.health.feed
        )
        store = RedisPartition(self.redis, config, number)
        return await take_over(number, processor, store, committed, self.shared)

    async def feed(self, partition, messages):
        partition.take(messages)
        await partition.flush()
        assert partition.flushed
        return partition

    async def checkpoint(self, partition):
        data = seal(partition.processor.snapshot())
        await partition.store.save_checkpoint(data, partition.position)

    def events(self):
        return [fields[b"event"] for _, fields in self.client.xrange("jumpwatch:events")]

    def rejected_offsets(self):
        entries = self.client.xrange("jumpwatch:rejected")
        return tuple(json.loads(fields[b"message"])["offset"] for _, fields in entries)

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"jumpwatch_{name}", labels)

    def faults(self):
        samples = next(iter(self.metrics.faults.collect())).samples
        return {each.labels["fault"]: each.value for each in samples if each.value}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as made:
        yield made


@pytest.fixture
async def bench(server):
    server.client.flushall()
    made = Bench(server)
    yield made
    await made.redis.aclose()


@pytest.mark.parametrize("stored", [0, 1, 99])
@pytest.mark.parametrize("published", [99, 100, 101, 102, 109, 110])
async def test_a_crash_on_either_side_of_an_event_neither_loses_nor_repeats_it(
    bench, stored, published
):
    first = await bench.feed(await bench.take_over(), MESSAGES[:stored])
    await bench.checkpoint(first)
    await bench.feed(first, MESSAGES[stored:published])
    second = await bench.take_over()
    assert second.position.offset == stored - 1
    await bench.feed(second, MESSAGES[max(stored - 1, 0) :])
    assert len(EVENTS) == 2
    assert (bench.events(), bench.rejected_offsets(), bench.faults()) == (EVENTS, BROKEN, {})
    assert bench.metric("messages_total") == published + len(MESSAGES) - stored
    assert bench.metric("rejected_messages_total", reason="bad_json") == 2
    assert bench.metric("events_total", kind="jump", status="confirmed") == 1


async def test_a_rejected_message_is_kept_with_its_place_and_size(bench):
    await bench.feed(await bench.take_over(3), [Message(7, 0, b"x" * 5000)])
    ((_, fields),) = bench.client.xrange("jumpwatch:rejected")
    place = {"version": 1, "topic": "bars", "partition": 3, "offset": 7}
    assert json.loads(fields[b"message"]) == place | {"size": 5000, "value": "x" * 2048}


async def test_a_partition_with_unpublished_events_takes_nothing_more(bench):
    partition = await bench.take_over()
    partition.take(MESSAGES[:105])
    with pytest.raises(AssertionError, match="paused"):
        partition.take(MESSAGES[105:])


async def test_another_message_at_the_stored_offset_is_noticed(bench):
    partition = await bench.feed(await bench.take_over(), MESSAGES[:50])
    last = MESSAGES[49]
    assert partition.continues([last, MESSAGES[50]])
    assert partition.continues(MESSAGES[50:])
    assert partition.continues(MESSAGES[10:])
    assert not partition.continues([replace(last, value=b"{}"), MESSAGES[50]])
    assert not partition.continues([replace(last, timestamp=1)])


async def test_a_recreated_topic_publishes_from_offset_zero_with_the_warm_state(bench):
    partition = await bench.feed(await bench.take_over(), MESSAGES[: JUMP + 2])
    await restart_offsets(partition, bench.shared)
    fresh = [replace(each, offset=at) for at, each in enumerate(MESSAGES[JUMP + 2 :])]
    for owner in (partition, None):
        await bench.feed(owner or await bench.take_over(), fresh)
        assert bench.events() == EVENTS
    assert bench.faults() == {"topic_recreated": 1}


async def test_only_a_partition_that_kafka_knows_and_redis_does_not_was_emptied(bench):
    await bench.take_over(0)
    await bench.take_over(0)
    assert bench.faults() == {}
    await bench.take_over(1, committed=1)
    assert bench.faults() == {"redis_emptied": 1}
    await bench.take_over(0, committed=1)
    assert bench.faults() == {"redis_emptied": 1, "redis_rolled_back": 1}


@pytest.mark.parametrize("stored", [1, 105])
async def test_a_lost_checkpoint_is_rebuilt_from_the_start(bench, stored):
    await bench.checkpoint(await bench.feed(await bench.take_over(), MESSAGES[:stored]))
    bench.client.delete("jumpwatch:checkpoint:bars:0:jumpwatch")
    await bench.feed(await bench.take_over(), MESSAGES)
    assert (bench.events(), bench.faults()) == (EVENTS, {"corrupt_checkpoint": 1})


async def test_other_settings_replace_a_checkpoint_only_when_told(bench):
    await bench.checkpoint(await bench.feed(await bench.take_over(), MESSAGES))
    with pytest.raises(IncompatibleCheckpoint, match="window"):
        await bench.take_over(window=50)
    assert (await bench.take_over(window=50, rebuild_state=True)).position.offset == -1
    assert bench.faults() == {"incompatible_checkpoint": 1}


@pytest.mark.parametrize(("age", "live"), [(-1, 1), (1, 0), (1000, 0)])
async def test_old_bars_are_live_only_if_they_arrive_while_we_listen(bench, age, live):
    partition = await bench.feed(await bench.take_over(), topic(age)[:105])
    assert bench.metric("live_jumps_total") == 0
    await bench.feed(partition, topic(age)[105:])
    assert bench.metric("live_jumps_total") == live
    assert bench.metric("event_latency_seconds_sum") == pytest.approx(2 * max(age, 0), abs=30)


async def test_a_symbol_on_a_second_partition_is_reported(bench):
    for number in (0, 0, 1):
        assert bench.faults() == {}
        await bench.feed(await bench.take_over(number), MESSAGES[:5])
    assert bench.faults() == {"symbol_on_two_partitions": 1}
