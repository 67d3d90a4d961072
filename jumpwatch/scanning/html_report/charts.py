"""Each charted symbol's bars, sessions and time-of-day pattern, cut down to fit in a page."""

import gzip
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
import pandas as pd

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.episode_rows import EpisodeRow
from jumpwatch.detector.events import SHOCKS, Event
from jumpwatch.detector.jit import Array
from jumpwatch.detector.releases import Release, Releases
from jumpwatch.detector.sessions.loading import shown_name
from jumpwatch.detector.statistics.lee_mykland import critical_value
from jumpwatch.detector.times import DAY, MINUTE, format_time, parse_time
from jumpwatch.scanning.daily_table import sessions_of
from jumpwatch.scanning.realised.measures import FEWEST_MOVES
from jumpwatch.scanning.scan import Scan

MOST_SYMBOLS = 200
"""Charted: those with the worst incidents, then the largest episodes. The tables have all."""
_SYMBOLS_AT_ONCE = 40
_OVERVIEW_BARS, _ALL_OVERVIEW_BARS = 2500, 50_000
_DETAILED_EPISODES, _ALL_DETAILED_EPISODES = 300, 3000
"""For one symbol, and for all together."""
_AROUND = 23
"""Bars: a little more than a chart opens on, since the first takes in those before it."""
_WHOLE_INCIDENT = 200
"""Bars. Of a longer one, only the two ends are shown bar by bar."""
_DIGITS = {"close": 7, "return": 4, "sigma": 3, "lm": 3, "bilstm": 3, "autoencoder": 3}


