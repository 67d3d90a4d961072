import json
import math
from contextlib import ExitStack

import pytest

from jumpwatch.demo.processes import (
    Child,
    environment_without_settings,
    jumpwatch_command,
    running,
)
from jumpwatch.detector.events import Event, event_id
from tests.support import telegram as tg
from tests.support.deployment import Served
from tests.support.receivers import HttpReceiver
from tests.support.servers import RedisServer
from tests.support.tools import eventually, free_port, module


@pytest.fixture
def event():
    def make(symbol="AAPL", status="provisional", change=0.05, minute=18, kind="jump", **more):
        time = f"2025-04-09T17:{minute:02}:00Z"
        fields = {
            "probability": 0.98,
            "scores": {"local": 9.13, "day": 8.0},
            "price": 187.42,
        } | more
        return Event(
            id=event_id(symbol, "2m", time, kind),
            **{"kind": kind, "status": status, "symbol": symbol, "time": time, "interval": "2m"},
            **{"log_return": math.log1p(change), "model": "m", "version": 1} | fields,
        )

    return make


class Scene:
    """A Redis, and notifiers as real processes."""

    def __init__(self, stack, folder, redis=None):
        self._stack, self._folder, self._started = stack, folder, 0
        self.redis = redis or stack.enter_context(RedisServer(folder))
        self.command = jumpwatch_command

    def receiver(self):
        return self._stack.enter_context(HttpReceiver())

    def publish(self, *events, **options):
        with self.redis.client.pipeline() as pipeline:
            for event in events:
                pipeline.xadd("jumpwatch:events", {"event": event.to_json()}, **options)
            pipeline.execute()

    def start(self, *arguments):
        port, self._started = free_port(), self._started + 1
        common = "--redis", self.redis.url, "--metrics-port", port, "--log-level", "debug"
        command = self.command("notify", *common, *arguments)
        child = Child(
            command, self._folder / f"notify{self._started}.log", environment_without_settings()
        )
        notifier = Served(self._stack.enter_context(running(child)), port)
        notifier.until(lambda: "following" in notifier.log)
        return notifier

    def settings(self, text):
        (self._folder / "settings.toml").write_text(text)
        return self._folder / "settings.toml"

    def memories(self):
        places = self.redis.client.keys("jumpwatch:notify:place:*")
        return list(filter(None, (self.redis.client.hget(place, "memory") for place in places)))

    def remember(self, **fields):
        """Change what the only person's stopped notifier has saved."""
        (place,) = self.redis.client.keys("jumpwatch:notify:place:*")
        memory = json.loads(self.memories()[0]) | fields
        self.redis.client.hset(place, "memory", json.dumps(memory))

    def _is_all_sent(self):
        memories = list(map(json.loads, self.memories()))
        unsent = (box["unsent"] for each in memories for box in each["outboxes"].values())
        return not any(unsent) and not any(each["gathered"] for each in memories)

    def until_saved(self):
        """Every target's place is at the stream's end, and nothing waits to be sent."""
        client = self.redis.client
        last = client.xrevrange("jumpwatch:events", count=1)[0][0]
        places = client.keys("jumpwatch:notify:place:*")
        eventually(lambda: {client.hget(cursor, "entry") for cursor in places} == {last})
        eventually(self._is_all_sent)


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


@pytest.fixture
def scene(stack, tmp_path):
    return Scene(stack, tmp_path)


@pytest.fixture
def person(stack):
    module("apprise")
    return stack.enter_context(HttpReceiver())


@pytest.fixture
def telegram(stack, monkeypatch):
    server = stack.enter_context(tg.Telegram())
    plugin = type(module("apprise").Apprise.instantiate(tg.address(1)))
    monkeypatch.setattr(plugin, "notify_url", server.bot_url)
    return server
