"""Failovers, eviction and a full Redis."""

import json
import sys
import time

import pytest

from jumpwatch.demo.processes import LOOPBACK, Child, jumpwatch_command, running
from tests.support.cluster import OneAddress, Sentinels, redis_pair
from tests.support.deployment import Deployment
from tests.support.feed import EXPECTED, Feed
from tests.support.receivers import HttpReceiver
from tests.support.tools import ROOT, eventually, run_cli


@pytest.fixture
def pair(apache_kafka, compiled, tmp_path):
    with (
        redis_pair(tmp_path) as (primary, replica),
        OneAddress(primary) as address,
        Deployment(apache_kafka.address, address, tmp_path) as deployment,
    ):
        yield deployment, primary, replica


def promote(deployment, primary, replica):
    """The old primary takes no more writes, and hears nothing from the new one."""
    primary.client.replicaof(LOOPBACK, primary.port)
    replica.client.replicaof("NO", "ONE")
    deployment.redis.target = replica


@pytest.mark.slow
def test_everyone_follows_a_failover_behind_one_address(pair, tmp_path):
    deployment, feed, url = pair[0], Feed(pair[0]), pair[0].redis.url
    worker = deployment.start().until_ready()
    tail = jumpwatch_command("tail", "--redis", url, "--format", "jsonl", "--last", 10**5)
    with HttpReceiver() as hook, running(Child(tail, tmp_path / "tail.log")) as tailing:
        notify = jumpwatch_command("notify", "--redis", url, "--webhook", hook.url)
        with running(Child(notify, tmp_path / "notify.log")) as notifier:
            eventually(lambda: "following" in notifier.log.read_text())
            feed.send(0.3)
            feed.settle()
            assert pair[1].client.wait(1, 10_000) == 1
            promote(*pair)
            feed.finish()
            wanted = {(event["id"], event["status"]) for event in EXPECTED}
            eventually(lambda: wanted <= {(each["id"], each["status"]) for each in hook.taken})
            eventually(lambda: tailing.log.read_text().count('"id"') >= len(wanted))
    assert worker.until_ready().metric("faults_total", fault="fenced") == 0


@pytest.mark.slow
@pytest.mark.parametrize("across_a_restart", [False, True])
def test_a_promoted_replica_that_is_behind_is_called_so(pair, across_a_restart):
    deployment, feed = pair[0], Feed(pair[0])
    feed.send(0.3)
    earlier = deployment.start()
    feed.settle()
    earlier.terminate()
    assert pair[1].client.wait(1, 10_000) == 1
    pair[2].client.replicaof("NO", "ONE")  # It misses the next worker's claim, and all after.
    worker = deployment.start()
    feed.send(0.3)
    feed.settle()
    if across_a_restart:
        worker.terminate()
    promote(*pair)
    worker = deployment.start() if across_a_restart else worker
    worker.until_fault("redis_rolled_back")
    feed.finish()
    assert worker.metric("faults_total", fault="redis_rolled_back") == 4
    assert worker.metric("faults_total", fault="fenced") == 0


@pytest.mark.slow
def test_sentinels_name_the_primary(apache_kafka, compiled, tmp_path):
    with (
        Sentinels(tmp_path, password="s3cret") as redis,
        Deployment(apache_kafka.address, redis, tmp_path) as deployment,
    ):
        feed, worker, first = Feed(deployment), deployment.start().until_ready(), redis.primary
        feed.send(0.4)
        first.child.stop(grace=0)
        eventually(lambda: redis.primary is not first)
        feed.finish()
        assert "s3cret" not in worker.until_ready().log
        for url, cause in (
            (redis.url.replace("s3cret", "s3cret-not"), "refused the login"),
            (redis.url.replace("/main", "/other"), "the sentinels of other name no primary"),
        ):
            refused = run_cli("status", "--redis", url, check=False).stderr
            assert cause in refused
            assert "s3cret" not in refused


@pytest.mark.slow
def test_a_policy_that_evicts_is_reported_while_it_lasts(embedded, cli):
    def warnings():
        return json.loads(worker.get("/api/status")[1])["warnings"]

    worker = embedded.start().until_ready()
    embedded.redis.client.config_set("maxmemory-policy", "allkeys-lru")
    worker.until_fault("redis_evicts")
    worker.until(warnings)
    assert "warning: under allkeys-lru" in cli("status", "--redis", embedded.redis.url).stdout
    embedded.redis.client.config_set("maxmemory-policy", "noeviction")
    worker.until(lambda: not warnings())


@pytest.mark.slow
def test_a_full_redis_is_trimmed_to_the_caps(on_kafka):
    client, feed = on_kafka.redis.client, Feed(on_kafka)
    for _ in range(5000):  # Trimming these frees 80 MB, of which the feed then takes about 20.
        client.xadd("jumpwatch:rejected", {"reason": "old", "message": "x" * 16_000})
    client.config_set("maxmemory", client.info("memory")["used_memory"] - 1_000_000)
    worker = on_kafka.start("--max-rejected", 10)
    feed.finish()
    worker.until_ready()
    assert worker.metric("faults_total", fault="redis_unavailable") == 1


@pytest.mark.slow
def test_a_redis_that_stays_full_is_never_said_to_be_back(on_kafka):
    on_kafka.redis.client.config_set("maxmemory", 1)
    worker = on_kafka.start()
    worker.until_unready("it is full")
    time.sleep(4)
    assert "again" not in worker.log
    assert worker.metric("faults_total") == 1


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["tail", "example"])
def test_a_reader_that_began_on_an_empty_stream_hears_of_the_cap(embedded, tmp_path, reader):
    client, url = embedded.redis.client, embedded.redis.url
    command = jumpwatch_command("tail", "--redis", url)
    if reader == "example":
        command = [sys.executable, ROOT / "examples/read_the_stream.py", url]
    with running(Child(command, tmp_path / "reader.log")) as child:
        eventually(lambda: client.info("clients")["blocked_clients"])
        with client.pipeline() as pipeline:
            for event in EXPECTED[:20]:
                fields = {"event": json.dumps(event)}
                pipeline.xadd("jumpwatch:events", fields, maxlen=5, approximate=False)
            pipeline.execute()
        eventually(lambda: "events may be missing" in child.log.read_text())
