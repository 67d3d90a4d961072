"""The market's story: when a symbol's move is the market's, that move's extent, and its leaders."""

import math
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low
from typing import NamedTuple

from msgspec.structs import replace

from jumpwatch.detector.events import MARKET
from jumpwatch.paging import facts
from jumpwatch.paging.facts import Fact
from jumpwatch.paging.market import Board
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
    start, end, rising = run.start, run.end, run.rising
    far = board.returns(start, end) * (1 if rising else -1)
    found: dict[str, tuple[float, Story | None, Leg | None]] = {
        name: (far[at], None, None) for name, at in board.symbols.items() if far[at] > 0
    }
    for story in stories:
        legs = (leg for leg in story.legs.values() if start < leg.end and leg.start < end)
        for leg in legs:
            length = found.get(story.symbol, (0.0,))[0]
            if leg.rising == rising and board.covers(leg.start) and leg.length > 0.999 * length:
                found[story.symbol] = leg.length, story, leg
    for name in sorted(found, key=lambda name: (-found[name][0], name)):
        _, own, episode = found[name]
        fact = facts.of_closes(name, board, episode.start if episode else start, end, now)
        if own and episode:  # Its story knows only the closes that raised events.
            whole = facts.of_episode(name, own.interval, episode, episode.price)
            fact = replace(whole, now=fact.now, close=None)
        yield Named(fact, own, episode)
