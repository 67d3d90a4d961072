"""What a report opens with: the largest episodes, the wildest day, and what the market did."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from jumpwatch.detector.episode_rows import EpisodeRow
from jumpwatch.detector.market.overview import Overview, overviews
from jumpwatch.detector.market.series import Markets
from jumpwatch.detector.times import DAY, format_time, parse_time
from jumpwatch.scanning.scan import Scan

_ARTEFACTS = "split", "possible_split", "dividend", "roll", "unit_change"
_MARKET_DAYS, _MOST_TILES = 30, 200
_MOST_CELLS = 1 << 22
"""Bars times symbols of a market's line: as many rows as a scan holds at a time."""


def largest_first(episodes: Iterable[EpisodeRow]) -> list[EpisodeRow]:
    """By log return, since in percent any crash is smaller than its own rebound."""
    rows = list(episodes)
    return [row for _, row in sorted(zip(_sizes(rows), rows, strict=True), key=lambda e: -e[0])]


def summary_of(
    scans: Sequence[Scan], episodes: Sequence[EpisodeRow], markets: Markets
) -> dict[str, Any]:
    """`episodes` are the largest first. Markets are given over the whole span, and by day."""
    spans = [
        (len(times), int(times.min()), int(times.max()) + scan.engine.config.grid.interval)
        for scan in scans
        for page in scan.pages()
        if len(times := page["time"])
    ]
    counts, starts, ends = zip(*spans, strict=True) if spans else ((), [0], [0])
    start, end = min(starts), max(ends)
    symbols = len({symbol for scan in scans for symbol in scan.symbols})

    by_day: defaultdict[int, list[float]] = defaultdict(list)
    for episode, size in zip(episodes, _sizes(episodes), strict=True):
        if size:
            by_day[(parse_time(episode.end) - 1) // DAY * DAY].append(size)
    wildest = max(by_day, key=lambda day: sum(by_day[day]), default=None)
    days = [] if wildest is None else list(dict.fromkeys([wildest, *by_day]))[:_MARKET_DAYS]

    def between(since: int, until: int) -> list[Overview]:
        found = overviews(markets, until - since, until, _MOST_TILES, _MOST_CELLS // (symbols or 1))
        # Watch lists on several calendars would each show a few symbols, and none the whole.
        whole = [each for each in found if not each.watch_list or len(markets.all) == 1]
        return sorted((e for e in whole if parse_time(e.end) > since), key=lambda e: -e.of)

    return {
        "start": format_time(start),
        "end": format_time(end),
        "symbols": symbols,
        "bars": sum(counts),
        "wildest": None if wildest is None else (_date(wildest), len(by_day[wildest])),
        "markets": {"all": between(start, end)} | {_date(d): between(d, d + DAY) for d in days},
    }


def _sizes(episodes: Sequence[EpisodeRow]) -> list[float]:
    """What was retracted, and what is no move of the market, has none."""
    in_differences = all(each.difference is not None for each in episodes)
    return [
        abs((in_differences and each.difference) or each.log_return)
        * (each.status != "retracted" and each.reason not in _ARTEFACTS)
        for each in episodes
    ]


def _date(time: int) -> str:
    return format_time(time)[:10]
