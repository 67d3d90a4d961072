"""A recording's quality: how many of each series' bars were faulty or missing, by its incidents."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jumpwatch.detector.bars import series_name, split_series
from jumpwatch.detector.events import MARKET, Event
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import parse_time
from jumpwatch.scanning.scan import Scan

_ABSENCES = "silent", "halted"
_ROOM = 1 << 40
"""For one series' bars. A bar's key is its series' code times this, plus its number on the grid."""


class SeriesQuality(NamedTuple):
    symbol: str
    interval: str
    bars: int
    faulty: int
    """Of its bars: those within an incident."""
    missing: int
    """Besides its bars: those that a silence lacks."""
    feed_silences: list[str]
    """The ids of the whole feed's silences that it was part of."""

    @property
    def sound(self) -> float:
        return (self.bars - self.faulty) / (self.bars + self.missing)


def worst_first(scans: Sequence[Scan], incidents: Sequence[Event]) -> list[SeriesQuality]:
    found = (each for scan in scans for each in _qualities(scan, incidents))
    return sorted(found, key=lambda each: (each.sound, each.symbol))


def length_of(incident: Event, scans: Sequence[Scan], end: str) -> int:
    """In bars, so that a night or a weekend adds nothing. An open one lasts until `end`."""
    alike = [scan for scan in scans if scan.engine.config.interval == incident.interval]
    scan = next((each for each in alike if incident.symbol in each.symbols), alike[0])
    times = np.array([parse_time(incident.time), parse_time(incident.until or end)])
    return int(np.diff(scan.engine.config.grid.locate(times)[1])[0])


def other_series(incident: Event) -> list[str]:
    """Those that a divergence is measured against."""
    return [series_name(split_series(incident.symbol)[0], venue) for venue in incident.venues or ()]


def _qualities(scan: Scan, incidents: Sequence[Event]) -> list[SeriesQuality]:
    config, count = scan.engine.config, len(scan.symbols)
    origins, firsts, ends = np.arange(count) * _ROOM, np.full(count, _ROOM), np.zeros(count, int)
    for page in scan.pages():
        numbers = config.grid.locate(page["time"])[1]
        np.minimum.at(firsts, page["symbol"], numbers)
        np.maximum.at(ends, page["symbol"], numbers + 1)

    def span(event: Event) -> Array:
        times = [parse_time(each) for each in (event.time, event.until) if each]
        return np.append(config.grid.locate(np.array(times))[1], ends.max(initial=0))[:2]

    faults, absences, feed = list[Array](), list[Array](), dict[str, Array]()
    for event in (each for each in incidents if each.interval == config.interval):
        if event.symbol == MARKET and event.count:  # It does not say who was silent.
            feed[event.id] = (origins + span(event)[:, None].clip(firsts, ends)).T
        others = other_series(event)  # Of two venues, either may be wrong.
        for name in {event.symbol, *others * (len(others) == 1)} & scan.symbols.keys():
            own = origins[scan.symbols[name]] + span(event)
            (absences if event.reason in _ABSENCES else faults).append(own)
    faulty, absent = _merged(faults), _merged([*absences, *feed.values()])
    whole = np.c_[origins, origins + _ROOM]
    bars, in_faulty, in_absent, *in_feed = _bars_within(scan, whole, faulty, absent, *feed.values())

    def by_series(spans: Array, values: Array) -> list[int]:
        return list(map(int, np.bincount(spans[:, 0] // _ROOM, values, count)))

    lacking = [np.diff(s)[:, 0] > 2 * n for s, n in zip(feed.values(), in_feed, strict=True)]
    spoilt = by_series(faulty, in_faulty)
    missing = by_series(absent, np.diff(absent)[:, 0] - in_absent)
    return [
        SeriesQuality(
            *(symbol, config.interval, int(bars[code]), spoilt[code], missing[code]),
            [each for each, silent in zip(feed, lacking, strict=True) if silent[code]],
        )
        for symbol, code in scan.symbols.items()
        if bars[code]
    ]


def _merged(parts: list[Array]) -> Array:
    """Spans of keys, cut so that no bar lies in two."""
    spans = np.vstack([np.empty((0, 2), int), *parts])
    spans = spans[np.argsort(spans[:, 0])]
    reached = np.maximum.accumulate(np.r_[0, spans[:, 1]])[:-1]
    return spans.clip(reached[:, None])


def _bars_within(scan: Scan, *lists: Array) -> list[Array]:
    """For each list of spans of keys, the bars in each."""
    counts = [np.zeros(len(spans), int) for spans in lists]
    for page in scan.pages():
        numbers = scan.engine.config.grid.locate(page["time"])[1]
        keys = np.sort(page["symbol"].astype(int) * _ROOM + numbers)
        for total, spans in zip(counts, lists, strict=True):
            total += np.diff(np.searchsorted(keys, spans))[:, 0]
    return counts
