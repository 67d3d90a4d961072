"""What a person was not sent: the message that it would have made, and why it was held back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from jumpwatch.detector.events import SHOCKS, Event
from jumpwatch.detector.times import parse_time
from jumpwatch.paging import facts
from jumpwatch.paging.stories import Leg, Story, Why, bar_length
from jumpwatch.paging.templates import Message, Report, Templates
from jumpwatch.paging.wishes import Wishes
from jumpwatch.paging.wording import clock

if TYPE_CHECKING:
    from jumpwatch.detector.service.control.message_log import Held


class HeldBack(NamedTuple):
    message: Message
    held: "Held"
    cause: str
    """It follows `held` and a colon."""


@dataclass(frozen=True)
class Explainer:
    """For one bar, once its message has been decided."""

    templates: Templates
    wishes: Wishes
    now: int

    def filtered(self, event: Event) -> HeldBack:
        return HeldBack(self._message(event), "filter", "it does not pass this person's filters")

    def notice(self, event: Event) -> HeldBack:
        return self._muted(event) or HeldBack(self._message(event), "budget", "the day was busy")

    def episode(self, story: Story, leg: Leg, event: Event, needed: float, size: float) -> HeldBack:
        """`needed` is the size that it had to have when the bar came."""
        if muted := self._muted(event, leg):
            return muted
        message = self._message(event, leg)
        if story.has_told(leg) and not story.news(leg):
            return HeldBack(message, "told", "the market's message stands for it")
        if not (self.wishes.budget and story.news(leg) and size < needed):
            what = "it is the way back from a move that was told" if story.outward(leg) else None
            return HeldBack(message, "told", what or "it adds too little to other messages")
        weight = self.wishes.weight(story.symbol)
        size, needed = size / weight, needed / weight
        digits = next((n for n in (0, 1) if round(size, n) < round(needed, n)), 2)
        cause = f"{size:.{digits}f} σ, and the limit was {needed:.{digits}f}"
        return HeldBack(message, "budget", cause + " with its star" * (weight != 1))

    def _muted(self, event: Event, leg: Leg | None = None) -> HeldBack | None:
        if not (mute := self.wishes.mute_of(event.symbol)):
            return None
        end = clock(parse_time(mute.until), self.templates.zone, "%Y-%m-%d %H:%M %Z")
        return HeldBack(self._message(event, leg), "muted", f"{mute.symbol} until {end}")

    def _message(self, event: Event, leg: Leg | None = None) -> Message:
        if event.kind not in SHOCKS:
            return self.templates.event(event, self.now)
        leg, close = leg or Leg.of(event), event.swing.close if event.swing else event.price
        fact = facts.of_episode(event.symbol, bar_length(event.interval), leg, close)
        report = Report(facts.with_release(fact, self.templates.releases), Why.FIRST, "")
        message = self.templates.story(report, leg.episode, leg.size or 0.0, event, self.now)
        return replace(message, episodes=[leg.episode])
