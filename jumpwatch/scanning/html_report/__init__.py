"""The page of `scan --html`: data, scripts and styles in one file."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np
import pandas as pd

from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.episode_rows import by_episode, episode_rows
from jumpwatch.detector.events import SHOCKS, Event
from jumpwatch.detector.jit import Array
from jumpwatch.detector.releases import Release, Releases
from jumpwatch.detector.sessions.loading import shown_name
from jumpwatch.detector.statistics.lee_mykland import critical_value
from jumpwatch.detector.times import MINUTE, format_time, parse_time
from jumpwatch.detector.web.assets import STATIC, plotly_script
from jumpwatch.scanning.daily_table import sessions_of
from jumpwatch.scanning.scan import Scan

MOST_SYMBOLS = 40
"""Charted: those with the most events. The table has every event."""
_OVERVIEW_BARS, _AROUND_EVENT, _DETAILED_EPISODES = 2500, 20, 300


def write_report(
    file: IO[bytes],
    title: str,
    scans: Sequence[Scan],
    events: Sequence[Event],
    releases: Releases | None = None,
) -> None:
    last = _last_statuses(events)
    counts = Counter(event.symbol for event in last)
    everyone = [(symbol, scan) for scan in scans for symbol in scan.symbols]
    charted = sorted(everyone, key=lambda pair: -counts[pair[0]])[:MOST_SYMBOLS]
    notes = [note for scan in scans for note in scan.notes()]
    if len(everyone) > len(charted):
        notes.append(f"charts cover the {len(charted)} symbols with the most events")
    symbols = []
    marks: dict[Release, int] = {}  # Symbols share most, so each lists only their places here.
    for scan in scans:
        codes = {symbol: scan.symbols[symbol] for symbol, owner in charted if owner is scan}
        pages, sessions = scan.pages(), sessions_of(scan)
        rows = np.concatenate(
            [page[np.isin(page["symbol"], list(codes.values()))] for page in pages]
        )
        for symbol, code in codes.items():
            if code not in rows["symbol"]:
                continue
            own = [event for event in last if event.symbol == symbol]
            days = _days(sessions[sessions["symbol"] == symbol])
            bars = rows[rows["symbol"] == code]
            start, end = (
                int(bars["time"][0]),
                int(bars["time"][-1]) + scan.engine.config.grid.interval,
            )
            due = releases.on_chart(symbol, start, end) if releases else []
            places = [marks.setdefault(each, len(marks)) for each in due]
            symbols.append(_describe(symbol, bars, own, scan) | {"days": days, "releases": places})
    data = {
        "title": title.encode(errors="replace").decode(),
        "notes": notes,
        "symbols": symbols,
        "events": last,
        "releases": [each.as_mark() for each in marks],
    }

    here = Path(__file__).parent
    scripts = [
        plotly_script(),
        STATIC / "common.js",
        STATIC / "episodes.js",
        STATIC / "chart.js",
        here / "days.js",
        here / "report.js",
    ]
    top, _, bottom = (here / "report.html").read_bytes().partition(b"<!-- inline -->")
    file.write(
        top
        + b"<style>%b</style>"
        % b"".join(each.read_bytes() for each in (STATIC / "style.css", here / "days.css"))
    )
    # Without a "<", no text in the data can close the element.
    encoded = msgspec.json.encode(data).replace(b"<", rb"\u003c")
    file.write(b'<script id="data" type="application/json">%b</script>' % encoded)
    file.writelines(b"<script>%b</script>" % script.read_bytes() for script in scripts)
    file.write(bottom)


def _last_statuses(events: Sequence[Event]) -> list[Event]:
    """In the order in which those were published, since an episode's latest speaks for it."""
    latest = {event.id: place for place, event in enumerate(events)}
    return [events[place] for place in sorted(latest.values())]


def _describe(symbol: str, rows: Array, events: list[Event], scan: Scan) -> dict[str, Any]:
    config = scan.engine.config
    shown = _thinned(rows, _worth_showing(rows, events))
    names = ["close", "return", "sigma", "lm", "bilstm", "autoencoder"]
    names += (name for name in CANDLE_COLUMNS if not np.isnan(shown[name]).all())
    bars = {name: list(map(float, np.char.mod("%.7g", shown[name]))) for name in names}
    critical = critical_value(config.grid.bars_per_day, config.alpha)
    return {
        "symbol": symbol,
        "count": len(rows),
        "settings": {
            "interval": config.interval,
            "calendar": shown_name(config.calendar),
            "method": config.method,
            "differences": config.in_differences,
        }
        | {"threshold": config.threshold, "alpha": config.alpha, "critical_value": critical},
        "bars": {"time": list(map(format_time, shown["time"].tolist())), **bars},
        "pattern": _pattern(symbol, scan),
    }


def _worth_showing(rows: Array, events: list[Event]) -> Array:
    """An even sample of a long series, with the ends of every episode, and all of the largest."""
    keep = np.zeros(len(rows), bool)
    keep[:: len(rows) // _OVERVIEW_BARS + 1] = keep[-1:] = True
    times = np.ascontiguousarray(rows["time"])
    for event in events:
        at = int(np.searchsorted(times, parse_time(event.time)))
        reach = 1 if event.kind in SHOCKS else _AROUND_EVENT
        keep[max(at - reach, 0) : at + reach + 1] = True
    episodes = episode_rows(by_episode(events).values())
    for rank, episode in enumerate(sorted(episodes, key=lambda each: -abs(each.log_return))):
        first, end = np.searchsorted(times, [parse_time(episode.start), parse_time(episode.end)])
        keep[max(first - 1, 0)] = keep[max(end - 1, 0)] = True
        if rank < _DETAILED_EPISODES:
            keep[max(first - _AROUND_EVENT, 0) : end + _AROUND_EVENT] = True
    return keep


def _thinned(rows: Array, keep: Array) -> Array:
    """A candle that is kept takes in those before it that are not, with their mean volume."""
    shown, starts = rows[keep], np.r_[0, np.flatnonzero(keep)[:-1] + 1]
    shown["open"] = rows["open"][starts]
    shown["high"] = np.fmax.reduceat(rows["high"], starts)
    shown["low"] = np.fmin.reduceat(rows["low"], starts)
    shown["volume"] = pd.Series(rows["volume"]).groupby(np.cumsum(keep) - keep).mean()
    return shown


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
        "factor": slots["factor"][seen].astype(float).round(3).tolist(),
    }


def _days(sessions: pd.DataFrame) -> dict[str, list[Any]]:
    """Columns of `daily`, with null for a blank."""
    shown = (
        sessions[["jump_share", "bns_jump", "bns_p", "jo_p", "aj_p", "events"]]
        .round(4)
        .astype(object)
    )
    columns = {name: shown[name].where(shown[name].notna(), None).tolist() for name in shown}
    return {
        "date": sessions["date"].dt.strftime("%Y-%m-%d").tolist(),
        **{str(k): v for k, v in columns.items()},
    }
