"""State that no longer fits the world gets a message, a metric and a recovery."""

import struct

import msgspec
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from jumpwatch.detector.networks.model import Model
from tests.support.deployment import by_symbol, undisturbed
from tests.support.markets import engine, joined, model, simulated
from tests.support.tools import eventually

BARS = simulated(symbols=10, bars=1200, settings={"jump_rate": "0.01", "missing_rate": "0"})
HALF = len(BARS) // 2


@pytest.fixture
def halfway(on_kafka):
    """One partition, and a worker that has stored the first half."""
    on_kafka.topic, on_kafka.partitions = f"{on_kafka.topic}-single", 1
    on_kafka.send(BARS[:HALF])
    on_kafka.start()
    on_kafka.until_checkpointed(HALF)
    return on_kafka


def finish(deployment, messages=2 * HALF):
    deployment.send(BARS[HALF:])
    deployment.until_checkpointed(messages)
    assert deployment.events() == undisturbed(BARS)


@pytest.mark.slow
def test_retention_removed_the_saved_offset(halfway):
    halfway.workers[0].terminate()
    halfway.send(BARS[HALF:])
    cut = {TopicPartition(halfway.topic, 0): RecordsToDelete(HALF + 100)}
    halfway.admin(lambda admin: admin.delete_records(cut))
    worker = halfway.start()
    worker.until_fault("offset_expired")
    halfway.until_checkpointed(len(BARS))
    assert "lost=100" in worker.log
    assert halfway.events() == undisturbed(joined([BARS[:HALF], BARS[HALF + 100 :]]))


@pytest.mark.slow
@pytest.mark.parametrize("worker_is", ["running", "stopped", "stopped until the topic is longer"])
def test_a_recreated_topic(halfway, worker_is):
    worker = halfway.workers[0]
    if worker_is != "running":
        worker.terminate()
    halfway.admin(lambda admin: admin.delete_topics([halfway.topic]))
    eventually(lambda: halfway.topic not in halfway.admin(lambda admin: admin.list_topics()))
    halfway.create_topic()
    resent = 100 if worker_is.endswith("longer") else 0
    if resent:
        halfway.send(BARS[HALF - resent :])
    if worker_is != "running":
        worker = halfway.start()
    worker.until_fault("topic_recreated")
    if not resent:
        halfway.send(BARS[HALF:])
    halfway.until_checkpointed(HALF + resent)
    assert halfway.events() == undisturbed(BARS)


@pytest.mark.slow
@pytest.mark.parametrize("running", [True, False])
def test_an_emptied_redis_is_rebuilt_from_the_topic(halfway, running):
    if not running:
        halfway.workers[0].terminate()
    halfway.redis.client.flushall()
    worker = halfway.workers[0] if running else halfway.start()
    worker.until_fault("redis_emptied")
    finish(halfway)


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [("LSET", 0, b"JWCK\1\0\0\0 and no more"), ("SET", b"x"), ("DEL",)]
)
def test_a_corrupt_checkpoint_is_rebuilt_without_publishing_twice(halfway, damage):
    halfway.workers[0].terminate()
    halfway.redis.client.execute_command(damage[0], halfway.key("checkpoint"), *damage[1:])
    halfway.start().until_fault("corrupt_checkpoint")
    finish(halfway)
    assert halfway.redis.client.exists(halfway.key("checkpoint") + ":unread") == (len(damage) > 1)


@pytest.mark.slow
def test_a_checkpoint_with_other_settings_is_left_alone_until_told(halfway):
    halfway.workers[0].terminate()
    stored = halfway.redis.client.lrange(halfway.key("checkpoint"), 0, -1)
    worker = halfway.start("--window", 100)
    worker.until_fault("incompatible_checkpoint")
    worker.until_unready("window 222 (now 100)")
    worker.terminate()
    assert halfway.redis.client.lrange(halfway.key("checkpoint"), 0, -1) == stored

    halfway.start("--window", 100, "--rebuild-state").until_ready()
    halfway.send(BARS[HALF:])
    halfway.until_checkpointed(len(BARS))
    later = undisturbed(BARS, window=100)
    assert [(e["id"], e["status"]) for e in halfway.events()] == [
        (e["id"], e["status"]) for e in later
    ]


@pytest.mark.slow
@pytest.mark.parametrize("newer", ["checkpoint", "progress"])
def test_a_newer_format_is_left_alone(halfway, newer):
    halfway.workers[0].terminate()
    client, key = halfway.redis.client, halfway.key(newer)
    if newer == "progress":
        client.hset(key, "format", 7)
    else:
        client.lset(key, 0, b"JWCK" + struct.pack("<I", 7) + client.lindex(key, 0)[8:])
    worker = halfway.start()
    worker.until_fault("incompatible_checkpoint")
    worker.until_unready("format 7")


@pytest.mark.slow
def test_a_new_model_keeps_the_warm_state(halfway, tmp_path):
    halfway.workers[0].terminate()
    other = Model(msgspec.structs.replace(model().manifest, name="other"), model().weights)
    other.save(tmp_path / "other")
    worker = halfway.start("--model", tmp_path / "other")
    halfway.send(BARS[HALF:])
    halfway.until_checkpointed(len(BARS))
    outcome = engine().push(BARS)
    expected = [
        msgspec.to_builtins(event) | ({"model": other.id} if source >= HALF else {})
        for event, source in zip(outcome.events, outcome.sources, strict=True)
    ]
    assert halfway.events() == by_symbol(expected)
    assert worker.metric("faults_total") == 0


@pytest.mark.slow
def test_one_symbol_on_two_partitions_of_two_workers(on_kafka):
    workers = [on_kafka.start(), on_kafka.start()]
    workers[0].until(lambda: [each.metric("partitions") for each in workers] == [2, 2])
    for partition in (0, 1):  # Round-robin assignment gives these to different workers.
        bar = b'{"symbol": "TWICE", "time": "2024-01-02T15:0%d:00Z", "close": 1}' % partition
        on_kafka.send_values([bar], partition)
    fault = {"fault": "symbol_on_two_partitions"}
    workers[0].until(lambda: sum(each.metric("faults_total", **fault) for each in workers) == 1)
    assert "symbol=TWICE" in workers[0].log + workers[1].log


@pytest.mark.slow
@pytest.mark.parametrize("goes_on", [True, False])
def test_a_symbol_on_two_partitions_is_remembered_after_a_restart(on_kafka, goes_on):
    def send(minute, *partitions):
        for partition in partitions:
            bar = b'{"symbol": "TWICE", "time": "2024-01-02T15:%d:00Z", "close": 1}' % minute
            on_kafka.send_values([bar], partition)
            sent.append(bar)
            on_kafka.until_checkpointed(len(sent))

    sent, earlier = [], on_kafka.start()
    send(10, 0, 1)
    earlier.until_fault("symbol_on_two_partitions")
    earlier.terminate()
    worker = on_kafka.start().until_ready()
    worker.until(lambda: worker.metric("feed_trouble", cause="symbol_on_two_partitions"))
    send(12, *([0, 1] if goes_on else [1]))
    assert worker.metric("faults_total", fault="symbol_on_two_partitions") == goes_on
