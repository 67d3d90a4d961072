"""Market events over several partitions and workers."""

import json

import numpy as np
import pytest
from aiokafka.partitioner import murmur2

from jumpwatch.detector.bars import Bars
from tests.support.markets import market_events, shocked
from tests.support.tools import eventually

BARS = shocked(40, 24)
(EXPECTED,) = (json.loads(event.to_json()) for event in market_events(BARS))
SHOCK = 60 * 40


def on_partitions(bars, *numbers):
    owners = [(murmur2(symbol.encode()) & 0x7FFFFFFF) % 4 for symbol in bars.symbol]
    chosen = np.isin(owners, numbers)
    return Bars(np.array(bars.symbol)[chosen].tolist(), bars.time[chosen], bars.close[chosen])


@pytest.mark.slow
def test_two_workers_give_the_event_of_scan_once_and_without_a_later_bar(on_kafka):
    workers = [on_kafka.start("--watch", "S0"), on_kafka.start("--watch", "S0")]
    eventually(lambda: [worker.metric("partitions") for worker in workers] == [2, 2])
    on_kafka.send(BARS[: SHOCK + 40])
    assert eventually(on_kafka.market_events) == [EXPECTED]

    def total(name, **labels):
        return sum(worker.metric(name, **labels) for worker in workers)

    eventually(lambda: total("events_total", kind="market") == 1)
    assert total("last_market_change") == EXPECTED["change"]
    assert total("watched_last_alert_change") == pytest.approx(np.expm1(-0.03))
    told_at = total("watched_last_alert_timestamp_seconds")
    assert (told_at > 0, total("watched_last_jump_timestamp_seconds")) == (True, 0)
    on_kafka.send(BARS[SHOCK + 40 :])
    on_kafka.until_checkpointed(len(BARS))
    assert (total("watched_last_alert_timestamp_seconds"), total("watched_jumps_total")) == (
        told_at,
        1,
    )
    assert on_kafka.market_events() == [EXPECTED]


@pytest.mark.slow
def test_a_kill_between_two_partitions_tallies_counts_each_bar_once(on_kafka):
    worker = on_kafka.start("--checkpoint-every", 3600).until_ready()
    on_kafka.send(BARS[:SHOCK])
    on_kafka.send(first := on_partitions(BARS[SHOCK:], 0, 1))
    worker.until(
        lambda: worker.metric("messages_total") == SHOCK + len(first) and on_kafka.events()
    )
    worker.kill()
    told_early = on_kafka.market_events()
    # The wait for the other partitions must outlast the restart, however slow the machine is.
    on_kafka.redis.client.zadd(on_kafka.market_key("pending"), {BARS.time[SHOCK].item(): 2**50})
    on_kafka.send(on_partitions(BARS[SHOCK:], 2, 3))
    on_kafka.start()
    on_kafka.until_checkpointed(len(BARS))
    found = eventually(on_kafka.market_events)
    assert found == (told_early or [EXPECTED])


@pytest.mark.slow
def test_an_idle_partition_only_delays_it_and_its_late_bars_add_no_second(on_kafka):
    on_kafka.start().until_ready()
    on_kafka.send(BARS[:SHOCK])
    on_kafka.send(on_partitions(BARS[SHOCK:], 0, 1, 2))
    (found,) = eventually(on_kafka.market_events)
    assert (found["id"], found["of"]) == (EXPECTED["id"], len(on_partitions(BARS[:40], 0, 1, 2)))
    on_kafka.send(on_partitions(BARS[SHOCK:], 3))
    on_kafka.until_checkpointed(len(BARS))
    on_kafka.until_market_is_decided()
    assert on_kafka.market_events() == [found]


@pytest.mark.slow
def test_a_shock_that_shows_only_with_a_lagging_partition_is_not_lost(on_kafka):
    bars = shocked(200, 13)
    on_kafka.start().until_ready()
    on_kafka.send(early := on_partitions(bars, 0, 1))
    on_kafka.until_checkpointed(len(early))
    on_kafka.until_market_is_decided()
    assert on_kafka.market_events() == []
    on_kafka.send(on_partitions(bars, 2, 3))
    assert [event["count"] for event in eventually(on_kafka.market_events)] == [13]


@pytest.mark.slow
def test_partitions_without_symbols_are_not_waited_for(on_kafka):
    on_kafka.start().until_ready()
    on_kafka.send(on_partitions(BARS, 0, 1))
    clocks = on_kafka.market_key("clocks")
    eventually(lambda: on_kafka.redis.client.hmget(clocks, "2", "3") == [b"empty"] * 2)
    assert eventually(on_kafka.market_events)[0]["id"] == EXPECTED["id"]
