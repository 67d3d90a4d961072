"""Incidents in words: one by itself, or all of a bar as one message."""

import dataclasses
import math
from collections.abc import Sequence
from datetime import UTC, tzinfo
from itertools import groupby

from msgspec.structs import replace

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.times import HOUR, format_time, parse_time
from jumpwatch.paging.stories import FRESH, bar_length
from jumpwatch.paging.wording import (
    after_pause,
    as_text,
    clock,
    in_units,
    percent,
    period,
    quoted,
    series_text,
    span,
)

MOST_NAMED = 10
_FIRST = "unit_change", "silent", "frozen", "halted", "diverged"
_SHARES = {10: "a tenth", 100: "a hundredth", 1000: "a thousandth", 10**6: "a millionth"}
_NEAR = 0.04
"""In powers of ten. The price moves meanwhile, so a step within 10% of a hundred is that."""
_NO_CALM = "no message does not mean calm."
_OF_SEVERAL = {
    "unit_change": ("may be in another unit", "were in another unit", "are settled in their unit"),
    "silent": ("are silent", "were silent", "are back"),
    "frozen": ("are frozen", "were frozen", "move again"),
    "halted": ("are halted", "were halted", "trade again"),
    "diverged": ("are apart from other venues", "were apart from other venues", "are back in line"),
}
_OPENS, _WHOLE, _ENDS, _UNFOLLOWED = range(4)


def extent(event: Event, now: int) -> tuple[int, int]:
    """From its beginning to its end, or to now."""
    since = parse_time(event.since or event.time)
    return since, parse_time(event.until) if event.until else max(now, since)


def came_late(event: Event) -> bool:
    """No bar of this silence is missing."""
    return event.reason == "silent" and event.until == event.since and event.cause is None


def is_undone(change: float) -> bool:
    """Of a change of unit, whose smallest step is ten times."""
    return 1 / 3 < 1 + change < 3


