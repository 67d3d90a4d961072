"""A change of unit comes as an incident and as gaps. Without the incident, its gaps stand in."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from jumpwatch.detector.events import Event
from jumpwatch.detector.filters import EventFilter, is_of_feed
from jumpwatch.paging.incident_text import is_undone


def with_unit_gaps(
    events: Sequence[Event], open_gaps: Sequence[Event], wanted: EventFilter
) -> list[Event]:
    """A bar's incidents, with each change of unit once."""
    takes_incidents = not wanted.kind or "incident" in wanted.kind
    found = [e for e in events if e.kind == "incident" and (takes_incidents or not _is_unit(e))]
    told_so, firsts = {e.symbol for e in found if _is_unit(e)}, {e.symbol: e for e in open_gaps}
    for gap in events:
        if gap.kind == "gap" and gap.symbol not in told_so:
            found += _as_incident(gap, firsts.get(gap.symbol))
    return found


def _as_incident(gap: Event, first: Event | None) -> Iterator[Event]:
    """`first` is the step that its series has not undone yet."""
    if first and gap.id == first.id:
        if gap.status == "retracted":  # It gives no price of the old unit.
            yield replace(first, status="confirmed", until=gap.as_of, price=0.0, change=0.0)
    elif is_of_feed(gap):
        net = (1 + first.change) * gap.price / first.price - 1 if first else None
        if first and net is not None and is_undone(net):
            yield replace(first, status="confirmed", until=gap.time, price=gap.price, change=net)
        elif gap.status == "provisional":
            yield replace(gap, since=gap.time)


def _is_unit(event: Event) -> bool:
    return event.reason == "unit_change"
