"""Following the stream for one target: read, choose, send until it is taken, and then save."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from redis.exceptions import RedisError

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.store.event_stream import Entry
from jumpwatch.notify.cursor import Cursor, Sent
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.notify.senders import Refused, Sender, Unavailable
from jumpwatch.notify.targets import Target

Result = TypeVar("Result")
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 30.0
IDLE_WAIT = 2.0


class Delivery:
    """What the ways of delivering share: the cursor, back-off, and keeping what is refused."""

    def __init__(self, target: Target, cursor: Cursor, metrics: NotifyMetrics) -> None:
        self.target, self.cursor, self._metrics = target, cursor, metrics
        self._failing_since: float | None = None
        self._failures = 0
        metrics.stuck.labels(target.name).set_function(self._stuck_seconds)

    async def read(self, count: int, wait: float) -> tuple[list[Entry], int]:
        """The next events, and how many were lost before them."""
        entries = await self.on_redis(partial(self.cursor.read, count, wait))
        lost, self.cursor.lost = self.cursor.lost, 0
        if lost:
            self._metrics.lost.labels(self.target.name).inc(lost)
            message = "the stream's cap passed this target's cursor, and events were lost"
            log(logging.ERROR, f"{message}; see --max-events", target=self.target.name, lost=lost)
        return entries, lost

    async def attempt(self, send: Callable[[], Awaitable[None]], events: Sequence[Event]) -> bool:
        """True if the events are done with. Otherwise it has waited for the next attempt."""
        name = self.target.name
        try:
            await send()
        except Unavailable as error:
            self._metrics.retries.labels(name).inc()
            await self._back_off(f"the target is unavailable: {error}", error.retry_after)
            return False
        except Refused as error:
            await self.on_redis(partial(self.cursor.keep_refused, events, str(error)))
            self._metrics.refused.labels(name).inc(len(events))
            log(logging.ERROR, f"refused for good, and kept in Redis: {error}", target=name)
        else:
            self._metrics.delivered.labels(name).inc(len(events))
        self._recovered()
        return True

    async def on_redis(self, action: Callable[[], Awaitable[Result]]) -> Result:
        was_failing = self._failures
        while True:
            try:
                result = await action()
            except (RedisError, OSError) as error:
                await self._back_off(f"Redis is unavailable: {error}", longest=2.0)
            else:
                if not was_failing:
                    self._recovered()
                return result

    async def _back_off(self, cause: str, least: float = 0, longest: float = _LONGEST_WAIT) -> None:
        if self._failing_since is None:
            self._failing_since = time.monotonic()
            log(logging.WARNING, f"{cause}; retrying", target=self.target.name)
        wait = min(_FIRST_WAIT * 2 ** min(self._failures, 10), longest)
        self._failures += 1
        await asyncio.sleep(max(wait * random.uniform(0.75, 1), least))

    def _recovered(self) -> None:
        if self._failing_since is not None:
            log(logging.INFO, "delivering again", target=self.target.name)
        self._failing_since, self._failures = None, 0

    def _stuck_seconds(self) -> float:
        return 0.0 if self._failing_since is None else time.monotonic() - self._failing_since


async def deliver_events(delivery: Delivery, sender: Sender) -> None:
    """For programs: every status, in order. An alert's verdict follows it, whatever its size."""
    cursor, wanted = delivery.cursor, delivery.target.wanted

    def chosen(event: Event) -> bool:
        if event.status != "provisional":
            return (bool(cursor.forget(event.id)) and wanted.passes_status(event)) or wanted(event)
        if wanted(event):
            cursor.remember(event.id, Sent.ALERT)
        return wanted(event)

    while True:
        before = cursor.entry
        entries, _ = await delivery.read(max(sender.at_once, 25), IDLE_WAIT)
        events = [event for _, event in entries if chosen(event)]
        for start in range(0, len(events), sender.at_once):
            some = events[start : start + sender.at_once]
            while not await delivery.attempt(partial(sender.send, some), some):
                pass
        if cursor.entry != before:
            await delivery.on_redis(cursor.save)
