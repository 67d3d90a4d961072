"""The market's story: when a symbol's move is the market's, that move's extent, and its leaders."""

import math
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low
from typing import NamedTuple

from msgspec.structs import replace

from jumpwatch.detector.events import MARKET
from jumpwatch.detector.market.series import Board
from jumpwatch.paging import facts
from jumpwatch.paging.facts import Fact
from jumpwatch.paging.stories import GROWN, LASTS, Leg, Story

_WITH_IT, _IN_A_SHOCK = 0.5, 0.25
"""Shares of a symbol's move. In a shock, the weakest go up to four times as far as the median."""
_SHOCK = 18.0
"""In the market's own σ. A symbol's run of ten bars is news from about that size."""


class Named(NamedTuple):
    fact: Fact
    story: Story | None = None
    leg: Leg | None = None
    """The episode that a message with this fact has told."""


def is_market_wide(leg: Leg, board: Board, story: Story | None) -> bool:
    """The one rule for it: over the same bars, the market went half as far.

    In a shock of the market's own a quarter will do, unless the symbol has outgrown that `story`.
    """
    if board.is_watch_list or not leg.length or not board.covers(leg.start):
        return False
    market = board.median(leg.start, leg.end)
    share, told = market / leg.log_return, story and story.last_sent(leg.rising)
    if not _IN_A_SHOCK <= share < _WITH_IT:
        return share >= _WITH_IT
    outgrown = told and (leg.size or 0.0) >= GROWN * (told.size or 0.0)
    return not outgrown and abs(market) >= _SHOCK * board.market.sigma(leg.start)


def follow(
    story: Story | None, followers: Sequence[Leg], board: Board, now: int
) -> tuple[Story, Leg] | None:
    """Bring a market's story up to date with symbols that went with it, the largest first.

    Its episode is its longest run since theirs began, or since its own did if that still goes on.
    """
    largest, interval = followers[0], board.market.interval
    if not story or not all(board.covers(each.start) for each in story.legs.values()):
        story = Story(f"market-{largest.episode}", MARKET, interval, close=1.0)
    under_way = story.leg(largest.rising, now)
    since = min(median_low(each.start for each in followers), under_way.start if under_way else now)
    if not (run := board.longest_run(since, largest.rising)):
        return None
    start, end = run
    leg = Leg(start, end, 1.0, board.median(start, end), largest.event, largest.episode)
    if leg.log_return * largest.log_return <= 0:
        return None
    if board.market.after_break[(first := board.market.row(start) + 1)]:
        leg = replace(leg, gap=largest.gap or "overnight", ran_on=board.market.row(end) > first)
    for known in story.legs.values():
        if known.rising == leg.rising and start < known.end:
            leg = max(known, replace(leg, episode=known.episode), key=lambda each: each.length)

    def priced(leg: Leg) -> Leg:
        """A median has no price, so the latest counts as 1."""
        return replace(leg, price=math.exp(leg.log_return - board.median(leg.start, now)))

    story.keep(replace(leg, size=largest.size))
    story.legs = {name: priced(each) for name, each in story.legs.items()}
    story.sent = list(map(priced, story.sent))
    story.until = max(story.until, leg.end + LASTS * interval)
    return story, story.legs[leg.episode]


def leaders(run: Leg, stories: Iterable[Story], board: Board, now: int) -> Iterator[Named]:
    """Those that went its way, furthest first: over its bars, or in an episode that overlaps."""
    returns = board.returns(run.start, run.end) * (1 if run.rising else -1)
    far = {name: returns[at] for name, at in board.symbols.items() if returns[at] > 0}
    episodes: dict[str, tuple[Story, Leg]] = {}
    for story in stories:
        alike = (leg for leg in story.legs.values() if leg.rising == run.rising)
        during = [leg for leg in alike if run.start < leg.end and leg.start < run.end]
        if leg := max(during, key=lambda leg: leg.length, default=None):
            episodes[story.symbol] = story, leg
            if board.covers(leg.start):
                far[story.symbol] = max(far.get(story.symbol, 0.0), leg.length)
    named: set[int] = set()
    for name in sorted(far, key=lambda name: (-far[name], name)):
        if board.column(name) in named:  # At another venue.
            continue
        named.add(board.column(name))
        own, episode = episodes.get(name, (None, None))
        fact = facts.of_closes(name, board, run.start, run.end, now)
        if own and episode and far[name] == episode.length:
            latest = facts.of_closes(name, board, episode.start, episode.end, now).now
            whole = facts.of_episode(name, own.interval, episode, episode.price)
            fact = replace(whole, now=latest, close=None)  # Its story has only events' closes.
        yield Named(fact, own, episode)
