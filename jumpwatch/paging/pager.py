"""The pager: it takes a bar's events, and decides what one person hears of them."""

from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

import msgspec

from jumpwatch.detector.events import SHOCKS, Event, episode_of
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import DAY
from jumpwatch.paging import market
from jumpwatch.paging.budget import LOWEST_LIMIT, Budget
from jumpwatch.paging.market import MarketStory, Member
from jumpwatch.paging.stories import LASTS, Leg, Story, Why, bar_length, known_at
from jumpwatch.paging.summary import Ledger
from jumpwatch.paging.templates import Message, Templates

MOST_SYMBOLS = 20_000
"""With a story, and known by name. The oldest make room."""
_ALONGSIDE = 0.7
"""A message that goes out anyway also names what has reached this share of the limit."""
_OVER = 1.2
_FORGOTTEN_AFTER = 30
"""Days without an event, after which a symbol no longer counts towards the market's size."""


class PagerState(msgspec.Struct):
    """All that a pager remembers."""

    clock: int | None = None
    first_day: int | None = None
    stories: dict[str, Story] = {}
    """By interval and symbol."""
    markets: dict[str, MarketStory] = {}
    """By direction."""
    symbols: dict[str, int] = {}
    """The day of each one's last event, oldest first."""
    tested: int = 0
    """The symbols that the last market event counted."""
    budget: Budget = msgspec.field(default_factory=Budget)
    ledger: Ledger = msgspec.field(default_factory=Ledger)


class _News(NamedTuple):
    story: Story
    leg: Leg
    why: Why
    event: Event


