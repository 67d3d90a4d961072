"""The table of `daily`: each session's measures and verdicts, beside the detector's events."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jumpwatch.detector.events import Event
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import DAY, parse_time
from jumpwatch.paging.wording import change_of
from jumpwatch.scanning.realised.measures import FEWEST_MOVES, MEASURES, p_values
from jumpwatch.scanning.scan import Scan

TESTS = "bns", "jo", "aj"
_COUNTED = "jump", "move", "gap", "spike"
DAILY_COLUMNS = (
    *("symbol", "date", "returns", "rv", "bv", "medrv"),
    *(f"{test}{part}" for test in TESTS for part in ("", "_p", "_jump")),
    *("rs_down", "rs_up", "jump_share", "jumps", "moves", "gaps", "events", "spikes"),
)


def daily_frame(scans: Iterable[Scan]) -> pd.DataFrame:
    frames = list(map(sessions_of, scans))
    frame = pd.concat(frames, ignore_index=True)
    return frame.sort_values(["symbol", "date"], kind="stable", ignore_index=True)


def sessions_of(scan: Scan) -> pd.DataFrame:
    codes, days, measures = scan.sessions()
    keys = _keys(codes, days)
    without_logs = np.isin(keys, _below_zero(scan))
    for name in (MEASURES.names or ())[1:]:
        measures[name][without_logs] = np.nan
    if scan.engine.config.in_differences:  # That test sets simple returns against log returns.
        measures["jo"] = np.nan
    frame = pd.DataFrame(measures).assign(
        symbol=pd.array(list(scan.symbols), "string").take(codes),
        date=days.astype("datetime64[D]").astype("datetime64[ns]"),
    )
    for test, p in p_values(measures).items():
        frame[f"{test}_p"] = p
        frame[f"{test}_jump"] = pd.arrays.BooleanArray(p < scan.engine.config.alpha, np.isnan(p))

    events = [each for each in scan.last_events.values() if each.status != "retracted"]
    events.sort(key=lambda event: event.time)
    owners = np.array([scan.symbols[each.symbol] for each in events], int)
    wanted = _keys(owners, _days(scan, np.array([parse_time(each.time) for each in events], int)))
    rows = np.searchsorted(keys, wanted).clip(max=max(len(keys) - 1, 0))
    found = keys[rows] == wanted if len(keys) else np.zeros(len(events), bool)
    kinds, texts = np.array([each.kind for each in events], str), defaultdict(list)
    for kind in _COUNTED:
        frame[f"{kind}s"] = np.bincount(rows[found & (kinds == kind)], minlength=len(frame))
    for row, event, known in zip(rows.tolist(), events, found.tolist(), strict=True):
        if known:
            texts[row].append(_describe(event))
    frame["events"] = pd.array(
        ["; ".join(texts.get(row, ())) for row in range(len(frame))], "string"
    )
    return frame[list(DAILY_COLUMNS)]


def _keys(codes: Array, days: Array) -> Array:
    keys: Array = (codes.astype(np.int64) << 20) + days
    return keys


def _days(scan: Scan, times: Array) -> Array:
    days: Array = scan.engine.config.grid.locate(times)[0]["day"]
    return days


def _below_zero(scan: Scan) -> Array:
    """Sessions with a negative price, which has no log."""
    found = [np.empty(0, np.int64)]
    for symbol, series in (pair for each in scan.adjustments for pair in each.series.items()):
        if symbol in scan.symbols and len(times := series.time[series.written < 0]):
            found.append(_keys(np.array([scan.symbols[symbol]]), _days(scan, times)))
    return np.concatenate(found)


def _describe(event: Event) -> str:
    clock = event.time[11:16] if event.time.endswith(":00Z") else event.time[11:-1]
    return f"{clock}Z {event.kind} {change_of(event)}" + (
        f" {event.reason}" if event.reason else ""
    )


def daily_notes(frame: pd.DataFrame, scans: Iterable[Scan]) -> list[str]:
    if any(scan.engine.config.grid.interval >= DAY for scan in scans):
        return ["daily bars have no returns within a session: these tests need intraday bars"]
    if blank := int(frame["bns"].isna().sum()):
        return [
            f"{blank:,} of {len(frame):,} sessions are too short or flat to test: it takes "
            f"{FEWEST_MOVES} returns that are not zero, and half of all"
        ]
    return []
