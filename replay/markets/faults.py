"""Faults of a feed: when each comes, and what it does to simulated bars."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, get_args

import numpy as np

from jumpwatch.detector.bars import TradingStatus
from jumpwatch.detector.events import IncidentReason
from jumpwatch.detector.jit import Array
from jumpwatch.replay.markets.base import ABSENT, JUMP, NOTHING, Tables

REASONS: tuple[IncidentReason, ...] = get_args(IncidentReason)
SHORTEST, LONGEST = 15, 60
_REST = 20
"""Sound bars after a fault, so that its end is plain before the symbol's next one."""
CLOSEST = LONGEST + 2 * _REST
NEVER = 2**63 - 1
_UNITS = 0.001, 0.01, 100.0, 1000.0
_APART = 6, 12
"""In the σ of a market with a yearly volatility of 100%: 2.7% to 5.4% in 2-minute bars."""
_HALT_CAUSE = "news pending"


class Fault(NamedTuple):
    reason: IncidentReason
    series: str
    since: int
    """The open of the first faulty or missing bar, which has a bar before it."""
    until: int
    """The open of the first sound bar, or `NEVER` if the bars end first."""
    factor: float = 1.0
    """On the prices of a `unit_change` or of a venue that has `diverged`."""

    def statuses(self) -> list[TradingStatus]:
        halt = TradingStatus(self.series, self.since, "halted", _HALT_CAUSE)
        return [halt, TradingStatus(self.series, self.until, "resumed")] * (self.reason == "halted")


def draw_faults(
    reasons: Sequence[IncidentReason],
    symbols: Sequence[Sequence[str]],
    times: Array,
    every: int,
    bar_in_years: float,
    rng: np.random.Generator,
) -> Iterator[Fault]:
    """In order of time: one for each symbol in each stretch of `every` bars but the first.

    `symbols` are each one's series. A halt stops them all, and other faults come to one.
    """
    for turn, start in enumerate(range(every, len(times), every)):
        faults = []
        for number, venues in enumerate(symbols):
            reason = reasons[(number + turn) % len(reasons)]
            length = rng.integers(SHORTEST, LONGEST + 1)
            first = start + rng.integers(every - length - _REST)
            apart = rng.choice([-1, 1]) * rng.uniform(*_APART) * math.sqrt(bar_in_years)
            factors = {"unit_change": float(rng.choice(_UNITS)), "diverged": math.exp(apart)}
            struck = venues if reason == "halted" else [str(rng.choice(venues))]
            if first < len(times):
                until = int(times[first + length]) if first + length < len(times) else NEVER
                span = int(times[first]), until
                faults += [Fault(reason, each, *span, factors.get(reason, 1.0)) for each in struck]
        yield from sorted(faults, key=lambda fault: fault.since)


class Planter:
    """Plants faults, which come in order of `since`, in consecutive tables of bars."""

    def __init__(self, faults: Iterable[Fault], series: Sequence[str]) -> None:
        self._coming = iter(faults)
        self._next = next(self._coming, None)
        self._open: list[Fault] = []
        self._columns = {name: column for column, name in enumerate(series)}
        self._closes = np.zeros(len(series))

    def plant(
        self, tables: Tables, times: Array, adjacent: Array
    ) -> tuple[Array, list[TradingStatus]]:
        """Gives each bar's fault or "", and the statuses that fall at these times."""
        while self._next and self._next.since <= times[-1]:
            self._open.append(self._next)
            self._next = next(self._coming, None)
        marks = np.full(tables.truth.shape, "", object)
        for fault in self._open:
            column = self._columns[fault.series]
            first, end = np.searchsorted(times, [fault.since, fault.until])
            marks[first:end, column] = fault.reason
            self._spoil(Tables(*(table[..., column] for table in tables)), fault, times, adjacent)
        statuses = [each for fault in self._open for each in fault.statuses()]
        self._open = [fault for fault in self._open if fault.until > times[-1]]
        # A bar that the market itself leaves out is no price to be frozen at.
        shown = tables.truth != ABSENT
        last = len(times) - 1 - shown[::-1].argmax(axis=0), np.arange(len(self._closes))
        self._closes = np.where(shown[last], tables.prices[0][last], self._closes)
        return marks, [each for each in statuses if times[0] <= each.time <= times[-1]]

    def _spoil(self, own: Tables, fault: Fault, times: Array, adjacent: Array) -> None:
        first, end = np.searchsorted(times, [fault.since, fault.until])
        if fault.reason == "diverged":  # Its prices are believed, so both steps are true jumps.
            own.truth[np.isin(times, [fault.since, fault.until]) & adjacent] = JUMP
        else:  # The first sound bar must be there, and its catch-up is a gap.
            own.truth[first:end] = NOTHING
            own.truth[(times == fault.until) & np.isin(own.truth, (JUMP, ABSENT))] = NOTHING
        if fault.reason == "frozen":
            shown = own.prices[0, :first][own.truth[:first] != ABSENT]
            held = shown[-1] if len(shown) else self._closes[self._columns[fault.series]]
            own.prices[:, first:end], own.volume[first:end] = held, 0
        elif fault.reason in ("silent", "halted"):
            own.truth[first:end] = ABSENT
        else:
            own.prices[:, first:end] *= fault.factor