class Pager:
    """Deterministic. The order of different symbols' events within a bar changes nothing."""

    def __init__(
        self,
        templates: Templates,
        wanted: EventFilter,
        budget: float | None = None,
        state: PagerState | None = None,
    ) -> None:
        self._templates, self._wanted, self._per_day = templates, wanted, budget
        self._filters = wanted != EventFilter()
        self.state, self._now = state or PagerState(), 0

    def replay(self, events: Iterable[Event]) -> Iterator[Message]:
        """The messages of whole bars' events. Only each symbol's own need be in order."""
        by_bar: dict[int, list[Event]] = {}
        for event in events:
            by_bar.setdefault(known_at(event), []).append(event)
        for now, of_bar in sorted(by_bar.items()):
            self._advance(now)
            yield from self._decide(sorted(of_bar, key=attrgetter("symbol")))

    def rehearse(self, events: Iterable[Event]) -> None:
        """Learn the market's size and level from events that nobody is to hear of."""
        state, since = self.state, self.state.clock or 0
        for _ in self.replay(event for event in events if known_at(event) >= since):
            pass
        state.stories, state.markets, state.ledger = {}, {}, Ledger()
        state.budget.recent = state.budget.largest = 0.0

    def _decide(self, events: list[Event]) -> Iterator[Message]:
        touched: dict[str, tuple[Story, Event]] = {}
        shock = None
        for event in filter(self._passes, events) if self._filters else events:
            if event.kind == "market":
                shock, self.state.tested = event, event.of or 0
            elif event.kind not in SHOCKS or self._wanted.status == ("retracted",):
                yield from self._notice(event)
            elif event.status != "retracted" or self._is_open(event):
                story = self._story_of(event)
                episode = episode_of(event)
                self.state.ledger.episodes += (
                    episode not in story.legs and event.id not in story.open
                )
                self.state.ledger.record(episode, event.symbol, story.add(event))
                touched[episode] = story, event
                if event.status == "retracted":
                    yield from self._retraction(story, event)
        if shock and not touched:  # Filters stopped its symbols' events, or it came late.
            if _way(shock.log_return > 0) not in self.state.markets:
                yield from self._notice(shock)
        elif message := self._message(touched.values(), shock):
            yield message

    def _advance(self, now: int) -> None:
        state, before = self.state, self.state.clock
        self._now = state.clock = now
        if state.first_day is None or now // DAY < state.first_day:
            state.first_day = now // DAY
        if self._per_day:
            state.budget.advance(now, self._per_day)
        for table in (state.stories, state.markets):
            over = [key for key, each in table.items() if each.is_over(now)]
            if before is not None and now < before:  # Wrong stamps, or another replay.
                starts = ((key, each.until - LASTS * each.interval) for key, each in table.items())
                over += (key for key, start in starts if start > now + DAY)
            for key in over:
                del table[key]
        if before is not None and now // DAY != before // DAY:
            oldest = now // DAY - _FORGOTTEN_AFTER
            state.symbols = {name: day for name, day in state.symbols.items() if day >= oldest}

    def _passes(self, event: Event) -> bool:
        """An alert's verdict follows it, whatever its size."""
        return self._wanted(event) or (self._wanted.passes_status(event) and self._is_open(event))

    def _is_open(self, event: Event) -> bool:
        story = self.state.stories.get(_name(event))
        return bool(story and event.id in story.open)

    def _story_of(self, event: Event) -> Story:
        state, name = self.state, _name(event)
        state.symbols.pop(event.symbol, None)
        state.symbols[event.symbol] = self._now // DAY
        known = state.stories.get(name)
        if not known or (known.until < self._now and event.id not in known.open):
            state.stories[name] = Story(episode_of(event), event.symbol, bar_length(event.interval))
        if len(state.symbols) > MOST_SYMBOLS:
            del state.symbols[next(iter(state.symbols))]
        if len(state.stories) > MOST_SYMBOLS:
            del state.stories[next(iter(state.stories))]
        return state.stories[name]

    def _limit(self, why: Why) -> float:
        if not self._per_day:
            return 0.0 if why == Why.FIRST else LOWEST_LIMIT
        budget = self.state.budget
        follows_up = why in (Why.GROWN, Why.AGAIN, Why.LAST_WORD)
        return budget.limit if follows_up else budget.limit_for_new(self._per_day)

    def _size(self, leg: Leg) -> float:
        """What has no size passes until the day grows busy."""
        return self.state.budget.limit if leg.size is None else leg.size

    def _spend(self, size: float) -> None:
        if self._per_day:
            self.state.budget.spend(size)

    def _notice(self, event: Event) -> Iterator[Message]:
        """An event that is part of no episode."""
        self.state.ledger.episodes += 1
        if (size := self.state.budget.limit) >= self._limit(Why.FIRST):
            self._spend(2 * size)  # As a large one, so that a flood of them closes the day to more.
            self.state.ledger.sent += 1
            yield self._templates.event(event, self._now)

    def _retraction(self, story: Story, event: Event) -> Iterator[Message]:
        if (said := story.withdraw(episode_of(event))) and story.headlined:
            self._spend(0.0)
            yield self._templates.retraction(story, said, event, self._now)

    def _message(
        self, touched: Iterable[tuple[Story, Event]], shock: Event | None
    ) -> Message | None:
        """At most one message, which has room for several symbols."""
        least = _ALONGSIDE * self.state.budget.limit if self._per_day else 0.0
        found = [
            _News(story, leg, why, event)
            for story, event in touched
            if (leg := story.legs.get(episode_of(event)))
            and (leg.size or least) >= least
            and (why := story.news(leg))
            and self._size(leg) >= _ALONGSIDE * self._limit(why)
        ]
        if not found and not shock:
            return None
        found.sort(key=lambda news: (-self._size(news.leg), -news.leg.length))
        if shock:
            self._market_story(shock.log_return > 0, certain=True)
        markets: dict[bool, tuple[MarketStory | None, list[Member]]] = {}
        for news in filter(self._is_due, found):
            if news.leg.differences:
                return self._of_symbols(news, found)
            if (way := news.leg.rising) not in markets:
                markets[way] = self._market_story(way)
            whole, members = markets[way]
            if whole and members and (why := whole.news(members)):
                return self._of_market(whole, members, news._replace(why=why), found)
            if not whole or not whole.covers(news.leg):
                return self._of_symbols(news, found)
        return None

    def _is_due(self, news: _News) -> bool:
        """A story that is over by the time it is found is worth less than one that goes on."""
        over = news.why == Why.FIRST and self._now - news.leg.end > 2 * news.story.interval
        return self._size(news.leg) >= self._limit(news.why) * (_OVER if over else 1)

    def _known_symbols(self) -> int:
        return max(len(self.state.symbols), self.state.tested)

    def _market_story(
        self, rising: bool, certain: bool = False
    ) -> tuple[MarketStory | None, list[Member]]:
        """The one that is under way in that direction, or that begins now, and its members."""
        state, now, whole = self.state, self._now, self.state.markets.get(_way(rising))
        members = market.members_of(state.stories.values(), rising, whole.start if whole else now)
        # In its first days the pager has met too few of the symbols to judge a share.
        settled = now // DAY > (state.first_day or 0) + 1
        many = settled and len(members) >= max(market.FEWEST, market.SHARE * self._known_symbols())
        if members and not whole and (many or certain):
            key, interval = f"market-{members[0][0].key}", members[0][0].interval
            whole = MarketStory(key, interval, now, now + LASTS * interval)
            state.markets[_way(rising)] = whole
        return whole, members

    def _of_market(
        self, whole: MarketStory, members: list[Member], lead: _News, found: list[_News]
    ) -> Message:
        against = [
            (news.story, news.leg)
            for news in found
            if not news.story.leg(not news.leg.rising, 0)
            and _way(news.leg.rising) not in self.state.markets
        ]
        message, named = self._templates.market(
            whole.key, members, against, self._known_symbols(), lead.why, lead.event, self._now
        )
        whole.sent, whole.until = market.depth(members), self._now + LASTS * whole.interval
        self._mark_sent(lead, named)
        return message

    def _of_symbols(self, lead: _News, found: list[_News]) -> Message:
        others = {
            news.story.key: (news.story, news.leg)
            for news in reversed(found)
            if news.story is not lead.story
        }
        message, named = self._templates.symbol(
            lead.story, lead.leg, lead.why, market.ranked(others.values()), lead.event, self._now
        )
        for story, _ in named:
            story.headlined = True
        self._mark_sent(lead, named)
        return message

    def _mark_sent(self, lead: _News, named: list[Member]) -> None:
        self._spend(self._size(lead.leg))
        for story, leg in named:
            self.state.ledger.sent += all(leg.episode != each.episode for each in story.sent)
            story.mark_sent(leg)


def _way(rising: bool) -> str:
    return "up" if rising else "down"


def _name(event: Event) -> str:
    return f"{event.interval} {event.symbol}"
