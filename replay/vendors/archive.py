"""The history before the warm-up, fetched with the requests that live bars leave over."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import MINUTE
from jumpwatch.replay.vendors.base import Candles, Vendor, between, candles
from jumpwatch.replay.vendors.errors import Unanswered, UnknownSymbol
from jumpwatch.replay.vendors.rest import Rest

_SLICE = 20_000 * MINUTE
"""Whole pages, and two weeks: a symbol without a bar in so long has no history before."""


@dataclass(frozen=True)
class Archive:
    vendor: Vendor
    rest: Rest
    start: int
    """The time that `--history` reaches back to."""
    symbol_of: Callable[[str], str | None] = lambda series: series
    """The vendor's name for a series. None if that is another vendor's."""

    async def fetch(self, symbol: str, start: int, end: int) -> tuple[Candles, Exception | None]:
        """The candles up to `end`, from as far back as they could be had; and what failed there.

        The newest slice comes first, since vendors refuse old dates. A year takes 25 MB.
        """
        slices, failure = [candles([])], None
        rest = replace(self.rest, gap=self.vendor.spare_gap)
        try:
            for last in range(end, start, -_SLICE):
                first = max(last - _SLICE, start)
                found = await self.vendor.history(rest, [symbol], first, last)
                slices.append(between(found.get(symbol, slices[0]), first, last))
                if not len(slices[-1]):
                    break
        except (Unanswered, UnknownSymbol, InputError) as error:
            failure = error.with_traceback(None)
        return np.concatenate(slices[::-1]), failure
