"""Records: what is worth waking a person for. A market has about one such story a week."""

import msgspec

from jumpwatch.detector.events import MARKET
from jumpwatch.detector.times import DAY
from jumpwatch.paging.facts import Fact

_DAYS = 7


class Records(msgspec.Struct):
    largest: dict[int, float] = {}
    """The size of each recent day's largest message, by the day's number."""

    def enter(self, lead: Fact, size: float, starred: bool, now: int) -> bool:
        """Whether that message is a record.

        Among many symbols, one has its largest move ever on most days. So that is enough only for
        the market and for a starred symbol, and another must top the week's messages too.
        """
        today = now // DAY
        self.largest = {day: top for day, top in self.largest.items() if 0 <= today - day <= _DAYS}
        tops_week = size > max(self.largest.values(), default=0.0)
        self.largest[today] = max(self.largest.get(today, 0.0), size)
        return lead.rank == 1 and (tops_week or starred or lead.symbol == MARKET)
