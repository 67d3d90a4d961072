"""What a person was not sent: the message that it would have made, and why it was held back."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from jumpwatch.detector.events import SHOCKS, Event
from jumpwatch.detector.filters import is_of_feed
from jumpwatch.detector.times import parse_time
from jumpwatch.paging import facts
from jumpwatch.paging.incident_text import IncidentWords
from jumpwatch.paging.stories import Leg, Story, Why, bar_length
from jumpwatch.paging.templates import Message, Report, Templates
from jumpwatch.paging.wishes import Wishes
from jumpwatch.paging.wording import clock

if TYPE_CHECKING:
    from jumpwatch.detector.service.control.message_log import Held

Cause = tuple["Held", str]
FILTERED: Cause = "filter", "it does not pass this person's filters"


class HeldBack(NamedTuple):
    event: Event
    leg: Leg | None
    time: int
    held: "Held"
    cause: str

    def message(self, templates: Templates) -> Message:
        """Worded only on demand: in a crash, thousands of these must not delay the one sent."""
        event = self.event
        if is_of_feed(event):
            return templates.incidents([IncidentWords(event, self.time, templates.zone, False)])
        if event.kind not in SHOCKS:
            return templates.event(event, self.time)
        leg, close = self.leg or Leg.of(event), event.swing.close if event.swing else event.price
        fact = facts.of_episode(event.symbol, bar_length(event.interval), leg, close)
        report = Report(facts.with_release(fact, templates.releases), Why.FIRST, "")
        message = templates.story(report, leg.episode, leg.size or 0.0, event, self.time)
        return replace(message, episodes=[leg.episode])


@dataclass(frozen=True)
class Explainer:
    """For one bar, once its message has been decided."""

    wishes: Wishes
    zone: tzinfo | None
    now: int

    def filtered(self, event: Event) -> HeldBack:
        return HeldBack(event, None, self.now, *FILTERED)

    def notice(self, event: Event) -> HeldBack:
        reason = self.muted(event.symbol) or ("budget", "the day was busy")
        return HeldBack(event, None, self.now, *reason)

    def episode(self, story: Story, leg: Leg, event: Event, needed: float, size: float) -> HeldBack:
        """`needed` is the size that it had to have when the bar came."""
        reason = self.muted(story.symbol) or self._no_news(story, leg, needed, size)
        return HeldBack(event, leg, self.now, *reason)

    def muted(self, symbol: str) -> Cause | None:
        if not (mute := self.wishes.mute_of(symbol)):
            return None
        end = clock(parse_time(mute.until), self.zone, "%Y-%m-%d %H:%M %Z")
        return "muted", f"{mute.symbol} until {end}"

    def _no_news(self, story: Story, leg: Leg, needed: float, size: float) -> Cause:
        if (why := story.news(leg)) and self.wishes.budget and size < needed:
            weight = self.wishes.weight(story.symbol)
            size, needed = size / weight, needed / weight
            digits = next((n for n in (0, 1) if round(size, n) < round(needed, n)), 2)
            star = " with its star" * (weight != 1)
            return "budget", f"{size:.{digits}f} σ, and the limit was {needed:.{digits}f}{star}"
        if story.has_told(leg) and not why:
            return "told", "the market's message stands for it"
        if story.outward(leg):
            return "told", "it is the way back from a move that was told"
        return "told", "it adds too little to other messages"