@dataclasses.dataclass(frozen=True)
class IncidentWords:
    event: Event
    now: int
    zone: tzinfo | None = UTC
    was_told: bool = True
    """Whether an earlier message gave its opening."""

    @property
    def phase(self) -> int:
        if not self.event.until:
            return _OPENS
        if self.event.cause == "unfollowed":
            return _UNFOLLOWED
        return _ENDS if self.was_told else _WHOLE

    @property
    def may_be_a_collapse(self) -> bool:
        """Or it takes back a message that said so."""
        return self.event.reason == "unit_change" and (self.was_told or not self._is_undone)

    @property
    def name(self) -> str:
        return "The feed" if self.event.symbol == MARKET else series_text(self.event.symbol)

    def text(self) -> tuple[str, str]:
        """A title, and the line under it."""
        if self.phase == _UNFOLLOWED:
            line = f"That ends its incident of {self.times}."
            return f"{self.name} is no longer followed", line
        if came_late(self.event):
            line = f"None is missing since {self.since}."
            return f"{self.name} is back: its bars only came late", line
        if self.event.symbol == MARKET:
            return self._of_feed()
        texts = {"unit_change": self._unit, "diverged": self._divergence, "halted": self._halt}
        texts |= {"frozen": self._freeze, "silent": self._silence}
        return texts.get(self.event.reason or "", self._unknown)()

    def brief(self) -> str:
        """What follows its name in a list."""
        event = self.event
        if self.phase == _UNFOLLOWED:
            return ""
        if came_late(event):
            return " (its bars only came late)"
        if event.reason == "unit_change":
            return " in its old unit" if self._is_undone else f" at {self._step()[0]} its price"
        if event.reason == "diverged":
            return f" ({'up to ' * bool(event.until)}{self._distance})"
        if event.reason == "halted" and event.cause and self.phase != _ENDS:
            return f" ({self._cause})"
        return f" {percent(event.change)}" * bool(event.until and event.change)

    def _of_feed(self) -> tuple[str, str]:
        event = self.event
        share = f"{event.count or 0:,} of {event.of or 0:,} symbols"
        if not event.until:
            line = f"No bar since {self.since}. Until they are back, {_NO_CALM}"
            return f"The feed is silent for {share}", line
        return f"The feed is back after {self.long}", f"{share} had no bars, {self.times}."

    def _freeze(self) -> tuple[str, str]:
        if not self.event.until:
            title = f"{self.name} is frozen at {self._price}: unchanged for {self.long}"
            return title, f"Its price has stood still since {self.since}."
        line = f"Frozen at {self._before}, {self.times}. Now {self._price}."
        return f"{self.name} moves again: {self._return}", line

    def _silence(self) -> tuple[str, str]:
        if not self.event.until:
            line = f"Bars are missing since {self.since}. Its last price was {self._price}."
            return f"{self.name} is silent: no bar for {self.long}", line
        line = f"No bars {self.times}. From {self._before} to {self._price}."
        return f"{self.name} is back: {self._return}", line

    def _halt(self) -> tuple[str, str]:
        event = self.event
        if not event.until:
            price = f" Its last price was {self._price}." * bool(event.price)
            title = f"{self.name} is halted{f': {self._cause}' * bool(event.cause)}"
            return title, f"Since {self.since}.{price}"
        line = f"Halted {self.times}{f': {self._cause}' * bool(event.cause)}."
        if not event.change:  # A resumption has no price of its own.
            return f"{self.name} is resumed {after_pause('halted', self._length)}", line
        line += f" From {self._before} to {self._price}."
        return f"{self.name} trades again: {self._return}", line

    def _unit(self) -> tuple[str, str]:
        event = self.event
        if self._is_undone:
            now = f" Now {self._price}, {percent(event.change)} from before." * bool(event.price)
            line = f"Its prices of {self.times} were in another unit, or bad prints.{now}"
            return f"{self.name} is back in its old unit after {self.long}", line
        step, may_be = self._step()
        if event.until:
            line = f"From {self._before} at {self.since} to {self._price}: {may_be}."
            return f"{self.name} has stayed at {step} its price", f"{line} Its moves count again."
        line = f"From {self._before} to {self._price} at {self.since}."
        return f"{self.name} at {step} its price: {may_be}", line

    def _divergence(self) -> tuple[str, str]:
        """The other venues' prices are always those of its beginning, which may be long past."""
        event, (symbol, venue) = self.event, map(as_text, split_series(self.event.symbol))
        others = {as_text(name): price for name, price in (event.venues or {}).items()}
        who, far, doubt = self.name, f"{self._distance} the other venues", ""
        if len(others) == 1:
            who = f"{symbol} on {' and '.join(sorted([venue, *others]))}"
            far, doubt = f"{percent(event.change)[1:]} apart", " Either may be wrong."
        if self.phase == _ENDS:
            return f"{who} is back in line after {self.long}", f"Up to {far}, {self.times}."
        if self.phase == _WHOLE:
            return f"{who} was up to {far} for {self.long}", f"{self.times}.{doubt}"
        ago = f", {self.long} ago" * (self._length > FRESH * bar_length(event.interval))
        prices = ", ".join(f"{name} {quoted(price)}" for name, price in others.items())
        line = f"Since {self.since}, at first {venue} {self._price}; {prices}.{doubt}"
        return f"{who} went {far}{ago}", line

    def _unknown(self) -> tuple[str, str]:
        """Of a later release."""
        what = f"an incident: {as_text(self.event.reason or '')}"
        return f"{self.name} {'had' if self.event.until else 'has'} {what}", f"{self.times}."

    def _step(self) -> tuple[str, str]:
        """Its size in words, and what it may be."""
        change = self.event.change
        power = abs(math.log10(max(1 + change, 1e-60)))
        times = 10 ** round(power) if abs(power - round(power)) < _NEAR else round(10**power)
        if change > 0:
            return f"{times:,} times", "another unit, a reverse split, or a real rise"
        fall = f"{100 - 100 / times:.6g}%" if times < 10**6 else "nearly all"
        share = _SHARES.get(times, f"1/{times:,}")
        return f"{share} of", f"another unit, a split, or a collapse of {fall}"

    @property
    def _is_undone(self) -> bool:
        return bool(self.event.until) and is_undone(self.event.change)

    @property
    def _distance(self) -> str:
        change = self.event.change
        if len(self.event.venues or ()) == 1:
            return f"{percent(abs(change))[1:]} from {as_text(*self.event.venues or ())}"
        return f"{percent(change)[1:]} {'above' if change > 0 else 'below'}"

    @property
    def _cause(self) -> str:
        return as_text(self.event.cause or "")

    @property
    def _price(self) -> str:
        return quoted(self.event.price)

    @property
    def _before(self) -> str:
        event = self.event
        if event.difference is not None:
            return quoted(round(event.price - event.difference, 10))
        return quoted(float(f"{event.price / ((1 + event.change) or 1):.9g}"))

    @property
    def _return(self) -> str:
        event = self.event
        size = percent(event.change) if event.difference is None else in_units(event.difference)
        return f"{size} {after_pause(event.reason or '', self._length)}"

    @property
    def _length(self) -> int:
        since, until = extent(self.event, self.now)
        return until - since

    @property
    def long(self) -> str:
        return span(self._length)

    @property
    def since(self) -> str:
        since = extent(self.event, self.now)[0]
        hours = (self.now - since) / HOUR
        day = "" if hours < 6 else "%a " if hours < 6 * 24 else "%Y-%m-%d "
        return clock(since, self.zone, f"{day}%H:%M %Z")

    @property
    def times(self) -> str:
        return period(*extent(self.event, self.now), self.zone)


