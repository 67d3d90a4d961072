"""Following the stream for one target: read, choose, send until it is taken, and then save."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from jumpwatch.detector.events import Event
from jumpwatch.detector.service.backoff import Backoff
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.store.base import IDLE_WAIT, Entry
from jumpwatch.notify.cursor import Cursor, Sent
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.notify.senders import Refused, Sender, Unavailable
from jumpwatch.notify.standing import LASTING, Standings
from jumpwatch.notify.targets import Target

Result = TypeVar("Result")
_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_WAIT_FOR_STORE = 0.5, 30.0, 2.0


class _Outage:
    """Of the store, or of one address. Its start and its end are logged."""

    def __init__(self, name: str, longest_wait: float) -> None:
        self._name, self._backoff, self._since = name, Backoff(_FIRST_WAIT, longest_wait), 0.0

    def fail(self, cause: str) -> float:
        """Gives the seconds to wait."""
        if not self._backoff.failures:
            self._since = time.monotonic()
            log(logging.WARNING, f"{cause}; retrying", target=self._name)
        return self._backoff.fail()

    def end(self) -> None:
        if self._backoff.failures:
            log(logging.INFO, "it answers again", target=self._name)
        self._backoff.failures = 0

    def seconds(self) -> float:
        return time.monotonic() - self._since if self._backoff.failures else 0.0


class Delivery:
    """What the ways of delivering share: the cursor, back-off, and what a failure leads to."""

    def __init__(self, target: Target, cursor: Cursor, metrics: NotifyMetrics) -> None:
        self.target, self.cursor, self._metrics = target, cursor, metrics
        self.standings = Standings(target, cursor.store, metrics.problems)
        self._store_outage = _Outage(target.name, _LONGEST_WAIT_FOR_STORE)
        self._outages: dict[str, _Outage] = {}
        metrics.stuck.labels(target.name).set_function(
            lambda: max(each.seconds() for each in (self._store_outage, *self._outages.values()))
        )

    async def load(self, addresses: Sequence[str], greet: bool = False) -> None:
        await self.on_store(self.cursor.load)
        followed_before = bool(self.cursor.memory)
        await self.on_store(partial(self.standings.load, addresses, greet, followed_before))

    async def read(self, count: int, wait: float) -> tuple[list[Entry], int]:
        """The next events, and how many were lost before them."""
        entries = await self.on_store(partial(self.cursor.read, count, wait))
        lost, self.cursor.lost = self.cursor.lost, 0
        if lost:
            self._metrics.lost.labels(self.target.name).inc(lost)
            message = "the stream's cap passed this target's cursor, and events were lost"
            log(logging.ERROR, f"{message}; see --max-events", target=self.target.name, lost=lost)
        return entries, lost

    async def attempt(
        self, send: Callable[[], Awaitable[None]], events: Sequence[Event], address: str = ""
    ) -> float:
        """Gives the seconds until the next attempt, or zero if the events are done with.

        `address` names one of the target's several.
        """
        name, address = self.target.name, address or self.target.name
        outage = self._outages.setdefault(address, _Outage(address, _LONGEST_WAIT))
        standing = self.standings.of[address]
        try:
            await send()
        except Unavailable as error:
            self._metrics.retries.labels(name).inc()
            standing.fail(f"is unavailable: {error}", LASTING)
            self.standings.show()
            return max(outage.fail(f"the target is unavailable: {error}"), error.retry_after)
        except Refused as error:
            standing.fail(f"refuses messages: {error}", 0)
            self.standings.show()
            if events:
                await self._keep_refused(events, str(error), address)
        else:
            self._metrics.delivered.labels(name).inc(len(events))
            standing.failure = ""
            self.standings.show()
        outage.end()
        return 0.0

    async def _keep_refused(self, events: Sequence[Event], cause: str, address: str) -> None:
        await self.on_store(self.standings.save)  # Before the cursor passes them.
        await self.on_store(partial(self.cursor.keep_refused, events, cause, address))
        self._metrics.refused.labels(self.target.name).inc(len(events))
        log(logging.ERROR, f"refused for good, and kept in the store: {cause}", target=address)

    async def on_store(self, action: Callable[[], Awaitable[Result]]) -> Result:
        while True:
            try:
                result = await action()
            except self.cursor.store.errors as error:
                cause = f"{self.cursor.store.name} is unavailable: {error}"
                await asyncio.sleep(self._store_outage.fail(cause))
            else:
                self._store_outage.end()
                return result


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
        events = [event for _, event, warm_up in entries if not warm_up and chosen(event)]
        for start in range(0, len(events), sender.at_once):
            some = events[start : start + sender.at_once]
            while wait := await delivery.attempt(partial(sender.send, some), some):  # noqa: ASYNC110
                await asyncio.sleep(wait)
        if cursor.entry != before:
            await delivery.on_store(cursor.save)
