"""Which of the feed's incidents one person hears of, and when. The budget for moves has no part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

from msgspec.structs import replace

from jumpwatch.detector.bars import split_series
from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import DAY
from jumpwatch.paging.held import FILTERED, Cause, Explainer, HeldBack
from jumpwatch.paging.incident_text import IncidentWords, came_late, extent
from jumpwatch.paging.incidents import (
    Incident,
    IncidentState,
    distance_of,
    name_of,
    reason_of,
    sort_of,
)
from jumpwatch.paging.stories import LASTS, bar_length
from jumpwatch.paging.summary import Ledger
from jumpwatch.paging.templates import Message, Templates
from jumpwatch.paging.unit_gaps import with_unit_gaps

_WORSE = 2
"""Each repeat must be so many times as long or as far, so a bad day makes only a few messages."""
_ALLOWANCE, _LEAST_ALLOWANCE = 12.0, 3.0
"""Messages a day that open incidents of one reason: without a budget, and on the smallest."""
_MANY = 10
"""So many at once are an outage, which no lesser incidents may crowd out."""
_REPEAT: Cause = "budget", "it repeats one that was told, and is no worse"
_SAID: Cause = "told", "another message has just said as much"


@dataclass(frozen=True)
class IncidentDesk:
    """For one bar."""

    state: IncidentState
    wanted: EventFilter
    explainer: Explainer
    is_said: Callable[[Event], bool]
    """Whether another message has just said what this incident would."""
    on_held: Callable[[HeldBack], None] | None

    def decide(self, events: Sequence[Event], ledger: Ledger) -> list[Incident]:
        """Those to tell. One that is held is looked at again with each bar, while it is open."""
        state, now = self.state, self.explainer.now
        if not events and all(each.told is not None for each in state.open.values()):
            return []
        state.advance(now)
        gaps = [each.event for each in state.open.values() if each.event.kind == "gap"]
        new, ended = state.take(with_unit_gaps(events, gaps, self.wanted))
        ledger.incidents += len(new) - sum(
            name_of(e.event) in new and came_late(e.event) for e in ended
        )
        ends = [each for each in ended if each.told is not None]
        whole = [e for e in ended if name_of(e.event) in new or e.held in (_REPEAT[1], _SAID[1])]
        waiting = [e for e in (*state.open.values(), *whole) if e.told is None]
        due = self._within_allowance(self._news(waiting, new))
        for each in due:
            each.told, each.key = now, due[0].event.id
        state.enter([each.event for each in due], now)
        state.enter([each.event for each in ends], now, opening=False)
        for each in ended:
            if spell := state.spells.get(sort_of(each.event)):
                spell.last = now
        return due + ends

    def _news(self, waiting: list[Incident], new: set[str]) -> list[Incident]:
        found, said, told = [], [], self.state.sorts_told()
        for each in (each for each in waiting if not came_late(each.event)):
            event = each.event
            if not is_wanted(event, self.wanted):
                self._hold(each, FILTERED)
            elif event.symbol != MARKET and (muted := self.explainer.muted(event.symbol)):
                self._hold(each, muted)
            elif name_of(event) in new and self.is_said(event):
                said.append(event)
                self._hold(each, _SAID)
            elif each.held == _SAID[1] and event.reason == "diverged" and not event.until:
                continue  # Its move was its opening. If it lasts, its end will be news.
            elif self._repeats(event, sort_of(event) in told):
                self._hold(each, _SAID if each.held == _SAID[1] else _REPEAT)
            else:
                found.append(each)
        self.state.enter(said, self.explainer.now)
        return found

    def _repeats(self, event: Event, beside_one_told: bool) -> bool:
        if not (spell := self.state.spells.get(sort_of(event))):
            return False
        since, until = extent(event, self.explainer.now)
        long = LASTS * bar_length(event.interval) * _WORSE ** max(spell.messages - 1, 0)
        further = distance_of(event) > _WORSE * spell.distance
        return not further and (beside_one_told or until - since < long)

    def _within_allowance(self, news: list[Incident]) -> list[Incident]:
        """Each reason has its own, so that a day of halts hides no frozen feed."""
        now, whole_at = self.explainer.now, self.state.whole_at
        per_day = max(self.explainer.wishes.budget or _ALLOWANCE, _LEAST_ALLOWANCE)
        due: list[Incident] = []
        news = sorted(news, key=lambda each: (reason_of(each.event), each.event.symbol))
        for reason, group in groupby(news, lambda each: reason_of(each.event)):
            alike, then = list(group), max(whole_at.get(reason, now), now) + int(DAY / per_day)
            if then <= now + DAY:
                whole_at[reason] = then
            elif len(alike) < _MANY and not any(self._is_urgent(each.event) for each in alike):
                for each in alike:
                    self._hold(each, ("budget", f"the day's {per_day:g} such incidents are told"))
                continue
            due += alike
        return due

    def _is_urgent(self, event: Event) -> bool:
        starred = self.explainer.wishes.is_starred(event.symbol)
        return starred or event.symbol == MARKET or event.reason == "unit_change"

    def _hold(self, incident: Incident, cause: Cause) -> None:
        if self.on_held and (incident.held != cause[1] or incident.event.until):
            self.on_held(HeldBack(incident.event, None, self.explainer.now, *cause))
        incident.held = cause[1]


def is_wanted(incident: Event, wanted: EventFilter) -> bool:
    """Its opening is as certain as a confirmed move, so either status takes both."""
    return any(wanted(replace(incident, status=each)) for each in ("provisional", "confirmed"))


def bulletin_of(
    told: Sequence[Incident], state: IncidentState, templates: Templates, now: int
) -> Message | None:
    """An end has its opening's key, and so its place in a digest, once all of that is over."""
    if not told:
        return None
    words = [IncidentWords(each.event, now, templates.zone, each.told != now) for each in told]
    key = told[0].key
    if told[0].told != now and any(each.key == key for each in state.open.values()):
        key = f"{key}-{told[0].event.id}"
    return templates.incidents(words, key)


def as_one(messages: list[Message], bulletin: Message, templates: Templates) -> list[Message]:
    """A bar's messages. Its incidents join a story about their symbol, unless they must wake."""
    symbols = {split_series(name)[0] for name in bulletin.changes}
    story = messages[-1] if messages and messages[-1].chart and not bulletin.wakes else None
    if story and any(
        split_series(name)[0] in symbols or MARKET in symbols for name in story.changes
    ):
        return [*messages[:-1], templates.with_incidents(story, bulletin)]
    return [bulletin, *messages]
