"""The message that a new address gets first. No vendor has been asked by then."""

from collections.abc import Sequence

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import MINUTE
from jumpwatch.notify.targets import Target
from jumpwatch.paging.wording import as_text
from jumpwatch.replay.vendors.amendments import Amendments
from jumpwatch.replay.vendors.feed import Feed
from jumpwatch.replay.vendors.selection import Selection, is_pattern

_LISTED = 10


def greeting(
    feed: Feed, interval: str, target: Target, amendments: Amendments | None = None
) -> tuple[str, str]:
    """A title, and its text."""
    symbols = _symbols(feed.selection, amendments or Amendments())
    moves = "moves" + " that pass your filters" * (target.wanted != EventFilter())
    pace = (
        f"the largest {moves}, on a budget of {target.budget:g} a day" if target.budget else moves
    )
    late = f", {feed.vendor.delay // MINUTE} minutes late" * bool(feed.vendor.delay)
    others = [each.vendor.name for each in feed.further]
    compared = f"Compared with {_listed(others)}. " * bool(others)
    return (
        f"set to watch {feed.vendor.name}",
        f"Symbols: {symbols}. {compared}Bars of {interval}{late}. "
        f"Once it has warmed up, you will hear of {pace}.",
    )


def _symbols(selection: Selection, amendments: Amendments) -> str:
    names = dict.fromkeys([*selection.named, *amendments.named])
    named = [name for name in names if amendments.follows(name, True)]
    chosen = [_listed(named)] if named else []
    if selection.needs_listing:
        patterns = list(filter(is_pattern, selection.symbols))
        chosen.append(
            (f"the {selection.top:,} most traded" if selection.top else "all")
            + f" that match {_listed(patterns)}" * bool(patterns)
            + f", except {_listed(selection.exclude)}" * bool(selection.exclude)
        )
    if added := list(filter(is_pattern, amendments.added)):
        chosen.append(f"any that match {_listed(added)}")
    dropped = amendments.dropped if added or selection.needs_listing else []
    return (" and ".join(chosen) or "none") + f"; unfollowed: {_listed(dropped)}" * bool(dropped)


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _LISTED
    return ", ".join(map(as_text, names[:_LISTED])) + f" and {more:,} more" * (more > 0)
