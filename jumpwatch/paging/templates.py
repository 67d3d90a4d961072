"""The text of messages: what moved, which way, how far and how fast, how rarely, on what volume."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from statistics import median, median_low
from urllib.parse import urlencode

import msgspec

from jumpwatch.detector.events import MARKET, Event, simple_return
from jumpwatch.detector.rarity_words import in_words
from jumpwatch.detector.times import DAY
from jumpwatch.paging.event_text import GAPS, describe
from jumpwatch.paging.market import Member
from jumpwatch.paging.stories import WELL_BEYOND, Leg, Story, Why
from jumpwatch.paging.summary import Ledger
from jumpwatch.paging.wording import (
    as_text,
    clock,
    counted,
    percent,
    sentence,
    span,
    times_usual,
)

_MOST_NAMED, _MOST_AGAINST, _LISTED = 9, 2, 8
_A_MARKET = 10
"""Fewer symbols than this are a watch list, and its messages lead with a symbol."""
_BACK = 0.25
"""A message gives the latest price too if that has taken back this share of the leg."""


class Message(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    time: int
    """When it is due."""
    title: str
    lines: list[str]
    """The most important first."""
    link: str
    key: str
    """The same for all messages of one story."""
    changes: dict[str, float] = {}
    """The simple return of each symbol that it names, the most important first."""
    size: float = 0.0
    """In σ, to rank it in a digest."""
    urgent: bool = True
    event: Event | None = None
    """The one that led to it."""
    chart: str | None = None
    """The id of the event whose bars show it."""
    symbol_link: str | None = None
    """The page of its leading symbol at the exchange."""

    @property
    def rank(self) -> float:
        """Notices about jumpwatch itself come first."""
        return self.size if self.event else math.inf

    @property
    def links(self) -> list[str]:
        return [self.symbol_link, self.link] if self.symbol_link else [self.link]

    @property
    def body(self) -> str:
        return "\n".join([*self.lines, *self.links])

    def __str__(self) -> str:
        return f"{self.title}\n{self.body}"


@dataclass(frozen=True)
class Templates:
    dashboard: str
    """The address at which people open the dashboard."""
    zone: tzinfo | None = UTC
    """None is the machine's."""
    exchange: Callable[[str], str | None] | None = None
    """Gives a symbol's page."""

    def symbol_link(self, symbol: str) -> str | None:
        return self.exchange(symbol) if self.exchange and symbol != MARKET else None

    def link(self, event_id: str) -> str:
        return f"{self.dashboard.rstrip('/')}/?{urlencode({'event': event_id})}"

    def event(self, event: Event, now: int = 0) -> Message:
        title, lines = describe(event)
        movers = {each.symbol: each.change for each in event.movers or ()}
        return Message(
            time=now,
            title=title,
            lines=lines,
            link=self.link(event.id),
            key=event.id,
            changes={event.symbol: event.change} | movers,
            urgent=event.status != "retracted",
            event=event,
            symbol_link=self.symbol_link(next(iter(movers), event.symbol)),
        )

    def symbol(
        self, story: Story, leg: Leg, why: Why, others: Sequence[Member], event: Event, now: int
    ) -> tuple[Message, list[Member]]:
        """Gives those that it names too."""
        named = [(story, leg), *others[: _MOST_NAMED - 1]]
        title, change, line = self._lead(story, leg, why)
        more = len(others) + 1 - len(named)
        also = f"Also: {_listed(named[1:])}{f' and {more:,} more' * bool(more)}."
        changes = {each.symbol: own.change for each, own in named} | {story.symbol: change}
        lines = [line, also] if others else [line]
        return self._story(title, lines, story.key, changes, why, leg, event, now), named

    def market(
        self,
        key: str,
        members: Sequence[Member],
        against: Sequence[Member],
        known: int,
        why: Why,
        event: Event,
        now: int,
    ) -> tuple[Message, list[Member]]:
        """Of a market of `known` symbols, in which `against` went the other way."""
        against, (first, leg) = against[:_MOST_AGAINST], members[0]
        leaders = sorted(members[: _MOST_NAMED - len(against)], key=lambda each: -each[1].length)
        share = f"{len(members):,} of {max(known, len(members)):,} {'up' if leg.rising else 'down'}"
        changes = {each.symbol: own.change for each, own in [*leaders, *against]}
        if known >= _A_MARKET:
            title, change = _market_headline(members, share, why)
            lines, changes = [f"Led by {_listed(leaders)}."], {MARKET: change} | changes
        else:  # A title that has been sent is no news.
            first, leg = next((each for each in members if each[0].news(each[1])), members[0])
            title, change, line = self._lead(first, leg, why if why == Why.LAST_WORD else Why.FIRST)
            rest = [each for each in leaders if each[0] is not first]
            lines = [line, f"{share}: {_listed(rest)}."] if rest else [line]
            changes = {first.symbol: change} | changes | {first.symbol: change}
        if against:
            lines.append(f"The other way: {_listed(against)}.")
        message = self._story(title, lines, key, changes, why, leg, event, now)
        return message, [*leaders, *against]

    def retraction(self, story: Story, said: Leg, event: Event, now: int) -> Message:
        return Message(
            time=now,
            title=f"Retracted: {as_text(story.symbol)} {_extent(said)}",
            lines=[f"Later bars show a bad print. Now {said.price_text(story.close)}."],
            link=self.link(event.id),
            key=story.key,
            changes={story.symbol: 0.0},
            urgent=False,
            event=event,
            symbol_link=self.symbol_link(story.symbol),
        )

    def digest(self, messages: Sequence[Message], dropped: int) -> Message:
        """Late messages as one: the last of each story, the largest first."""
        stories = {each.key: each for each in messages}.values()
        ranked = sorted(stories, key=lambda each: -each.rank)
        lines = [f"{self._clock(each.time, '%a %H:%M')} {each.title}" for each in ranked[:_LISTED]]
        if more := len(ranked) - len(lines) + dropped:
            lines.append(f"And {more:,} more.")
        return Message(
            time=messages[-1].time,
            title=f"jumpwatch: {counted(len(ranked) + dropped, 'late alert')}",
            lines=lines,
            link=self.dashboard,
            key=f"digest-{messages[0].key}",
            symbol_link=next(filter(None, (each.symbol_link for each in ranked)), None),
        )

    def summary(self, ledger: Ledger, problems: Sequence[str], symbols: int, now: int) -> Message:
        held = max(ledger.episodes - ledger.sent, 0)
        health = f"The feed is healthy, with {counted(symbols, 'symbol')}."
        lines = [f"Feed: {'; '.join(map(sentence, problems))}." if problems else health]
        lines += (
            f"{self._clock(each.leg.end)} {_headline(each.symbol, each.leg, Why.FIRST)}"
            for each in ledger.listed()
        )
        count = f"{counted(ledger.episodes, 'episode')}, {held:,} held back"
        return Message(
            time=now,
            title=f"jumpwatch's day: {count if ledger.episodes else 'no episodes'}",
            lines=lines,
            link=self.dashboard,
            key=f"summary-{now}",
            urgent=False,
        )

    def notice(self, title: str, line: str, key: str, now: int, urgent: bool = True) -> Message:
        """About jumpwatch itself."""
        title = f"jumpwatch: {title}"
        return Message(
            time=now, title=title, lines=[line], link=self.dashboard, key=key, urgent=urgent
        )

    def _story(
        self,
        title: str,
        lines: list[str],
        key: str,
        changes: dict[str, float],
        why: Why,
        leg: Leg,
        event: Event,
        now: int,
    ) -> Message:
        return Message(
            time=now,
            title=title,
            lines=lines,
            link=self.link(leg.event),
            key=key,
            changes=changes,
            size=leg.size or 0.0,
            urgent=why != Why.LAST_WORD,
            event=event,
            chart=leg.event,
            symbol_link=self.symbol_link(
                next((name for name in changes if name != MARKET), MARKET)
            ),
        )

    def _clock(self, time: int, form: str = "%H:%M") -> str:
        return clock(time, self.zone, form)

    def _lead(self, story: Story, leg: Leg, why: Why) -> tuple[str, float, str]:
        """A title, the change that it gives, and the line under it."""
        if outward := story.outward(leg):
            back = outward.onward(story.close)
            title = (
                f"{as_text(story.symbol)} back {back.change_text} to "
                f"{leg.price_text(story.close)}, after {outward.change_text}"
            )
            said = story.last_sent(outward.rising) or outward
            change = (outward if outward.length > WELL_BEYOND * said.length else back).change
            return (
                title,
                change,
                f"It went {_extent(outward)}, {self._when(story, outward)}.",
            )
        parts = [f"From {leg.price_text(leg.start_price)}, {self._when(story, leg)}."]
        if story.taken_back(leg) > _BACK:
            parts.append(f"Back at {leg.price_text(story.close)}.")
        if last := story.last_sent(leg.rising):
            parts.append(f"The last message said {last.change_text}.")
        elif why == Why.TURNED:
            parts.append(f"Before that it went {story.sent[-1].change_text}.")
        return _headline(story.symbol, leg, why), leg.change, " ".join(parts)

    def _when(self, story: Story, leg: Leg) -> str:
        if story.interval >= DAY:
            return f"by {clock(leg.end - story.interval, UTC, '%Y-%m-%d')}"
        if leg.gap in _BREAKS:
            return f"by {self._clock(leg.end, '%H:%M %Z')}"
        return f"{self._clock(leg.start)}–{self._clock(leg.end, '%H:%M %Z')}"


