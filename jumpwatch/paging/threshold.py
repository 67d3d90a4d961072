"""How large an episode must be for a message, with a budget and without."""

from dataclasses import dataclass

from jumpwatch.paging.budget import LOWEST_LIMIT, Budget
from jumpwatch.paging.stories import Leg, Story, Why

ALONGSIDE = 0.7
"""A message that goes out anyway also names what has reached this share of the limit."""
_OVER = 1.2


@dataclass(frozen=True)
class Threshold:
    """All sizes are in σ."""

    budget: Budget
    per_day: float | None

    def advance(self, now: int) -> None:
        if self.per_day:
            self.budget.advance(now, self.per_day)

    @property
    def lowest(self) -> float:
        """Nothing smaller leads a message."""
        return self.budget.limit if self.per_day else 0.0

    def limit(self, why: Why | None) -> float:
        if not self.per_day:
            return 0.0 if why == Why.FIRST else LOWEST_LIMIT
        follows_up = why in (Why.GROWN, Why.AGAIN, Why.LAST_WORD)
        return self.budget.limit if follows_up else self.budget.limit_for_new(self.per_day)

    def to_lead(self, story: Story, leg: Leg, why: Why | None, now: int) -> float:
        """A story that is over by the time it is found is worth less than one that goes on."""
        over = why == Why.FIRST and now - leg.end > 2 * story.interval
        return self.limit(why) * (_OVER if over else 1)

    def size(self, leg: Leg) -> float:
        """What has no size passes until the day grows busy."""
        return self.budget.limit if leg.size is None else leg.size

    def spend(self, size: float) -> None:
        if self.per_day:
            self.budget.spend(size)
