"""A selection, kept up to date with the vendor's listing."""

import asyncio
import logging
import math
import time
from collections.abc import Collection, Sequence

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.replay.vendors.base import Vendor
from jumpwatch.replay.vendors.errors import Interrupted, Unanswered, UnknownSymbol
from jumpwatch.replay.vendors.rest import Rest
from jumpwatch.replay.vendors.selection import Selection
from jumpwatch.replay.vendors.timing import Timing


class Roster:
    def __init__(self, vendor: Vendor, selection: Selection, timing: Timing) -> None:
        self._vendor, self.selection, self._timing = vendor, selection, timing
        self.everything = (
            vendor.streams_everything and "*" in selection.symbols and not selection.top
        )
        """Whether `*` is subscribed to. New symbols then show in the stream, with no listing."""
        self.unknown: set[str] = set()
        """Those that the vendor has denied, and not listed since."""
        self._due = math.inf

    async def first(self, rest: Rest, followed: Sequence[str]) -> list[str]:
        """The symbols to start with. `followed` are those of the last process."""
        if not self.selection.needs_listing:
            return self.selection.named
        fallback = self.selection.carry_over(followed)
        needed = not (fallback or self.everything)
        try:
            chosen = await self._choose(rest.unhurried() if needed else rest, followed)
        except InputError:
            if not self.everything:  # The stream will say whether the key is wrong.
                raise
            return fallback
        except Unanswered as error:
            cause = f"{self._vendor.name} does not list its symbols: {error}"
            if not needed:
                log(logging.WARNING, f"{cause}; going on with those that are known")
                return fallback
            if error.final:
                raise InputError(cause) from None
            raise Interrupted(cause) from None
        if not chosen and not self.everything:
            raise InputError(f"nothing that trades at {self._vendor.name} fits {self._asked()}")
        return chosen

    async def next(self, rest: Rest, followed: Collection[str]) -> list[str]:
        """Wait for the next listing that can be had, and choose from it."""
        while True:
            # By the wall clock, so that a listing is due on the connection after a laptop's sleep.
            await asyncio.sleep(self._due - time.time())
            try:
                if chosen := await self._choose(rest.unhurried(), followed):
                    return chosen
                cause = f"nothing fits {self._asked()}"
            except Unanswered as error:
                cause = str(error)
            log(logging.WARNING, "the list of symbols stays as it is", cause=cause)

    async def _choose(self, rest: Rest, followed: Collection[str]) -> list[str]:
        wait = min(self._timing.refresh, self._timing.longest_wait)
        try:
            listing = await self._vendor.listing(rest, ranked=bool(self.selection.top))
            wait = self._timing.refresh
        except UnknownSymbol:
            raise Unanswered("it denies a symbol of its own", 400) from None
        finally:
            self._due = math.inf if self.everything else time.time() + wait
        admitted = [each for each in listing if self.selection.admits(each.symbol)]
        if self.selection.top and admitted and not any(each.turnover for each in admitted):
            advice = "name symbols or a pattern, without --top"
            raise Unanswered(f"it gives no turnovers to rank them by; {advice}", 200, final=True)
        self.unknown -= {each.symbol for each in listing}
        return [s for s in self.selection.choose(listing, followed) if s not in self.unknown]

    def _asked(self) -> str:
        excluded = [f"--exclude {pattern}" for pattern in self.selection.exclude]
        return " ".join([*(self.selection.symbols or ["--top"]), *excluded])
