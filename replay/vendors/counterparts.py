"""Which of a further vendor's symbols are those that the first vendor's feed follows."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from jumpwatch.detector.service.observability.logs import log
from jumpwatch.replay.vendors.amendments import Amendments
from jumpwatch.replay.vendors.backfill import some_of
from jumpwatch.replay.vendors.base import Vendor
from jumpwatch.replay.vendors.roster import Roster
from jumpwatch.replay.vendors.selection import Selection
from jumpwatch.replay.vendors.timing import Timing


@dataclass(frozen=True)
class Further:
    """A vendor that the first is compared with."""

    vendor: Vendor
    spellings: dict[str, str] = field(default_factory=dict)
    """The first vendor's name for each of its symbols that has been followed."""


def for_further(advice: object) -> str:
    """The same, with the flags and variables that a further vendor has."""
    text = str(advice).replace("JUMPWATCH_API_", "JUMPWATCH_COMPARE_API_")
    return re.sub("--(?=(rest-)?url)", "--compare-", text)


def _base_and_quote(symbol: str) -> str:
    """Every vendor's name for a pair is these two, with or without marks and a settlement."""
    return re.sub("[-/]|:.*", "", symbol)


class Counterparts(Roster):
    """It chooses the whole listing, and wants of it what the first vendor's list has."""

    def __init__(
        self, further: Further, leading: Callable[[], Sequence[str]], timing: Timing
    ) -> None:
        super().__init__(further.vendor, Selection(("*",)), timing)
        self.everything = False
        self._spellings, self._leading = further.spellings, leading
        self._led: Sequence[str] = ()
        self._lacking: list[str] = []

    def amend(self, amendments: Amendments) -> None:
        """A person's changes reach it through the first vendor's list."""
        if self._chosen and self._leading() != self._led:
            self._update()

    def _update(self) -> None:
        listed = {_base_and_quote(symbol): symbol for symbol in self._chosen}
        self._led, self.wanted, lacking = self._leading(), {}, []
        for symbol in self._led:
            own = listed.get(_base_and_quote(symbol))
            if own is None or self._spellings.setdefault(own, symbol) != symbol:
                lacking.append(symbol)
            elif own not in self._denied:
                self.wanted[own] = None
        if new := sorted({*lacking} - {*self._lacking}):
            log(logging.INFO, f"{self._vendor.name} does not list {some_of(new)}; not compared")
        self._lacking = lacking
