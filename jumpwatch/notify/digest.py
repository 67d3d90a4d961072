"""Sends events to a person: each once and soon, and as a digest when there are many."""

import time
from collections import Counter
from functools import partial

from jumpwatch.detector.engine.market_events import FEWEST
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.event_stream import Entry
from jumpwatch.detector.service.store.market_tallies import LONGEST_WAIT
from jumpwatch.notify.cursor import Sent
from jumpwatch.notify.delivery import IDLE_WAIT, Delivery
from jumpwatch.notify.senders import Person
from jumpwatch.notify.templates import Templates

_GATHER, _GATHER_FOR_MARKET = 1.0, LONGEST_WAIT + 2
"""Seconds that an alert waits for others of its bar; and, if there are many, for a market event."""
_MOST_SINGLY = 3
_BURST, _SECONDS_A_MESSAGE = 10, 6.0
_BACKLOG_AFTER = 60.0
_PAGE, _MOST_IN_DIGEST = 1000, 200_000
_SHOCKS_KEPT = 200


class Digester:
    """Gathers what a person has still to hear, and sends it singly or as one digest."""

    def __init__(self, delivery: Delivery, person: Person, templates: Templates) -> None:
        self._delivery, self._cursor = delivery, delivery.cursor
        self._person, self._templates = person, templates
        self._unsent: list[Event] = []
        self._lost, self._backlog = 0, False
        self._shocks = [key for key, how in self._cursor.sent.items() if how == Sent.SHOCK]
        self._rested_at = 0.0
        """When the allowance of messages will be whole again."""

    async def run(self) -> None:
        while True:
            before = self._cursor.entry
            await self._read(IDLE_WAIT)
            began = time.monotonic()
            while self._unsent or self._lost:
                await self._gather(began)
                # After a failure, whatever comes during the outage joins the same digest.
                self._backlog = not await self._send()
            if self._cursor.entry != before:
                await self._delivery.on_redis(self._cursor.save)

    async def _gather(self, began: float) -> None:
        await self._read(0)
        while len(self._unsent) < _MOST_IN_DIGEST:
            self._leave_to_market_events()
            bars = Counter(e.time for e in self._unsent if e.kind in ("jump", "gap"))
            hold = _GATHER_FOR_MARKET if max(bars.values(), default=0) >= FEWEST else _GATHER
            allowed_at = self._rested_at - (_BURST - 1) * _SECONDS_A_MESSAGE
            left = max(began + hold, allowed_at) - time.monotonic()
            if left <= 0:
                return
            await self._read(min(left, IDLE_WAIT))

    async def _read(self, wait: float) -> None:
        """Up to the stream's end."""
        while len(self._unsent) < _MOST_IN_DIGEST:
            entries, lost = await self._delivery.read(_PAGE, wait)
            self._lost += lost
            for entry in entries:
                self._consider(entry)
            if not self._cursor.behind:
                return

    def _consider(self, entry: Entry) -> None:
        event, wanted = entry[1], self._delivery.target.wanted
        if event.status == "provisional":
            chosen = wanted(event) and event.id not in self._cursor.sent
            if chosen:
                self._cursor.remember(event.id, Sent.ALERT)
        elif sent := self._cursor.forget(event.id):
            chosen = (
                event.status == "retracted" and sent == Sent.ALERT and wanted.passes_status(event)
            )
        else:  # Nobody needs the retraction of what they never heard, unless they ask for those.
            chosen = wanted(event) and (event.status == "confirmed" or bool(wanted.status))
        if chosen:
            self._unsent.append(event)
            self._backlog |= time.time() - int(entry[0].partition("-")[0]) / 1000 > _BACKLOG_AFTER
            if event.kind == "market":
                self._remember_shock(f"{event.interval} {event.time}")

    def _remember_shock(self, key: str) -> None:
        self._cursor.remember(key, Sent.SHOCK)
        self._shocks.append(key)
        # A backlog may hold many, and each must cover its alerts before it is forgotten.
        if len(self._shocks) > 2 * _SHOCKS_KEPT:
            self._leave_to_market_events()
            for old in self._shocks[:-_SHOCKS_KEPT]:
                self._cursor.forget(old)
            del self._shocks[:-_SHOCKS_KEPT]

    def _leave_to_market_events(self) -> None:
        """A market event speaks for its bar's jumps and gaps, and for the moves that span it."""
        unsent, covered = [], set()
        for event in self._unsent:
            # The retraction of an alert that was sent before its market event came still goes out.
            if event.id in covered if event.status == "retracted" else self._is_covered(event):
                covered.add(event.id)
            else:
                unsent.append(event)
        for name in covered & self._cursor.sent.keys():
            self._cursor.remember(name, Sent.COVERED)
        self._unsent = unsent

    def _is_covered(self, event: Event) -> bool:
        if event.kind == "move":
            first, last = (f"{event.interval} {time}" for time in (event.since, event.until))
            return any(first <= shock <= last for shock in self._shocks)
        return (
            event.kind in ("jump", "gap") and f"{event.interval} {event.time}" in self._cursor.sent
        )

    async def _send(self) -> bool:
        """False if the target is unavailable."""
        if self._lost or len(self._unsent) > (1 if self._backlog else _MOST_SINGLY):
            # An alert that is retracted before anyone has heard of it is no news.
            counts = Counter(event.id for event in self._unsent)
            events = [event for event in self._unsent if counts[event.id] == 1]
            if (events or self._lost) and not await self._attempt(events, digest=True):
                return False
            self._unsent, self._lost = [], 0
        while self._unsent:
            if not await self._attempt(self._unsent[:1], digest=False):
                return False
            del self._unsent[0]
        return True

    async def _attempt(self, events: list[Event], digest: bool) -> bool:
        templates = self._templates
        message = templates.digest(events, self._lost) if digest else templates.event(events[0])
        done = await self._delivery.attempt(partial(self._person.send, message), events)
        if done:
            self._rested_at = max(self._rested_at, time.monotonic()) + _SECONDS_A_MESSAGE
        return done
