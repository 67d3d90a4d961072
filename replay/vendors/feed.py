"""A vendor's bars, each symbol's in order and each once, through any loss of the connection."""

import asyncio
import logging
import time
from dataclasses import dataclass, field

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.times import DAY, MINUTE
from jumpwatch.replay.vendors.backfill import some_of
from jumpwatch.replay.vendors.base import Vendor
from jumpwatch.replay.vendors.errors import Interrupted, SubscriptionRefused
from jumpwatch.replay.vendors.ledger import Ledger
from jumpwatch.replay.vendors.limiter import Limiter
from jumpwatch.replay.vendors.network import new_session
from jumpwatch.replay.vendors.relay import Relay
from jumpwatch.replay.vendors.rest import Rest, VendorClock
from jumpwatch.replay.vendors.roster import Roster
from jumpwatch.replay.vendors.selection import Selection
from jumpwatch.replay.vendors.sink import Sink
from jumpwatch.replay.vendors.timing import Timing
from jumpwatch.replay.vendors.websocket import RegionRefused

WARM_UP = 5 * DAY


@dataclass(frozen=True)
class Feed:
    vendor: Vendor
    selection: Selection
    history: int = WARM_UP
    """Nanoseconds to fetch for a symbol that has no bars."""
    timing: Timing = field(default_factory=Timing)

    async def run(self, sink: Sink) -> None:
        """For ever. Raises `InputError` if trying again cannot help, and whatever the sink does."""
        try:
            await _Run(self, sink).for_ever()
        except InputError as error:
            if (text := self.vendor.account.blanked(error)) != str(error):
                raise InputError(text) from None
            raise


class _Run:
    """What outlasts a connection."""

    def __init__(self, feed: Feed, sink: Sink) -> None:
        self._feed, self._sink, self._clock = feed, sink, VendorClock(feed.vendor.delay)
        self._limiter = Limiter(feed.vendor.name, feed.timing)
        self._ledger = Ledger(sink, feed.history, self._clock)
        self._roster = Roster(feed.vendor, feed.selection, feed.timing)
        self._chosen = self._was_up = False

    async def for_ever(self) -> None:
        name, timing = self._feed.vendor.name, self._feed.timing
        backoff = timing.backoff()
        if (first := self._ledger.warm_up) > WARM_UP:
            what = "a new symbol's live bars wait for its history, since bars go in order"
            log(logging.INFO, what, days=first // DAY)
        if delay := self._clock.delay:
            log(logging.WARNING, f"this feed's bars come {delay // MINUTE} minutes late")
        while True:
            began, amendments = time.monotonic(), self._roster.amendments
            try:
                await self._connection(again=bool(backoff.failures))
            except SubscriptionRefused as error:
                blamed = await self._set_aside(self._feed.vendor.account.blanked(error))
                if not blamed and amendments == self._roster.amendments:  # Else it may have left.
                    raise
                await asyncio.sleep(timing.first_wait)
            except Interrupted as error:
                cause, stated = self._feed.vendor.account.blanked(error), error.wait
                if isinstance(error, RegionRefused) and not self._was_up:
                    raise InputError(f"{name} answers with {cause}") from None
                log(logging.WARNING, f"lost {name}; reconnecting", cause=cause)
                self._sink.blocked(f"no stream from {name}: {cause}")
                if time.monotonic() - began > timing.longest_wait:
                    backoff.failures = 0
                await asyncio.sleep(max(backoff.fail(), stated))

    async def _set_aside(self, cause: str) -> bool:
        """A symbol that a person added must not end the feed. False if there is none to blame.

        The vendor does not say which it was, so those that have never had a bar are blamed first.
        """
        roster, ledger = self._roster, self._ledger
        added = [symbol for symbol in ledger.next if roster.amendments.follows(symbol, False)]
        if blamed := [symbol for symbol in added if symbol not in ledger.last] or added:
            log(logging.ERROR, f"{cause}; going on without {some_of(blamed)}")
            roster.deny(blamed)
            await ledger.follow([symbol for symbol in ledger.next if symbol in roster.wanted])
            self._sink.unheard(dict.fromkeys(blamed, cause))
        return bool(blamed)

    async def _connection(self, again: bool) -> None:
        vendor = self._feed.vendor
        # A session of its own, since sockets kept from before an outage would only time out.
        async with new_session() as session:
            rest = Rest(session, vendor.manners, self._limiter, self._clock)
            async with vendor.opened(rest):
                self._roster.amend(await self._sink.amendments())
                if not self._chosen:
                    await self._roster.start(rest, await self._sink.followed())
                    self._chosen = True
                await self._ledger.follow(list(self._roster.wanted))
                async with vendor.stream(rest, self._feed.timing) as stream:
                    relay = Relay(vendor, rest, stream, self._ledger, self._roster)
                    await relay.subscribe()
                    self._was_up = True
                    self._sink.blocked(None)
                    if again:
                        self._limiter.reconnected()
                    await relay.run()
