"""A selection, kept up to date with the vendor's listing and a person's amendments."""

import asyncio
import logging
import math
import time
from collections.abc import Collection, Iterable, Sequence

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.replay.vendors.amendments import Amendments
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
        self.amendments = Amendments()
        self.wanted: dict[str, None] = {}
        """What is to be followed now, in order."""
        self._chosen: list[str] = []
        """By the selection alone."""
        self._seen: set[str] = set()
        """What is known to trade."""
        self._denied: set[str] = set()
        """By the vendor, and not listed since."""
        self._due = math.inf

    @property
    def named(self) -> set[str]:
        """Those that a person has asked for by name, and would miss."""
        names = *self.selection.named, *self.amendments.named
        return {name for name in names if self.amendments.follows(name, True)}

    def admits(self, symbol: str) -> bool:
        """Whether one that shows in a stream of everything is to be followed."""
        by_pattern = self.everything and self.selection.admits(symbol)
        return symbol not in self._denied and self.amendments.follows(symbol, by_pattern)

    def amend(self, amendments: Amendments) -> None:
        """After a change, those that were denied get another try."""
        if amendments != self.amendments:
            self.amendments, self._denied = amendments, set()
            if amendments.needs_listing and self._due == math.inf:
                self._due = 0
            self._update()

    def meet(self, symbols: Iterable[str]) -> None:
        self._seen.update(symbols)
        self._update()

    def deny(self, symbols: Iterable[str]) -> None:
        self._denied.update(symbols)
        self._update()

    def _update(self) -> None:
        chosen = (symbol for symbol in self._chosen if self.amendments.follows(symbol, True))
        others = filter(self.admits, sorted(self._seen.difference(self._chosen)))
        wanted = *chosen, *self.amendments.named, *others
        self.wanted = dict.fromkeys(symbol for symbol in wanted if symbol not in self._denied)

    async def start(self, rest: Rest, followed: Sequence[str]) -> None:
        """`followed` are those of the last process. They stand in until there is a listing."""
        self._seen = {symbol for symbol in followed if self.amendments.follows(symbol, False)}
        self._chosen = await self._first(rest, followed)
        self._update()

    async def _first(self, rest: Rest, followed: Sequence[str]) -> list[str]:
        if not self.selection.needs_listing:
            return self.selection.named
        # Those that were added come last, so that they take no place in the top.
        fallback = self.selection.carry_over(sorted(followed, key=self._seen.__contains__))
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

    async def keep_listed(self, rest: Rest) -> None:
        """Choose again from each listing that can be had."""
        while True:
            await asyncio.sleep(self._timing.tick)
            # By the wall clock, so that a listing is due on the connection after a laptop's sleep.
            if time.time() < self._due:
                continue
            try:
                if chosen := await self._choose(rest.unhurried(), self._chosen):
                    self._chosen = chosen
                    self._update()
                    continue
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
            again = self.selection.needs_listing or self.amendments.needs_listing
            self._due = time.time() + wait if again and not self.everything else math.inf
        admitted = [each for each in listing if self.selection.admits(each.symbol)]
        if self.selection.top and admitted and not any(each.turnover for each in admitted):
            advice = "name symbols or a pattern, without --top"
            raise Unanswered(f"it gives no turnovers to rank them by; {advice}", 200, final=True)
        listed = {each.symbol for each in listing}
        self._seen = self._seen | listed if self.everything else listed
        self._denied -= listed
        return self.selection.choose(listing, followed)

    def _asked(self) -> str:
        excluded = [f"--exclude {pattern}" for pattern in self.selection.exclude]
        return " ".join([*(self.selection.symbols or ["--top"]), *excluded])
