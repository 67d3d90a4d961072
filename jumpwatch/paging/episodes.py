"""Episodes: a symbol's jumps, moves, spikes and gaps that belong together, as one story."""

import math
from enum import Enum, auto
from functools import lru_cache
from operator import attrgetter

import msgspec

from jumpwatch.detector.events import Event, simple_return, sizes_from_difference
from jumpwatch.detector.times import parse_duration, parse_time
from jumpwatch.paging.wording import in_units, percent, price

LASTS = 30
"""Bars after its furthest price. The dashboard's episodes.js has the same."""
FRESH = 10
"""Bars for which a leg is news."""
GROWN, WELL_BEYOND = 1.6, 1.35
"""Times the last message's log return: for another at once; and at the end, or after a pause."""
_TURNED, _WRONG = 0.7, 0.5
"""Shares of it: that a leg the other way must take back, and that must outlast a retraction."""
_MOST_OPEN = 16

_LENGTH = attrgetter("length")

bar_length = lru_cache(maxsize=64)(parse_duration)


def known_at(event: Event) -> int:
    """Market events, and those of earlier releases, have no `as_of`."""
    if event.as_of:
        return parse_time(event.as_of)
    return parse_time(event.until or event.time) + bar_length(event.interval)


class Leg(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """How far an episode went in one direction."""

    start: int
    end: int
    price: float
    log_return: float
    """A difference of prices, if `differences` says so."""
    event: str
    """The id of the event that went furthest."""
    size: float | None = None
    """In σ. Events of earlier releases have neither this nor a rarity."""
    rarity: float | None = None
    volume_ratio: float | None = None
    gap: str | None = None
    """The `reason` of a gap that it starts with."""
    split: str | None = None
    ran_on: bool = False
    """Whether it went on after that gap."""
    differences: bool = False

    @classmethod
    def of(cls, event: Event) -> "Leg":
        if swing := event.swing:
            extent = (
                parse_time(swing.start),
                parse_time(swing.end),
                swing.price,
                swing.difference or swing.log_return,
            )
            size, volume = swing.size, swing.volume_ratio
        else:
            start = parse_time(event.since or event.time)
            extent = start, known_at(event), event.price, event.difference or event.log_return
            size, volume = None, event.volume_ratio
        gap = event.reason if event.kind == "gap" else None
        return cls(
            *extent,
            event.id,
            size,
            event.rarity,
            volume,
            gap,
            event.split,
            differences=event.difference is not None,
        )

    @property
    def rising(self) -> bool:
        return self.log_return > 0

    @property
    def length(self) -> float:
        return abs(self.log_return)

    @property
    def change(self) -> float:
        if self.differences:
            return sizes_from_difference(self.price, self.log_return)["change"]
        return simple_return(self.log_return)

    @property
    def change_text(self) -> str:
        return in_units(self.log_return) if self.differences else percent(self.change)

    @property
    def start_price(self) -> float:
        if self.differences:
            return self.price - self.log_return
        return self.price / math.exp(min(max(self.log_return, -99), 99))

    def price_text(self, value: float) -> str:
        """With the digits that this leg changes."""
        if not self.differences:
            return price(value, self.log_return)
        decimals = 4 - math.floor(math.log10(self.length or 1))
        return price(round(value, decimals) + 0.0, self.length / (abs(value) or 1))

    def onward(self, to: float) -> "Leg":
        """From its furthest price to another. It has no length if there is no return."""
        if self.differences:
            return msgspec.structs.replace(self, price=to, log_return=to - self.price)
        move = math.log(to / self.price) if min(to, self.price) > 0 else 0.0
        return msgspec.structs.replace(self, price=to, log_return=move)


def joined(one: Leg, other: Leg) -> Leg:
    """Of two in one direction: the longer, or the run from one's start to the other's end."""
    first, second = (one, other) if one.start <= other.start else (other, one)
    best = second if abs(second.log_return) > abs(first.log_return) else first
    if first.end < second.end and first.differences == second.differences:
        whole = first.log_return + first.onward(second.price).log_return
        further = whole / best.log_return
        # Far more than both together is a split in between. A little more is not worth the span.
        if further > 1.1 and abs(whole) < 2 * (first.length + second.length):
            best = msgspec.structs.replace(
                second,
                start=first.start,
                log_return=whole,
                gap=first.gap,
                split=first.split,
                ran_on=bool(first.gap),
            )
    rarest = second if (second.size or 0.0) > (first.size or 0.0) else first
    if rarest is best:
        return best
    return msgspec.structs.replace(
        best, size=rarest.size, rarity=rarest.rarity, volume_ratio=rarest.volume_ratio
    )


class Why(Enum):
    """What makes an episode worth a message."""

    FIRST = auto()
    GROWN = auto()
    TURNED = auto()
    LAST_WORD = auto()


class Episode(msgspec.Struct, omit_defaults=True):
    key: str
    """The id of its first event."""
    symbol: str
    interval: int
    until: int = 0
    close: float = 0.0
    """The latest that its events show."""
    open: dict[str, Leg] = {}
    """By id, the events that may still be retracted."""
    settled: list[Leg] = []
    """The others, joined into one leg for each direction."""
    legs: list[Leg] = []
    """All of them, likewise."""
    sent: list[Leg] = []
    """For each direction, the last that a message gave. The latest comes last."""
    headlined: bool = False
    """Whether a message has named it other than as one of a market's leaders."""

    def add(self, event: Event) -> None:
        self.open.pop(event.id, None)
        leg = Leg.of(event)
        # What was never sent and is long over must not hide what goes on now.
        if self.settled:
            self.settled = [
                each
                for each in self.settled
                if self.is_fresh(each, leg.end) or self.last_sent(each.rising)
            ]
        if event.status == "provisional" and len(self.open) < _MOST_OPEN:
            self.open[event.id] = leg
        elif not _is_disproved(event):
            self.settled = _by_direction([*self.settled, leg])
        self.legs = _by_direction([*self.settled, *self.open.values()])
        self.close = event.swing.close if event.swing else event.price
        furthest = max(self.legs, key=_LENGTH) if len(self.legs) > 1 else (self.legs or [leg])[0]
        if (until := furthest.end + LASTS * self.interval) > self.until:
            self.until = until

    def leg(self, rising: bool) -> Leg | None:
        return _going(self.legs, rising)

    def last_sent(self, rising: bool) -> Leg | None:
        return _going(self.sent, rising)

    def is_fresh(self, leg: Leg, now: int) -> bool:
        return now - leg.end <= FRESH * self.interval

    def news(self, leg: Leg) -> Why | None:
        if not self.sent:
            return Why.FIRST
        before, outward = self.last_sent(leg.rising), self.outward(leg)
        if not before:
            other = self.leg(not leg.rising) or self.sent[-1]
            turned = leg.end >= other.end and self.taken_back(other) >= _TURNED
            return Why.TURNED if turned else None
        if outward:
            return None
        paused = leg.end - before.end > FRESH * self.interval
        if leg.length >= (WELL_BEYOND if paused else GROWN) * before.length:
            return Why.GROWN
        return (
            Why.LAST_WORD
            if leg.length >= WELL_BEYOND * before.length and self.has_ended(leg)
            else None
        )

    def has_ended(self, leg: Leg) -> bool:
        return not any(alert.rising == leg.rising for alert in self.open.values())

    def outward(self, leg: Leg) -> Leg | None:
        """If this leg is little more than the way back from one that was sent, that one."""
        other = self.last_sent(not leg.rising) and self.leg(not leg.rising)
        returns = other and other.start < leg.start and leg.length < WELL_BEYOND * other.length
        return other if returns else None

    def taken_back(self, leg: Leg) -> float:
        """The share of it that the latest close no longer shows."""
        return -leg.onward(self.close).log_return / leg.log_return if leg.log_return else 0.0

    def mark_sent(self, leg: Leg) -> None:
        """A message about the way back gives the way out too."""
        other = self.outward(leg) or self.last_sent(not leg.rising)
        self.sent = [other, leg] if other else [leg]

    def withdraw(self, rising: bool) -> Leg | None:
        """Gives what a message said of that direction, if most of it has been disproved."""
        said, left = self.last_sent(rising), self.leg(rising)
        if not said or (left and left.length >= _WRONG * said.length):
            return None
        self.sent.remove(said)
        return said


def _is_disproved(event: Event) -> bool:
    """A jump that is no jump on second look still moved the price, as its message said."""
    return event.status == "retracted" and (event.reason != "second_look" or event.kind == "move")


def _going(legs: list[Leg], rising: bool) -> Leg | None:
    for leg in legs:
        if leg.rising == rising:
            return leg
    return None


def _by_direction(legs: list[Leg]) -> list[Leg]:
    if len(legs) < 2:
        return legs
    ways: dict[bool, Leg] = {}
    for leg in legs:
        way = leg.log_return > 0
        ways[way] = joined(ways[way], leg) if way in ways else leg
    return list(ways.values())
