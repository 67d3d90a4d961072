"""An open incident on a real broker and Redis."""

import json
from unittest.mock import ANY

import pytest

from tests.support.incidents import market
from tests.support.markets import in_order
from tests.support.tools import eventually


@pytest.mark.slow
def test_it_outlasts_a_kill_a_rebalance_and_the_cap_and_opens_and_ends_once(on_kafka, cli):
    def send(first, end):
        on_kafka.send(in_order(*(bars[first:end] for bars in symbols.values())))

    def status():
        result = cli("status", "--redis", on_kafka.redis.url, "--json", status=ANY)
        facts = json.loads(result.stdout)
        listed = [(each["symbol"], each["reason"]) for each in facts["incidents"]["open"]]
        return result.exit_code, len(facts["workers"]), listed

    def until_open(*workers):
        eventually(lambda: all(each.metric("partitions") for each in workers))
        eventually(lambda: status() == (4, len(workers), [("S0", "frozen")]), what=status)
        eventually(lambda: sum(each.metric("open_incidents") for each in workers) == 1)
        for each in workers:
            each.until_ready()

    def published():
        events = (each for each in on_kafka.stream() if each["kind"] == "incident")
        return [(each["id"], each["status"]) for each in events]

    symbols = market()
    symbols["S0"].close[250:350] = symbols["S0"].close[249]
    # It stores no checkpoint of the incident, so its successor finds that in the replay.
    first = on_kafka.start("--checkpoint-every", 3600).until_ready()
    send(0, 300)
    until_open(first)
    first.until(lambda: first.metric("incidents_total", reason="frozen") == 1)
    first.kill()
    until_open(second := on_kafka.start())
    until_open(second, third := on_kafka.start())
    send(300, 320)
    on_kafka.until_checkpointed(320 * len(symbols))
    second.terminate()
    until_open(third)
    ((name, state),) = published()
    assert (state, third.metric("incidents_total")) == ("provisional", 0)

    on_kafka.redis.client.xtrim("jumpwatch:events", maxlen=0, approximate=False)
    (listed,) = json.loads(third.get("/api/incidents")[1])["incidents"]
    assert listed["id"] == name
    cli("mute", "S0", "--redis", on_kafka.redis.url)
    eventually(lambda: status() == (0, 1, [("S0", "frozen")]), what=status)
    send(320, 400)
    on_kafka.until_checkpointed(400 * len(symbols))
    assert published() == [(name, "confirmed")]
    eventually(lambda: status() == (0, 1, []), what=status)
    assert third.metric("open_incidents") == 0
