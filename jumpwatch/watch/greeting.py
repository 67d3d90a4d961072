"""The message that a new address gets first. No vendor has been asked by then."""

from collections.abc import Sequence

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.times import MINUTE
from jumpwatch.notify.targets import Target
from jumpwatch.paging.wording import as_text
from jumpwatch.replay.vendors.feed import Feed

_LISTED = 10


def greeting(feed: Feed, interval: str, target: Target) -> tuple[str, str]:
    """A title, and its text."""
    selection, named = feed.selection, feed.selection.named
    chosen = [_listed(named)] if named else []
    if selection.needs_listing:
        patterns = [each for each in selection.symbols if each not in named]
        chosen.append(
            (f"the {selection.top:,} most traded" if selection.top else "all")
            + f" that match {_listed(patterns)}" * bool(patterns)
            + f", except {_listed(selection.exclude)}" * bool(selection.exclude)
        )
    moves = "moves" + " that pass your filters" * (target.wanted != EventFilter())
    pace = (
        f"the largest {moves}, on a budget of {target.budget:g} a day" if target.budget else moves
    )
    late = f", {feed.vendor.delay // MINUTE} minutes late" * bool(feed.vendor.delay)
    return (
        f"set to watch {feed.vendor.name}",
        f"Symbols: {' and '.join(chosen)}. Bars of {interval}{late}. "
        f"Once it has warmed up, you will hear of {pace}.",
    )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _LISTED
    return ", ".join(map(as_text, names[:_LISTED])) + f" and {more:,} more" * (more > 0)
