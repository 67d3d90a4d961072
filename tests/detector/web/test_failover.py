"""A failover can leave a live reader at an entry that the new primary never had."""

import json

import pytest

from jumpwatch.demo.processes import (
    Child,
    environment_without_settings,
    jumpwatch_command,
    running,
)
from tests.detector.web.test_api import messages, take_events
from tests.support.browser import expect
from tests.support.entries import STREAM, entry_at, event_at
from tests.support.tools import eventually

EARLIER, COMMON, DEPOSED = [-90, -5], [1, 2], [6, 7, 8]
PROMOTED = pytest.mark.parametrize("promoted", [[3, 4, 5], [3, 4, 5, 9]])


def add(client, seconds):
    for second in seconds:
        client.xadd(STREAM, {"event": event_at(second).to_json()}, id=entry_at(second))


def fail_over(client, promoted):
    with client.pipeline() as pipeline:
        pipeline.delete(STREAM)
        add(pipeline, EARLIER + COMMON + promoted)
        pipeline.execute()


@pytest.mark.slow
@PROMOTED
def test_tail_prints_what_only_the_new_primary_has_and_nothing_twice(embedded, tmp_path, promoted):
    client = embedded.redis.client
    add(client, EARLIER + COMMON)
    command = jumpwatch_command(
        "tail", "--redis", embedded.redis.url, "--last", 2, "--format", "jsonl"
    )
    with running(Child(command, tmp_path / "tail.log", environment_without_settings())) as tail:

        def printed():
            lines = tail.log.read_text().splitlines()
            return [int(json.loads(line)["id"]) for line in lines if line.startswith("{")]

        eventually(lambda: printed() == COMMON)
        add(client, DEPOSED)
        eventually(lambda: printed() == COMMON + DEPOSED)
        fail_over(client, promoted)
        eventually(lambda: printed() == COMMON + DEPOSED + promoted)


@pytest.mark.slow
@PROMOTED
def test_the_dashboard_shows_what_only_the_new_primary_has(embedded, page, promoted):
    client, rows = embedded.redis.client, page.locator("#events tr")
    add(client, EARLIER)
    page.goto(embedded.start().until_ready().url)
    expect(rows).to_have_count(len(EARLIER))
    page.evaluate("""async (start) => {
      const { follow } = await import("./static/api.js");
      window.heard = [];
      const onEvents = (events) => heard.push(...events.map((event) => Number(event.id)));
      follow(start, new AbortController().signal, onEvents);
    }""", entry_at(EARLIER[-1]))  # fmt: skip
    add(client, COMMON + DEPOSED)
    expect(rows).to_have_count(len(EARLIER + COMMON + DEPOSED))
    eventually(lambda: page.evaluate("heard") == COMMON + DEPOSED)
    fail_over(client, promoted)
    expect(rows).to_have_count(len(EARLIER + COMMON + promoted))
    expect(rows.filter(has_text=f"X{promoted[-1]}")).to_have_count(1)
    eventually(lambda: page.evaluate("heard") == COMMON + DEPOSED + promoted)


@pytest.mark.slow
def test_the_route_goes_back_only_when_asked(embedded):
    add(embedded.redis.client, [*EARLIER, *COMMON, 9])
    worker = embedded.start().until_ready()
    for rewind, first in (("", 9), ("&rewind=1", EARLIER[-1])):
        stream = messages(worker, f"?after={entry_at(8)}{rewind}")
        assert take_events(stream, 1)[0]["id"] == entry_at(first)
