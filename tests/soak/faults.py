"""The faults. Each yields the seconds to wait, or a condition, and ends once it has healed."""

import signal

from jumpwatch.demo.processes import LOOPBACK
from tests.support.cluster import in_step


def _frozen(child, seconds):
    child.process.send_signal(signal.SIGSTOP)
    yield seconds
    child.process.send_signal(signal.SIGCONT)


def _ended(child, number):
    child.process.send_signal(number)
    yield lambda: child.process.poll() is not None


def kill_worker(rig, rng, place):
    yield from _ended(rig.workers[place].child, signal.SIGKILL)
    yield rng.uniform(0, 4)
    yield from rig.start_worker(place)


def stop_worker(rig, rng, place):
    worker = rig.workers[place]
    yield from _ended(worker.child, signal.SIGTERM)
    assert worker.child.process.returncode == 0, worker.log
    yield from rig.start_worker(place)


def freeze_worker(rig, rng, place):
    yield from _frozen(rig.workers[place].child, rng.uniform(0.5, 7))
    yield 2


def _restart_brokers(brokers, number, seconds):
    for broker in brokers:
        yield from _ended(broker.child, number)
    yield seconds
    for broker in brokers:
        broker.launch()
    yield lambda: all(broker.is_up() for broker in brokers)
    yield 4


def kill_broker(rig, rng, _):
    yield from _restart_brokers([rng.choice(rig.brokers)], signal.SIGKILL, rng.uniform(0, 6))


def stop_broker(rig, rng, _):
    yield from _restart_brokers([rng.choice(rig.brokers)], signal.SIGTERM, 0)


def kill_two_brokers(rig, rng, _):
    yield from _restart_brokers(rng.sample(rig.brokers, 2), signal.SIGKILL, rng.uniform(0, 3))


def freeze_broker(rig, rng, _):
    yield from _frozen(rng.choice(rig.brokers).child, rng.uniform(1, 9))
    yield 4


def kill_primary(rig, rng, _):
    old, new = rig.redis.primary, rig.redis.replica
    old.child.stop(grace=0)
    yield lambda: rig.redis.primary is new
    new.client.config_set("masterauth", "")
    old.start("--replicaof", LOOPBACK, new.port)
    yield rig.redis.is_settled


def lose_acknowledged_writes(rig, rng, _):
    replica = rig.redis.replica
    replica.client.config_set("masterauth", "wrong")
    replica.client.client_kill_filter(_type="master")
    yield rng.uniform(0.5, 3)
    assert not in_step(replica)
    yield from kill_primary(rig, rng, _)


def freeze_primary(rig, rng, _):
    """If it is replaced meanwhile, it wakes and takes writes until the sentinels demote it."""
    yield from _frozen(rig.redis.primary.child, rng.uniform(0.5, 5))
    yield 2
    yield rig.redis.is_settled


def fill_redis(rig, rng, _):
    client = rig.redis.client
    client.config_set("maxmemory", 1)
    yield rng.uniform(0.2, 3)
    client.config_set("maxmemory", 0)
    yield rig.redis.is_settled


def cut_redis_clients(rig, rng, _):
    rig.redis.client.client_kill_filter(_type="normal", skipme=True)
    rig.redis.client.script_flush()
    yield 1
    yield rig.redis.is_settled


def kill_notify(rig, rng, _):
    yield from _ended(rig.notifier, rng.choice([signal.SIGKILL, signal.SIGTERM]))
    yield from rig.start_notify()
    yield 3


def fail_webhook(rig, rng, _):
    rig.hook.reply = lambda body: (503, {})
    yield rng.uniform(0.2, 3)
    rig.hook.reply = lambda body: (200, {})
    yield 3


WORKERS = 3
FAULTS = {
    **dict.fromkeys(range(WORKERS), (kill_worker, stop_worker, freeze_worker)),
    "kafka": (kill_broker, stop_broker, kill_two_brokers, freeze_broker, freeze_broker),
    "redis": (
        kill_primary,
        lose_acknowledged_writes,
        freeze_primary,
        fill_redis,
        cut_redis_clients,
    ),
    "notify": (kill_notify, fail_webhook),
}
"""By what they strike. Faults overlap, but each of these has one at a time."""
