"""Sends one address its messages: each at once, and the late ones as one digest."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from jumpwatch.notify.delivery import Delivery
from jumpwatch.notify.outbox import Outbox, Unsent
from jumpwatch.notify.senders import Refused
from jumpwatch.notify.services import Service
from jumpwatch.paging.templates import Message, Templates

Charts = Callable[[Message], Awaitable[bytes | None]]


class Courier:
    def __init__(
        self,
        service: Service,
        outbox: Outbox,
        delivery: Delivery,
        templates: Templates,
        charts: Charts | None,
        on_change: Callable[[], None],
    ) -> None:
        self._service, self._outbox, self._delivery = service, outbox, delivery
        self._templates, self._on_change = templates, on_change
        self._charts = charts if service.takes_charts else None
        self._added = asyncio.Event()

    def add(self, message: Message, late: bool) -> None:
        self._outbox.add(message, late)
        self._added.set()

    async def run(self) -> None:
        retry_at = 0.0
        while True:
            self._added.clear()
            if due := self._outbox.next(may_retry=time.monotonic() >= retry_at):
                wait = await self._attempt(due)
                retry_at = time.monotonic() + wait
                self._on_change()
                continue
            with suppress(TimeoutError):
                left = retry_at - time.monotonic() if self._outbox.unsent else None
                await asyncio.wait_for(self._added.wait(), left)

    async def _attempt(self, due: list[Unsent]) -> float:
        """Gives the seconds until a retry."""
        messages, heard = [each.message for each in due], set(due[0].heard)
        dropped = self._outbox.dropped if len(due) > 1 else 0

        async def send() -> None:
            if len(due) > 1:
                grown = {each.message.key: each.grown for each in due}
                await self._service.send(self._templates.digest(messages, dropped, grown), heard)
            else:
                await self._send_one(due[0], heard)

        events = [each.event for each in messages if each.event]
        wait = await self._delivery.attempt(send, events, self._service.name)
        if wait:
            for each in due:
                each.heard, each.failed, each.late = frozenset(heard), True, True
        else:
            self._outbox.remove(due)
            self._outbox.dropped -= dropped
        return wait

    async def _send_one(self, unsent: Unsent, heard: set[str]) -> None:
        """A chart must never cost the message, so a second attempt has none."""
        service, message = self._service, unsent.message
        if chart := await self._charts(message) if self._charts and not unsent.failed else None:
            with suppress(Refused):
                return await service.send(message, heard, chart)
        await service.send(message, heard)
        if chart:  # It refuses only charts, as a server with attachments turned off does.
            self._charts = None