def bulletin(incidents: Sequence[IncidentWords]) -> tuple[str, list[str]]:
    """A title and its lines. Those of one reason and phase are told together."""
    texts = [_together(list(alike)) for _, alike in groupby(sorted(incidents, key=order), order)]
    (title, line), *rest = texts
    return title, [line, *(f"{heading}. {line}" for heading, line in rest)]


def order(words: IncidentWords) -> tuple[bool, int, int, bool]:
    """The most pressing first."""
    reason = words.event.reason
    place = _FIRST.index(reason) if reason in _FIRST else len(_FIRST)
    return reason != "unit_change", words.phase, place, words.event.symbol != MARKET


def _together(alike: list[IncidentWords]) -> tuple[str, str]:
    first, events = alike[0], [each.event for each in alike]
    if len(alike) == 1:
        return first.text()
    since, until = zip(*(extent(event, first.now) for event in events), strict=True)
    whole = replace(first.event, since=format_time(min(since)))
    if first.event.until:
        whole = replace(whole, until=format_time(max(until)))
    if whole.symbol == MARKET:  # Each partition gives its own.
        count, of = sum(e.count or 0 for e in events), sum(e.of or 0 for e in events)
        return dataclasses.replace(first, event=replace(whole, count=count, of=of)).text()
    symbols, venues = zip(*(split_series(event.symbol) for event in events), strict=True)
    where, names = "", [each.name for each in alike]
    if len(set(venues)) == 1 and venues[0]:
        where, names = f" on {as_text(venues[0])}", list(map(as_text, symbols))
    verbs = _OF_SEVERAL.get(whole.reason or "", ("have an incident", *["had an incident"] * 2))
    what = "symbols" if len(set(symbols)) == len(symbols) else "series"
    title = f"{len(alike):,} {what}{where} {(*verbs, 'are no longer followed')[first.phase]}"
    listed = [name + each.brief() for name, each in zip(names, alike[:MOST_NAMED], strict=False)]
    more = f" and {len(alike) - len(listed):,} more" * (len(alike) > len(listed))
    all_of_them = dataclasses.replace(first, event=whole)
    when = all_of_them.times if whole.until else f"Since {all_of_them.since}"
    title += f" after {all_of_them.long}" * (first.phase == _ENDS and len(set(since)) == 1)
    line = f"{when}: {', '.join(listed)}{more}."
    if whole.reason == "unit_change" and not whole.until:
        line += " Each may also be a split, or real."
    return title, line