_BREAKS = "overnight", "weekend", "lunch"
_LEADS = {
    Why.FIRST: "{}",
    Why.GROWN: "{} now",
    Why.AGAIN: "{} again",
    Why.TURNED: "{} turned:",
    Why.LAST_WORD: "In all: {}",
}


def _extent(leg: Leg) -> str:
    when = GAPS[leg.gap] if leg.gap in _BREAKS else f"in {span(leg.end - leg.start)}"
    when = "since the close" if leg.gap in _BREAKS and leg.ran_on else when
    return f"{leg.change_text} {when} to {leg.price_text(leg.price)}"


def _headline(symbol: str, leg: Leg, why: Why) -> str:
    parts = [f"{_LEADS[why].format(as_text(symbol))} {_extent(leg)}"]
    if leg.split:
        parts.append(f"possibly a {as_text(leg.split)} split")
    elif leg.rarity is not None:
        parts.append(in_words(leg.rarity))
    if leg.volume_ratio is not None:
        parts.append(f"volume {times_usual(leg.volume_ratio)}")
    return " · ".join(parts)


def _market_headline(members: Sequence[Member], share: str, why: Why) -> tuple[str, float]:
    """With the medians of its members. Gives the change too."""
    legs = [leg for _, leg in members]
    change = simple_return(median(leg.log_return for leg in legs))
    when = f"in {span(median_low(leg.end - leg.start for leg in legs))}"
    if sum(leg.gap in _BREAKS for leg in legs) > len(legs) / 2:
        when = "at the open"
    back = sum(bool(story.outward(leg)) for story, leg in members) > len(legs) / 2
    lead = (
        "Market back"
        if back
        else _LEADS[why if why == Why.LAST_WORD else Why.FIRST].format("Market")
    )
    parts = [f"{lead} {percent(change)} {when}", share]
    if rarities := [leg.rarity for leg in legs if leg.rarity]:
        parts.append(in_words(median(rarities)))
    return " · ".join(parts), change


def _listed(members: Sequence[Member]) -> str:
    return ", ".join(f"{as_text(each.symbol)} {leg.change_text}" for each, leg in members)
