"""How far each symbol has come in the sink, so that history and stream join without a seam.

It does not judge stamps. A live bar that is no repeat goes on, and the engine believes it or
counts it as rejected.
"""

import asyncio
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from jumpwatch.detector.bars import Bars, TradingStatus
from jumpwatch.detector.times import DAY, MINUTE
from jumpwatch.replay.vendors.rest import VendorClock
from jumpwatch.replay.vendors.sink import Sink, can_resume_after
from jumpwatch.replay.vendors.stream import Bar

AT_ONCE = 20_000
"""The most bars in one `send`."""
_LONGEST_ABSENCE = 7 * DAY
"""So much that was missed is fetched, even if the history is shorter."""


class Ledger:
    def __init__(self, sink: Sink, history: int, clock: VendorClock) -> None:
        self.sink, self.history, self._clock = sink, history, clock
        self.warm_up = sink.warm_up(history)
        self.next: dict[str, int] = {}
        """For each followed symbol, the time from which a backfill would fetch its bars."""
        self.last: dict[str, int] = {}
        """The time of each one's last bar in the sink, where it has any."""
        self.overlapping: set[str] = set()
        """Those whose subscription is new, and may begin with bars that the sink has."""
        self.writing = asyncio.Lock()
        """Held while the sink is written to. It is fair, so bars go in the order of the calls."""

    async def follow(self, symbols: Sequence[str]) -> None:
        """These are followed from now on, and no others."""
        joining = [symbol for symbol in symbols if symbol not in self.next]
        found = await self.sink.last_times(joining) if joining else {}
        async with self.writing:
            await self.sink.follow(list(symbols))
            now, last = self._clock.now(), found | self.last
            reach = self.history and max(self.history, _LONGEST_ABSENCE)
            for symbol in joining:
                earliest = (now - (reach if symbol in last else self.warm_up)) // MINUTE * MINUTE
                self.next[symbol] = max(earliest, last.get(symbol, 0) + MINUTE)
            self.next = {symbol: self.next[symbol] for symbol in symbols}
            self.last = {symbol: last[symbol] for symbol in symbols if symbol in last}

    async def send_history(self, bars: Bars) -> None:
        """They are in order of time, and none is before its symbol's `next`."""
        async with self.writing:
            latest = dict(zip(bars.symbol, bars.time.tolist(), strict=True))
            if latest.keys() - self.next.keys():  # Some have left since they were fetched.
                bars = bars[np.flatnonzero([symbol in self.next for symbol in bars.symbol])]
            await self._send(bars, live=False)
            for symbol in latest.keys() & self.next.keys():
                self._advance(symbol, latest[symbol])

    async def send_live(self, bars: Sequence[Bar]) -> None:
        async with self.writing:
            for kind, run in groupby((bar for bar in bars if bar[0] in self.next), type):
                if kind is TradingStatus:
                    await self.sink.announce(list(map(TradingStatus._make, run)))
                elif new := list(filter(self._admit, run)):
                    symbols, times, *numbers = zip(*new, strict=True)
                    columns = np.array(times), *np.array(numbers, float)
                    await self._send(Bars(symbols, *columns), live=True)

    def _admit(self, bar: Bar) -> bool:
        """False for a repeat."""
        symbol, time = bar[:2]
        last, now = self.last.get(symbol, 0), self._clock.now()
        if time == last or (symbol in self.overlapping and time < last <= now):
            return False
        if can_resume_after(time, last, now):
            self._advance(symbol, time)
            self.overlapping.discard(symbol)
        return True

    def _advance(self, symbol: str, time: int) -> None:
        self.last[symbol], self.next[symbol] = time, time + MINUTE

    async def _send(self, bars: Bars, live: bool) -> None:
        for start in range(0, len(bars), AT_ONCE):
            await self.sink.send(bars[start : start + AT_ONCE], live)
