"""An incident as the cells of a table's row."""

import math

from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.times import parse_time
from jumpwatch.paging.wording import change_of, span


def length_of(start: str, end: str) -> str:
    return span(parse_time(end) - parse_time(start))


def as_factor(change: float) -> str:
    """The nearest power of ten, as in ×100 and ÷1,000; nothing if that is one."""
    power = round(math.log10(abs(1 + change) or 1))
    return f"{'×' if power > 0 else '÷'}{10 ** abs(power):,}" if power else ""


def incident_cells(event: Event, last: bool) -> tuple[str, str, str]:
    """Its price, its change and its note. `last` says that the bars have ended."""
    price = f"{event.price:.7g}" if event.price else ""
    change = change_of(event) if event.change or event.difference else ""
    if event.reason == "unit_change":
        change = as_factor(event.change)
    name = "change of unit" if event.reason == "unit_change" else event.reason
    return price, change, "; ".join(filter(None, [f"{name}{_time(event, last)}", _detail(event)]))


def _time(event: Event, last: bool) -> str:
    if not event.until:
        return ", still open at the end" if last else f", noticed at {_after(event, event.as_of)}"
    if event.until == event.time:
        return ", but its bars only came late" if event.reason == "silent" else ""
    return f" for {length_of(event.time, event.until)}, until {_after(event, event.until)}"


def _after(event: Event, time: str | None) -> str:
    """A later time, without what the row's own has said already."""
    day, _, clock = (time or event.time).removesuffix("Z").partition("T")
    if event.interval.endswith("d"):
        return day
    return clock if event.time.startswith(day) else f"{day} {clock}"


def _detail(event: Event) -> str:
    if event.cause:
        return "no longer followed" if event.cause == "unfollowed" else event.cause
    if event.symbol == MARKET:
        return f"{event.count:,} of {event.of:,} symbols"
    if event.reason == "unit_change" and event.until:
        return "it stands" if as_factor(event.change) else "undone"
    if not event.venues:
        return ""
    doubt = ", and either may be wrong" * (len(event.venues) == 1)
    if event.until:
        return f"the change is its furthest from {', '.join(event.venues)}{doubt}"
    others = (f"{venue} {price:.7g}" for venue, price in event.venues.items())
    return f"beside {', '.join(others)}{doubt}"