def charts_of(
    scans: Sequence[Scan],
    events: Sequence[Event],
    episodes: Sequence[EpisodeRow],
    releases: Releases | None,
    incidents: Mapping[tuple[str, str], Sequence[Event]],
) -> tuple[list[dict[str, Any]], list[Release]]:
    """`episodes` are the largest first. Symbols share most releases, so a chart has their places.

    `incidents` are by series and interval, the worst series and the longest incidents first.
    A chart's `packed` is JSON in gzip, which the page unpacks when it shows that symbol.
    """
    own_events, own_episodes = defaultdict(list), defaultdict(list)
    for event in events:
        own_events[event.symbol, event.interval].append(event)
    for episode in episodes:
        own_episodes[episode.symbol, episode.interval].append(episode)
    everyone = [(name, scan.engine.config.interval) for scan in scans for name in scan.symbols]
    charted = set(list(dict.fromkeys([*incidents, *own_episodes, *everyone]))[:MOST_SYMBOLS])
    detailed = {each.episode for each in episodes[:_ALL_DETAILED_EPISODES]}
    each_detailed = _ALL_DETAILED_EPISODES // max(len(charted & {*incidents}), 1)
    overview = min(_OVERVIEW_BARS, _ALL_OVERVIEW_BARS // max(len(charted), 1))

    charts, marks = [], dict[Release, int]()
    for scan in scans:
        config, sessions = scan.engine.config, sessions_of(scan)
        names = [name for name in scan.symbols if (name, config.interval) in charted]
        for symbol, rows in _bars_by_symbol(scan, names):
            key = symbol, config.interval
            keep = _worth_showing(rows, overview, own_events[key], own_episodes[key], detailed)
            _keep_incidents(keep, rows["time"], incidents.get(key, ()), each_detailed)
            start, end = int(rows["time"][0]), int(rows["time"][-1]) + config.grid.interval
            due = releases.on_chart(symbol, start, end) if releases else []
            intraday = config.grid.interval < DAY
            content = {
                "count": len(rows),
                "bars": _columns(_thinned(rows, keep)),
                "releases": [marks.setdefault(each, len(marks)) for each in due],
                "pattern": _pattern(symbol, scan),
                "days": _days(sessions[sessions["symbol"] == symbol]) if intraday else None,
            }
            packed = gzip.compress(msgspec.json.encode(content), 6, mtime=0)
            charts.append({"symbol": symbol, "settings": _settings(scan), "packed": packed})
    return sorted(charts, key=lambda chart: str(chart["symbol"])), list(marks)


def _bars_by_symbol(scan: Scan, symbols: list[str]) -> Iterator[tuple[str, Array]]:
    for first in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        codes = {name: scan.symbols[name] for name in symbols[first : first + _SYMBOLS_AT_ONCE]}
        wanted = list(codes.values())
        rows = np.concatenate([page[np.isin(page["symbol"], wanted)] for page in scan.pages()])
        owners = np.ascontiguousarray(rows["symbol"])
        for symbol, code in codes.items():
            if len(own := rows[owners == code]):
                yield symbol, own


def _settings(scan: Scan) -> dict[str, Any]:
    config = scan.engine.config
    return {
        "interval": config.interval,
        "calendar": shown_name(config.calendar),
        "method": config.method,
        "differences": config.in_differences,
        "threshold": config.threshold,
        "alpha": config.alpha,
        "critical_value": critical_value(config.grid.bars_per_day, config.alpha),
        "fewest_moves": FEWEST_MOVES,
    }


def _worth_showing(
    rows: Array, overview: int, events: list[Event], episodes: list[EpisodeRow], detailed: set[str]
) -> Array:
    """An even sample of a long series, with the ends of every episode, and all of the largest."""
    keep = np.zeros(len(rows), bool)
    keep[:: len(rows) // overview + 1] = keep[-1:] = True
    times = np.ascontiguousarray(rows["time"])
    for event in events:
        reach = 1 if event.kind in SHOCKS else _AROUND
        for time in (event.time, event.until or event.time):
            at = int(np.searchsorted(times, parse_time(time)))
            keep[max(at - reach, 0) : at + reach + 1] = True
    for rank, episode in enumerate(episodes):
        first, end = np.searchsorted(times, [parse_time(episode.start), parse_time(episode.end)])
        keep[max(first - 1, 0)] = keep[max(end - 1, 0)] = True
        if rank < _DETAILED_EPISODES and episode.episode in detailed:
            keep[max(first - _AROUND, 0) : end + _AROUND] = True
    return keep


def _keep_incidents(keep: Array, times: Array, incidents: Sequence[Event], detailed: int) -> None:
    """No merged candle may straddle an incident's end, and the first ones are shown in detail."""
    times = np.ascontiguousarray(times)
    for rank, each in enumerate(incidents):
        first = int(np.searchsorted(times, parse_time(each.time)))
        end = int(np.searchsorted(times, parse_time(each.until))) if each.until else len(times)
        reach = _AROUND if rank < detailed else 1
        for at in (first, end):
            keep[max(at - reach, 0) : at + reach + 1] = True
        keep[first:end] |= rank < detailed and end - first <= _WHOLE_INCIDENT


def _thinned(rows: Array, keep: Array) -> Array:
    """A candle that is kept takes in those before it that are not, with their mean volume."""
    shown, starts = rows[keep], np.r_[0, np.flatnonzero(keep)[:-1] + 1]
    shown["open"] = rows["open"][starts]
    shown["high"] = np.fmax.reduceat(rows["high"], starts)
    shown["low"] = np.fmin.reduceat(rows["low"], starts)
    shown["volume"] = pd.Series(rows["volume"]).groupby(np.cumsum(keep) - keep).mean()
    return shown


def _columns(rows: Array) -> dict[str, list[Any]]:
    candle = [name for name in CANDLE_COLUMNS if not np.isnan(rows[name]).all()]
    digits = _DIGITS | {name: 4 if name == "volume" else 7 for name in candle}
    numbers = {name: _rounded(rows[name], count) for name, count in digits.items()}
    return {"time": list(map(format_time, rows["time"].tolist())), **numbers}


def _rounded(values: Array, digits: int) -> list[float]:
    """NaN stays, and is written as null."""
    return [float(f"{value:.{digits}g}") for value in values.tolist()]


def _pattern(symbol: str, scan: Scan) -> dict[str, Any] | None:
    """The time-of-day factors as they stood at the end."""
    grid, table = scan.engine.config.grid, scan.engine.symbols
    if grid.slots == 1 or symbol not in table.rows:
        return None
    slots = table.state["measure"]["slots"][table.rows[symbol]]
    seen = np.flatnonzero(slots["weight"])
    minutes = ((grid.calendar.earliest + seen * grid.slot_width) // MINUTE % 1440).tolist()
    return {
        "zone": grid.calendar.zone,
        "clock": [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes],
        "factor": _rounded(slots["factor"][seen], 3),
    }


def _days(sessions: pd.DataFrame) -> dict[str, list[Any]]:
    """Columns of `daily`, with null for a blank."""
    numbers = "rv", "jump_share", "bns_p", "jo_p", "aj_p"
    return {
        "date": sessions["date"].dt.strftime("%Y-%m-%d").tolist(),
        **{name: sessions[name].tolist() for name in ("returns", "gaps")},
        "bns_jump": [None if each is pd.NA else bool(each) for each in sessions["bns_jump"]],
        "events": [len(text.split("; ")) if text else 0 for text in sessions["events"]],
        **{name: _rounded(sessions[name].to_numpy(), 4) for name in numbers},
    }
