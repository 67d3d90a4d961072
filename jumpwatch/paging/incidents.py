"""What a pager remembers of the feed's incidents: those that are open, and what it has told."""

import math
from collections.abc import Collection, Iterator, Sequence

import msgspec
from msgspec.structs import replace

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.times import DAY, HOUR, format_time, parse_time
from jumpwatch.paging.incident_text import extent
from jumpwatch.paging.stories import GROWN, LASTS, Leg, bar_length

_CALM = 6 * HOUR
"""Without another of its sort, after which one is news again. At least `LASTS` bars."""
_MOST_OPEN = 20_000


class Incident(msgspec.Struct, omit_defaults=True):
    event: Event
    """Its latest."""
    told: int | None = None
    """When."""
    key: str = ""
    """That message's."""
    held: str = ""
    """Why it is not told yet."""


class Spell(msgspec.Struct):
    """Incidents of one sort that follow each other closely, from the first that was told."""

    last: int
    calm: int
    messages: int = 0
    distance: float = 0.0
    """Of the widest divergence that was told."""


class IncidentState(msgspec.Struct):
    open: dict[str, Incident] = {}
    """By `name_of`."""
    ended: dict[str, Incident] = {}
    """Each series' last, for the moves that come just after it."""
    spells: dict[str, Spell] = {}
    """By `sort_of`."""
    whole_at: dict[str, int] = {}
    """By reason: when its allowance will have grown back."""

    def knows(self, event: Event) -> bool:
        return name_of(event) in self.open

    def with_pause(self, event: Event) -> Event:
        """A gap that starts an episode across a halt or a silence, with that as its `reason`."""
        if event.kind != "gap" or event.reason != "missing_bars" or not event.swing:
            return event
        known = sorted((each.event for each in self._of({event.symbol, MARKET})), key=reason_of)
        if not known or not _starts_its_episode(event):
            return event
        start, end = parse_time(event.swing.start), parse_time(event.time)
        for each in known:
            since, until = extent(each, end)
            if start - bar_length(event.interval) <= since < min(until, end):
                if each.reason == "halted":
                    until_text = format_time(until)
                    return replace(event, reason="halted", since=each.since, until=until_text)
                if each.reason == "silent":
                    return replace(event, reason="silent", since=event.swing.start)
        return event

    def stands_for(self, series: Collection[str], leg: Leg, now: int) -> bool:
        """Whether an earlier message about one of them leaving the others covers that move."""
        told = (each.event for each in self._of(series) if (each.told or now) < now)
        return any(
            each.reason == "diverged"
            and (spell := self.spells.get(sort_of(each)))
            and abs(leg.change) < GROWN * spell.distance
            and leg.start <= extent(each, now)[1] + bar_length(each.interval)
            for each in told
        )

    def advance(self, now: int) -> None:
        """What lies far ahead comes of wrong stamps, or of another replay."""
        for name, each in list(self.open.items()):
            age = abs(now - parse_time(each.event.time))
            if each.event.kind == "gap" and age > max(DAY, _calm(each.event)):
                del self.open[name]  # No gap says that a change of unit has stood.
        spells, ended, told = self.spells.items(), self.ended.items(), self.sorts_told()
        self.spells = {k: s for k, s in spells if abs(now - s.last) <= s.calm or k in told}
        self.ended = {
            k: e for k, e in ended if abs(now - extent(e.event, now)[1]) <= _calm(e.event)
        }
        self.whole_at = {k: at for k, at in self.whole_at.items() if at <= now + 2 * DAY}

    def sorts_told(self) -> set[str]:
        return {sort_of(each.event) for each in self.open.values() if each.told is not None}

    def take(self, events: Sequence[Event]) -> tuple[set[str], list[Incident]]:
        """Gives the names of those that open, and those that end."""
        new, ended = dict[str, Event](), list[Incident]()
        for event in events:
            name = name_of(event)
            if name not in self.open and event.status == "provisional":
                self.open[name], new[name] = Incident(event), event
            if event.status == "confirmed" and (known := self.open.pop(name, None)):
                known.event, self.ended[event.symbol] = event, known
                ended.append(known)
        places = {_place(event) for event in new.values() if event.symbol != MARKET}
        for name, each in list(self.open.items()) if new else ():
            end_was_lost = name not in new and _place(each.event) in places
            if end_was_lost or len(self.open) > _MOST_OPEN:
                del self.open[name]
        return set(new), ended

    def enter(self, known: Sequence[Event], now: int, opening: bool = True) -> None:
        """One message has told of these."""
        for event in known:
            spell = self.spells.setdefault(sort_of(event), Spell(now, _calm(event)))
            spell.messages += opening and (spell.last != now or not spell.messages)
            spell.last, spell.distance = now, max(spell.distance, distance_of(event))

    def _of(self, series: Collection[str]) -> Iterator[Incident]:
        yield from (each for each in self.open.values() if each.event.symbol in series)
        yield from (self.ended[name] for name in sorted(series) if name in self.ended)


def _starts_its_episode(gap: Event) -> bool:
    whole, own = (Leg.of(each).start_price for each in (gap, replace(gap, swing=None)))
    return math.isclose(whole, own, rel_tol=1e-5)


def reason_of(event: Event) -> str:
    return event.reason or ""


def _calm(event: Event) -> int:
    return max(_CALM, LASTS * bar_length(event.interval))


def name_of(event: Event) -> str:
    """A change of unit comes as two events, each with its own id."""
    return f"{event.symbol} {event.time}" if event.reason == "unit_change" else event.id


def _place(event: Event) -> tuple[str, str | None, str]:
    """A series has one incident of each reason at a time."""
    return event.symbol, event.reason, event.interval


def sort_of(event: Event) -> str:
    """The same for those that repeat each other. A symbol's venues take turns at diverging."""
    series = split_series(event.symbol)[0] if event.reason == "diverged" else event.symbol
    return f"{event.reason} {series} {event.cause if event.reason == 'halted' else ''}"


def distance_of(event: Event) -> float:
    return abs(event.change) if event.reason == "diverged" else 0.0
