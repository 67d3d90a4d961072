"""Real processes are killed, frozen and cut off. The stream must end up as if nothing happened."""

import random
import signal
import time

import pytest

from tests.support.deployment import Deployment
from tests.support.feed import Feed
from tests.support.servers import ApacheKafka, RedisServer


@pytest.fixture
def feed(on_kafka):
    return Feed(on_kafka)


@pytest.mark.slow
def test_kill_at_random_moments(on_kafka, feed):
    rng, replayed = random.Random(0), 0
    for every in (0.05, 3600, 0.05, 0.2, 3600):
        worker = on_kafka.start("--checkpoint-every", every).until_ready()
        for _ in range(rng.randint(2, 5)):
            feed.send(0.03)
            time.sleep(rng.random() * 0.02)
        worker.kill()
        replayed += feed.sent - on_kafka.checkpointed()
    assert replayed > 0
    on_kafka.start()
    feed.finish()


def test_sigterm_stores_the_state_and_commits_to_kafka(on_kafka, feed):
    worker = on_kafka.start("--checkpoint-every", 3600).until_ready()
    for _ in range(2):
        feed.send(0.2)
        worker.until(lambda: worker.metric("messages_total") == feed.sent)
    assert on_kafka.checkpointed() < feed.sent
    worker.terminate()
    committed = on_kafka.admin(lambda admin: admin.list_consumer_group_offsets(on_kafka.group))
    assert on_kafka.checkpointed() == sum(each.offset for each in committed.values()) == feed.sent
    on_kafka.start()
    feed.finish()


@pytest.mark.slow
def test_a_second_worker_joins_and_then_the_first_dies(on_kafka, feed):
    first = on_kafka.start().until_ready()
    feed.send(0.3)
    second = on_kafka.start()
    second.until(lambda: feed.send(0.002) or second.metric("partitions") == 2)
    assert second.metric("symbols", state="warm") > 20
    assert second.metric("symbols", state="warming") == 0
    feed.send(0.2)
    first.kill()
    feed.finish()
    assert second.metric("symbols", state="warm") == 100


@pytest.mark.slow
def test_a_frozen_worker_wakes_after_another_has_taken_over(on_kafka, feed):
    frozen = on_kafka.start().until_ready()
    feed.send(0.2)
    # With Redis holding writes back, the worker is frozen with events in hand.
    on_kafka.redis.client.config_set("min-replicas-to-write", 1)
    feed.send(0.2)
    frozen.until_unready("Redis")
    frozen.signal(signal.SIGSTOP)
    on_kafka.redis.client.config_set("min-replicas-to-write", 0)
    on_kafka.start()
    feed.send(0.2)
    feed.settle()
    frozen.signal(signal.SIGCONT)
    frozen.until(lambda: frozen.metric("partitions") == 2)
    feed.finish()


@pytest.mark.slow
def test_redis_restarts(on_kafka, feed):
    worker = on_kafka.start().until_ready()
    for stop in (on_kafka.redis.stop, lambda: on_kafka.redis.child.process.kill()):
        feed.send(0.3)
        stop()
        on_kafka.redis.child.process.wait()
        on_kafka.redis.start()
    feed.finish()
    worker.until_ready()


@pytest.mark.parametrize("trouble", ["away", "full", "read-only", "wrong type"])
@pytest.mark.slow
def test_the_worker_waits_for_redis_without_reading_on(on_kafka, feed, trouble):
    redis, worker = on_kafka.redis, on_kafka.start().until_ready()
    begin, end = {
        "away": (redis.stop, redis.start),
        "full": [lambda n=n: redis.client.config_set("maxmemory", n) for n in (1, 0)],
        "read-only": [
            lambda n=n: redis.client.config_set("min-replicas-to-write", n) for n in (1, 0)
        ],
        "wrong type": (
            lambda: redis.client.set("jumpwatch:rejected", "taken"),
            lambda: redis.client.delete("jumpwatch:rejected"),
        ),
    }[trouble]
    feed.send(0.2)
    feed.settle()
    read = feed.sent
    begin()
    feed.send(0.7)
    worker.until_unready("Redis at")
    time.sleep(1.5)
    assert worker.metric("messages_total") <= read + 20_000 < feed.sent
    assert worker.get("/healthz")[0] == 200
    assert worker.metric("faults_total", fault="redis_unavailable") == 1
    end()
    feed.finish()
    worker.until_ready()


@pytest.mark.slow
def test_redis_comes_back_without_its_latest_writes(on_kafka, feed):
    worker, client = on_kafka.start().until_ready(), on_kafka.redis.client
    feed.send(0.3)
    feed.settle()
    backup = {key: client.dump(key) for key in client.scan_iter()}
    feed.send(0.3)
    feed.settle()
    with client.pipeline() as rollback:
        rollback.flushall()
        for key, value in backup.items():
            rollback.restore(key, 0, value)
        rollback.execute()
    worker.until_fault("redis_rolled_back")
    feed.finish()


@pytest.mark.slow
def test_the_broker_restarts(compiled, tmp_path):
    with (
        ApacheKafka(tmp_path) as broker,
        RedisServer(tmp_path) as redis,
        Deployment(broker.address, redis, tmp_path) as deployment,
    ):
        feed, worker = Feed(deployment), deployment.start().until_ready()
        feed.send(0.5)
        broker.stop()
        worker.until_unready("Kafka at")
        broker.start()
        feed.finish()
        worker.until_ready()
