"""The pager: it takes a bar's events, and decides what one person hears of them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from jumpwatch.detector.bars import matches, split_series
from jumpwatch.detector.events import MARKET, SHOCKS, Event, episode_of
from jumpwatch.detector.filters import EventFilter, is_of_feed
from jumpwatch.detector.market.series import NO_MARKETS, Board, Markets
from jumpwatch.detector.times import DAY, HOUR
from jumpwatch.paging import facts, market_stories, venues
from jumpwatch.paging.budget import Budget
from jumpwatch.paging.facts import Fact
from jumpwatch.paging.held import Explainer, HeldBack
from jumpwatch.paging.incident_desk import IncidentDesk, as_one, bulletin_of, is_wanted
from jumpwatch.paging.incidents import IncidentState
from jumpwatch.paging.market_stories import Named
from jumpwatch.paging.missed import Missed
from jumpwatch.paging.phrases import Phrases
from jumpwatch.paging.records import Records
from jumpwatch.paging.stories import (
    LASTS,
    WELL_BEYOND,
    Leg,
    Story,
    Why,
    bar_length,
    bar_of,
    known_at,
    opening_size,
)
from jumpwatch.paging.summary import Ledger
from jumpwatch.paging.templates import Message, Report, Templates
from jumpwatch.paging.threshold import ALONGSIDE, Threshold
from jumpwatch.paging.wishes import Wishes

MOST_SYMBOLS = 20_000
"""With a story. The oldest make room."""
_MOST_NAMED, _LEADERS = 10, 6


class PagerState(msgspec.Struct):
    """All that a pager remembers."""

    clock: int | None = None
    stories: dict[str, Story] = {}
    """By interval and symbol, or by market."""
    titles: dict[str, int] = {}
    """Those of recent messages, each with the time until which it is not sent again."""
    budget: Budget = msgspec.field(default_factory=Budget)
    ledger: Ledger = msgspec.field(default_factory=Ledger)
    missed: Missed = msgspec.field(default_factory=Missed)
    records: Records = msgspec.field(default_factory=Records)
    incidents: IncidentState = msgspec.field(default_factory=IncidentState)


class _News(NamedTuple):
    story: Story
    leg: Leg
    why: Why | None
    event: Event
    board: Board | None = None


class Pager:
    """Deterministic. The order of different symbols' events within a bar changes nothing."""

    def __init__(
        self,
        templates: Templates,
        wanted: EventFilter,
        budget: float | None = None,
        state: PagerState | None = None,
        on_held: Callable[[HeldBack], None] | None = None,
    ) -> None:
        """`on_held` is told of each episode that no message names, and again when it grows."""
        self._templates, self._wanted, self._on_held = templates, wanted, on_held
        self.wishes = Wishes(budget)
        self._filters = wanted != EventFilter()
        self._tells_markets = not wanted.symbol or any(matches(MARKET, s) for s in wanted.symbol)
        self.state, self._now = state or PagerState(), 0
        self.feed_is_told = False
        """Whether the person has just heard by other means that the feed was silent."""
        self._venues = venues.Venues(self.state.stories)

    def replay(self, events: Iterable[Event], markets: Markets = NO_MARKETS) -> Iterator[Message]:
        """The messages of whole bars' events. Only each symbol's own need be in order."""
        by_bar: dict[int, list[Event]] = {}
        for event in events:
            by_bar.setdefault(bar_of(event), []).append(event)
        for now, of_bar in sorted(by_bar.items()):
            of_bar.sort(key=attrgetter("symbol"))
            moves = [event for event in of_bar if not is_of_feed(event)]
            bulletin = self._bulletin(of_bar, now if moves else max(map(known_at, of_bar)))
            if moves:  # An incident may be known a bar early or late, so it moves no clock.
                self._advance(now)
            messages = list(self._decide(moves, markets)) if moves else []
            yield from as_one(messages, bulletin, self._templates) if bulletin else messages

    def rehearse(self, events: Iterable[Event], markets: Markets = NO_MARKETS) -> None:
        """Learn the market's level from events that nobody is to hear of."""
        state, since = self.state, self.state.clock or 0
        unheard = Pager(self._templates, self._wanted, self.wishes.budget, state)
        moves = (event for event in events if known_at(event) >= since and not is_of_feed(event))
        incidents, state.incidents = state.incidents, IncidentState()
        for _ in unheard.replay(moves, markets):
            pass
        state.stories.clear()
        state.titles, state.ledger, state.incidents = {}, Ledger(), incidents
        state.budget.recent = state.budget.largest = 0.0

    def may_tell(self, events: Iterable[Event]) -> bool:
        """False if no message can come of them, so that their markets need not be read."""
        threshold = Threshold(replace(self.state.budget), self.wishes.budget)
        for event in sorted((each for each in events if each.swing), key=known_at):
            threshold.advance(known_at(event))
            leg = Leg.of(event)
            size = opening_size(leg.size or 0.0, leg.length) * self.wishes.weight(event.symbol)
            if size >= ALONGSIDE * threshold.lowest:
                return True
        return False

    def with_missed(self, message: Message) -> Message:
        """Adds what was missed under the mutes that have ended since the last message."""
        for episode in message.episodes:
            self.state.missed.forget(episode)
        for pattern, ledger in self.state.missed.take_ended(self.wishes):
            message = self._templates.with_missed(message, pattern, ledger)
        return message

    def open_incidents(self) -> list[Event]:
        """Those that this person wants, told or not."""
        events = (each.event for each in self.state.incidents.open.values())
        return [
            e for e in events if is_wanted(e, self._wanted) and not self.wishes.mute_of(e.symbol)
        ]

    @property
    def _threshold(self) -> Threshold:
        return Threshold(self.state.budget, self.wishes.budget)

    @property
    def _explainer(self) -> Explainer:
        return Explainer(self.wishes, self._templates.zone, self._now)

    def _bulletin(self, events: list[Event], now: int) -> Message | None:
        def is_said(incident: Event) -> bool:
            if incident.symbol == MARKET:
                return self.feed_is_told
            return incident.reason == "diverged" and self._venues.has_told(incident)

        explainer, state = Explainer(self.wishes, self._templates.zone, now), self.state
        desk = IncidentDesk(state.incidents, self._wanted, explainer, is_said, self._on_held)
        return bulletin_of(desk.decide(events, state.ledger), state.incidents, self._templates, now)

    def _decide(self, events: list[Event], markets: Markets) -> Iterator[Message]:
        touched: dict[str, tuple[Story, Event]] = {}
        before: dict[str, Leg | None] = {}
        for event in events:
            if event.kind == "market" and (not self._wanted.kind or "jump" in self._wanted.kind):
                continue  # Its jumps tell the story.
            if self._filters and not self._passes(event):
                if self._on_held and event.status != "retracted" and not self._follows(event):
                    self._on_held(self._explainer.filtered(event))
            elif event.kind not in SHOCKS or self._wanted.status == ("retracted",):
                yield from self._notice(event)
            elif event.status != "retracted" or self._is_open(event):
                story, episode = self._story_of(event), episode_of(event)
                before.setdefault(episode, story.legs.get(episode))
                self._add(story, event)
                touched[episode] = story, event
                if event.status == "retracted":
                    yield from self._retraction(story, event)
        for story, _ in touched.values():
            self._venues.share(story)
        found = [
            _News(story, leg, story.news(leg), event)
            for episode, (story, event) in touched.items()
            if (leg := story.legs.get(episode))
        ]
        accounts = self._accounts(found, before) if self._on_held else []
        audible = [news for news in found if not self.wishes.mute_of(news.story.symbol)]
        message = self._message(audible, markets)
        for (story, leg, _, event, _), needed in accounts:
            if self._on_held and not (message and leg.episode in message.episodes):
                size = self._threshold.size(leg)
                self._on_held(self._explainer.episode(story, leg, event, needed, size))
        if message:
            yield message

    def _add(self, story: Story, event: Event) -> None:
        state, episode = self.state, episode_of(event)
        is_new = episode not in story.legs and event.id not in story.open
        before = story.legs.get(episode)
        leg = story.add(state.incidents.with_pause(event), self.wishes.weight(event.symbol))
        is_new = is_new and not (leg and self._venues.is_known(story, leg))
        state.ledger.episodes += is_new
        state.ledger.record(episode, story, leg)
        if not leg:
            state.missed.forget(episode)
        elif not _is_as_long(leg, before):
            state.missed.record(story, leg, is_new, self.wishes)

    def _accounts(
        self, found: list[_News], before: dict[str, Leg | None]
    ) -> list[tuple[_News, float]]:
        """Those whose silence would need a reason, each with the size that it needs."""
        return [
            (news, self._threshold.to_lead(news.story, news.leg, news.why, self._now))
            for news in found
            if not _is_as_long(news.leg, before[news.leg.episode])
            and (news.why or not news.story.has_told(news.leg))
        ]

    def _advance(self, now: int) -> None:
        state, before = self.state, self.state.clock
        self._now = state.clock = now
        self._threshold.advance(now)
        over = [key for key, each in state.stories.items() if each.is_over(now)]
        if before is not None and now < before:  # Wrong stamps, or another replay.
            starts = ((key, s.until - LASTS * s.interval) for key, s in state.stories.items())
            over += (key for key, start in starts if start > now + DAY)
        for key in over:
            del state.stories[key]
        if before is not None and now < before - DAY:
            state.titles = {}
        state.titles = {title: until for title, until in state.titles.items() if until >= now}

    def _passes(self, event: Event) -> bool:
        """An alert's verdict follows it, whatever its size."""
        return self._wanted(event) or (self._wanted.passes_status(event) and self._is_open(event))

    def _is_open(self, event: Event) -> bool:
        story = self.state.stories.get(_name(event))
        return bool(story and event.id in story.open)

    def _follows(self, event: Event) -> bool:
        """Whether another event of its episode has passed the filter."""
        story = self.state.stories.get(_name(event))
        return bool(story and episode_of(event) in story.legs)

    def _story_of(self, event: Event) -> Story:
        state, name = self.state, _name(event)
        known = state.stories.get(name)
        if not known or (known.until < self._now and event.id not in known.open):
            state.stories[name] = Story(episode_of(event), event.symbol, bar_length(event.interval))
            self._venues.add(name)
        if len(state.stories) > MOST_SYMBOLS:
            del state.stories[next(iter(state.stories))]
        return state.stories[name]

    def _notice(self, event: Event) -> Iterator[Message]:
        """An event that is part of no episode."""
        self.state.ledger.episodes += 1
        size = self.state.budget.limit
        if size >= self._threshold.limit(Why.FIRST) and not self.wishes.mute_of(event.symbol):
            # As a large one, so that a flood of them closes the day to more.
            self._threshold.spend(2 * size)
            self.state.ledger.sent += 1
            yield self._templates.event(event, self._now)
        elif self._on_held:
            self._on_held(self._explainer.notice(event))

    def _retraction(self, story: Story, event: Event) -> Iterator[Message]:
        """No mute holds it back, since it corrects what they were told."""
        if (said := story.withdraw(episode_of(event))) and story.headlined:
            self._threshold.spend(0.0)
            fact = facts.of_episode(story.symbol, story.interval, said, story.close)
            fact = replace(fact, rank=None, days=None, within=None, retracted=True)
            message = self._templates.retraction(fact, story.key, event, self._now)
            yield replace(message, wakes=story.is_record)

    def _message(self, touched: list[_News], markets: Markets) -> Message | None:
        """At most one message, which has room for several symbols. The market's comes first."""
        size, lowest = self._threshold.size, self._threshold.lowest
        least = ALONGSIDE * lowest
        found = [news for news in touched if (news.leg.size or least) >= least]
        if not any(size(news.leg) >= lowest for news in found):
            return None
        found.sort(key=lambda news: (-size(news.leg), -news.leg.length))
        own, with_market = self._apart(found, markets)
        markets_news = list(map(self._market_news, with_market))
        due = (news for news in (*markets_news, *own) if news and self._is_due(news))
        along = (news for followers in with_market for news in followers if news.why)
        starred = [news for news in along if self.wishes.is_starred(news.story.symbol)]
        message = next(filter(None, (self._tell(news, starred + own) for news in due)), None)
        for news, followers in zip(markets_news, with_market, strict=True):
            if news and news.story.last_sent(news.leg.rising):
                for story, leg, *_ in followers:  # The market's message stands for them.
                    story.headlined &= story.has_told(leg)
                    story.mark_sent(leg, story.said)
        return message

    def _apart(self, found: list[_News], markets: Markets) -> tuple[list[_News], list[list[_News]]]:
        """The symbols' own news; and for each market and direction, those that went with it."""
        boards, threshold = markets.boards((e.event for e in found), self._now), self._threshold
        own, with_market = [], dict[tuple[str, bool], list[_News]]()
        for news in found:
            story, leg = news.story, news.leg
            board = next((each for each in boards if _is_on(each, story)), None)
            news = news._replace(board=board)
            market = self.state.stories.get(_market_name(board)) if board else None
            if board and self._tells_markets and market_stories.is_market_wide(leg, board, market):
                with_market.setdefault((board.market.name, leg.rising), []).append(news)
            elif news.why and threshold.size(leg) >= ALONGSIDE * threshold.limit(news.why):
                own += [news] * (not self._is_a_divergence(news))
        return own, list(with_market.values())

    def _is_a_divergence(self, news: _News) -> bool:
        """One venue's own move, which the messages about its leaving the others stand for."""
        story, leg, _, _, board = news
        if not (
            board and self.state.incidents.stands_for(board.venues(story.symbol), leg, self._now)
        ):
            return False
        return not self._venues.compare(story, leg, board, self._now, self.wishes).along

    def _market_news(self, followers: list[_News]) -> _News | None:
        """It is as large as the largest of those that went with it."""
        _, _, _, event, board = followers[0]
        assert board
        name, stories = _market_name(board), self.state.stories
        legs = [news.leg for news in followers]
        if not (found := market_stories.follow(stories.get(name), legs, board, self._now)):
            return None
        story, leg = found
        stories[name] = story
        if not story.sent and not any(news.why for news in followers):
            return None  # All that went with it have been told by themselves.
        return _News(story, leg, story.news(leg), event, board)

    def _is_due(self, news: _News) -> bool:
        needed = self._threshold.to_lead(news.story, news.leg, news.why, self._now)
        return bool(news.why) and self._threshold.size(news.leg) >= needed

    def _tell(self, news: _News, own: list[_News]) -> Message | None:
        """None if its title has just been sent."""
        story, leg, _, event, board = news
        lead, shown, why = self._lead(news)
        elsewhere = self._venues.compare(story, shown, board, self._now, self.wishes)
        lead = elsewhere.described(lead)
        leaders = list(islice(self._leaders(news, shown), _LEADERS * (story.symbol == MARKET)))
        others = self._others(news, own)
        for symbol in (story.symbol, *(named.fact.symbol for named in leaders)):
            others.pop(split_series(symbol)[0], None)
        beside = list(others.values())[: _MOST_NAMED - 1 - len(leaders)]
        led_by, also = ([named.fact for named in group] for group in (leaders, beside))
        more = len(others) - len(beside)
        report = Report(lead, why, story.said, led_by, also, more, elsewhere.facts)
        message = self._templates.story(report, story.key, leg.size or 0.0, event, self._now)
        if message.title in self.state.titles:
            return None
        self.state.titles[message.title] = self._now + max(LASTS * story.interval, HOUR)
        self._threshold.spend(size := self._threshold.size(leg))
        starred = self.wishes.is_starred(story.symbol)
        story.is_record |= self.state.records.enter(lead, size, starred, self._now)
        heard = story.is_record or not self.wishes.quiet
        self._mark_sent(Named(lead, story, leg), Phrases(lead).figures, heard)
        for named in (*leaders, *beside):
            self._mark_sent(named, Phrases(named.fact).change, heard)
        for each in filter(None, (story, *(named.story for named in beside))):
            each.headlined = True
        legs = [shown, leg] * (story.symbol != MARKET) + [n.leg for n in (*leaders, *beside)]
        episodes = list(dict.fromkeys(each.episode for each in (*legs, *elsewhere.legs) if each))
        link = self._templates.link(shown.event) if shown != leg else message.link
        return replace(message, episodes=episodes, wakes=story.is_record, link=link)

    def _lead(self, news: _News) -> tuple[Fact, Leg, Why]:
        """On the way back, the way out is the news if it went well beyond what was said."""
        story, leg, why, _, board = news
        outward, said = story.outward(leg), story.last_sent(not leg.rising)
        if outward and said and outward.length >= WELL_BEYOND * said.length:
            leg, why, outward = outward, Why.LAST_WORD, None
        fact = facts.with_market(_fact(story, leg), board)
        fact = facts.with_way_out(fact, outward, story.close) if outward else fact
        if not why or not (story.said or why == Why.BACK):  # Only its market has been told.
            why = Why.FIRST
        return facts.with_release(fact, self._templates.releases), leg, why

    def _leaders(self, news: _News, run: Leg) -> Iterator[Named]:
        if (board := news.board) and board.covers(run.start):
            stories = (each for each in self.state.stories.values() if _is_on(board, each))
            leaders = market_stories.leaders(run, stories, board, self._now)
            yield from (each for each in leaders if not self.wishes.mute_of(each.fact.symbol))

    def _others(self, news: _News, own: list[_News]) -> dict[str, Named]:
        """By symbol. A watch list has no market's story, so this names all that went along."""
        named = [Named(_fact(story, leg), story, leg) for story, leg, *_ in own]
        if news.board and news.board.is_watch_list:
            along = self._leaders(news, replace(news.leg, end=self._now))
            size, least = self._threshold.size, ALONGSIDE * self._threshold.lowest
            named += (each for each in along if each.leg and size(each.leg) >= least)
        found: dict[str, Named] = {}
        for each in named:
            found.setdefault(split_series(each.fact.symbol)[0], each)
        return found

    def _mark_sent(self, named: Named, said: str, heard: bool) -> None:
        """No message may quote one that waits for the end of quiet hours."""
        if (story := named.story) and (leg := named.leg):
            self.state.ledger.sent += not story.has_told(leg) and story.symbol != MARKET
            story.mark_sent(leg, said if heard else "")


def _is_as_long(leg: Leg, before: Leg | None) -> bool:
    """As after a verdict that changes nothing."""
    return bool(before and leg.log_return == before.log_return)


def _fact(story: Story, leg: Leg) -> Fact:
    return facts.of_episode(story.symbol, story.interval, leg, story.close)


def _is_on(board: Board, story: Story) -> bool:
    return story.interval == board.market.interval and story.symbol in board.series


def _market_name(board: Board) -> str:
    return f"{board.market.name} {MARKET}"


def _name(event: Event) -> str:
    return f"{event.interval} {event.symbol}"
